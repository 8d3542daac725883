"""The values to try for the flags of `uplink`, and what its answers must satisfy."""

# ruff: noqa: RUF012 (the tables are never changed)

import numpy as np
import pytest
from pairs import channel_files
from pairs.commands import Command
from pairs.walk import SEED
from pairs.wireless_values import ALIASES, ALL, EACH, Times, keywords, upload_loss
from scipy.optimize import minimize

from distspca import uplink


class Uplink(Command):
    name = "uplink"
    usual = {"noise": 1.0, "power": 0.01, "min-power": 1e-4, "circuit-power": 0.01}
    values = {"channels": ["w.npz"], "channel-name": ["second"], "kind": ["faint"], "seed": [SEED + 1], "users": [4]}
    values |= {"antennas": [8], "noise": [EACH], "power": [ALL, EACH], "min-power": [Times((1, 20, 5))]}
    values |= {"circuit-power": [ALL], "tol": [1e-6], "max-iter": [1], "starts": [2], "bits": [4, 5, 32]}
    needs = {key: {"channels": "w.npz"} for key in ("channel-name", "kind")} | {("bits", 4): {"flow": "per-bs"}}
    aliases = ALIASES
    variants = ("--tol 1e-07", "--circuit-power 0.02")

    def prepare(self, options):
        flags, scale = {"seed": SEED} | options, channel_files.FAINT**2 if "kind" in options else 1.0
        flags.pop("kind", None)
        sizes = {"users": 3, "antennas": 20} | keywords(flags, "users", "antennas")
        w, phi = (scale * each for each in uplink.random_gains(**sizes, seed=flags["seed"]))
        np.savez("w.npz", **{"w": 2 * w, flags.get("channel-name", "w"): w}, phi=phi)
        usual = self.usual | {"noise": scale}
        flags |= {name: value.of(usual[name], len(w)) for name, value in flags.items() if isinstance(value, Times)}
        return ({"noise": scale} if "channels" in flags else sizes) | flags, (w, phi)

    def judge(self, result, flags, data, accuracy):
        (w, phi), (noise, most, least, circuit) = data, (np.array(flags.get(*each)) for each in self.usual.items())

        def efficiency(p):
            signal = w.diagonal() * p
            rates = np.log1p(signal / (noise + phi * p + w @ p - signal))
            return rates.sum() / (circuit + p.sum()) / (np.log(2) if flags.get("unit") == "bits" else 1)

        assert result.objective == pytest.approx(efficiency(result.p))
        assert (least * (1 - 1e-7) <= result.p).all() and (result.p <= most * (1 + 1e-7)).all()
        if accuracy is not None:
            bounds = np.log(np.broadcast_arrays(least, most, result.p)[:2]).T
            best = minimize(lambda logs: -efficiency(np.exp(logs)) / result.objective, np.log(result.p), bounds=bounds)
            assert -best.fun - 1 <= max(1e-4, 3 * accuracy) + upload_loss(flags)
