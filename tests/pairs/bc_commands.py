"""The values to try for the flags of `bc`, and what its answers must satisfy."""

# ruff: noqa: RUF012 (the tables are never changed)

import numpy as np
import pytest
from pairs import channel_files
from pairs.commands import Command
from pairs.walk import SEED
from pairs.wireless_values import ALIASES, EACH, STEPS, keywords

from distspca import bc


class Broadcast(Command):
    name = "bc"
    values = {"channels": ["H.npz"], "channel-name": ["second"], "axes": ["rx,user,tx"], "kind": ["faint", "aligned"]}
    values |= {"seed": [SEED + 1], "users": [4], "tx": [1], "rx": [3], "power": [3.0], "noise": [EACH]}
    values |= {"step-size": [0.4], "step-decay": [0.001], "proximal": [0.01], "tol": [1e-4], "max-iter": [2]}
    values |= {"bits": [3, 32]}
    needs = STEPS | {key: {"channels": "H.npz"} for key in ("channel-name", "axes", "kind")}
    aliases = ALIASES
    variants = ("--tol 1e-05", "--power 5.0")

    def prepare(self, options):
        flags, kind = {"seed": SEED} | options, options.get("kind")
        flags.pop("kind", None)
        sizes = {"users": 3, "tx": 3, "rx": 2} | keywords(flags, "users", "tx", "rx")
        H, noise = bc.random_channels(**sizes, seed=flags["seed"]), 1.0
        if kind == "faint":
            H, noise = H * channel_files.FAINT, channel_files.FAINT**2
        if kind == "aligned":
            H[1] = H[0]
        stored = H.transpose(2, 0, 1) if "axes" in flags else H
        np.savez("H.npz", **{"H": 2 * stored, flags.get("channel-name", "H"): stored})
        noise = flags["noise"].of(noise, len(H)) if "noise" in flags else noise
        return ({} if "channels" in flags else sizes) | flags | {"noise": noise}, H

    def may_differ(self, flags):
        return False

    def judge(self, result, flags, H, accuracy):
        """The rate is concave, so its tangent bounds the capacity."""
        H, power = H / np.sqrt(flags["noise"]).reshape(-1, 1, 1), flags.get("power", 10)
        adjoint, unit = H.conj().swapaxes(1, 2), np.log(2) if flags.get("unit") == "bits" else 1
        received = np.eye(H.shape[1]) + (H @ result.Q @ adjoint).sum(axis=0)
        rate, gradients = np.linalg.slogdet(received)[1], adjoint @ np.linalg.solve(received, H)
        assert result.objective == pytest.approx(rate / unit)
        assert (
            np.einsum("kii", result.Q).real.sum() <= power * (1 + 1e-9) and np.linalg.eigvalsh(result.Q).min() > -1e-9
        )
        if accuracy is not None:
            gap = power * np.linalg.eigvalsh(gradients).max() - np.einsum("kij,kji", gradients, result.Q).real
            assert gap <= max(1.01 * flags["tol"], 3 * np.sqrt(accuracy)) * rate
