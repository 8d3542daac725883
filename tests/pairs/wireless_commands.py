"""The values to try for the flags of `ee`, `sumrate`, `bc` and `uplink`, and what their answers must satisfy."""

# ruff: noqa: RUF012 (the tables are never changed)

from dataclasses import dataclass, fields

import numpy as np
import pytest
from pairs import channel_files
from pairs.commands import Command
from pairs.network_oracle import Network
from pairs.walk import SEED, options_of
from scipy.optimize import minimize

from distspca import bc, sumrate, uplink
from distspca.mimo.model.scenarios import hexagonal_drop, urban_drop

SIZES = ("cells", "users-per-cell", "users", "rx", "tx", "carriers", "distance")
STEPS = {"step-size": {"step": "constant"}, "step-decay": {"step": "diminishing"}}
IN_A_FILE = ("file", "channels")


@dataclass(frozen=True)
class Times:
    """That many times the value that would hold without the flag. Several factors are for each user or base station."""

    factors: tuple

    def of(self, usual, count):
        return usual * self.factors[0] if len(self.factors) == 1 else (usual * np.resize(self.factors, count)).tolist()


ALL, EACH = Times((0.8,)), Times((1.0, 0.5, 2.0))


def keywords(flags, *names):
    return {name.replace("-", "_"): flags[name] for name in names if name in flags}


class Cellular(Command):
    values = channel_files.VALUES | {
        "seed": [SEED + 1],
        "cells": [3],
        "users-per-cell": [2],
        "draws": [2],
        "rx": [1],
        "tx": [3],
        "distance": [ALL],
        "noise": [EACH],
        "bandwidth": [1e6],
        "power": [ALL, EACH],
        "weights": [EACH],
        "starts": [2],
        "bits": [5, 32],
        "neighbours": [-10],
        "loss": [0.2],
        "max-iter": [3],
    }  # fmt: skip
    needs = channel_files.NEEDS | {key: {"flow": "per-bs"} for key in ("bits", "neighbours", "loss")}
    aliases = dict.fromkeys(("channels", "kind", "axes", "serving", "entries", "channel-name"), IN_A_FILE)
    aliases |= {"users-per-cell": ("several users", "user"), "bits": ("backhaul",), "loss": ("backhaul",)}
    aliases |= {"neighbours": ("backhaul",), "flows": ("flow", "cran"), "scenario": ("antennas",)}
    aliases |= {"min-rate": ("minimum rate",), "qos-method": ("minimum rate",), "starts": ("start",)}
    aliases |= {"draws": ("draw",), "axes": (*IN_A_FILE, "gains"), "serving": (*IN_A_FILE, "user")}
    aliases |= dict.fromkeys(("entries", "kind"), (*IN_A_FILE, "carrier", "draw", "user", "antennas"))
    usual = {}  # the defaults of the model
    tol, updates = 1e-5, 20  # an update is slow here, and most runs need fewer

    def stationarity(self, tol):
        """The most that may be left to gain at this --tol, over the objective."""
        return 100 * tol

    def prepare(self, options):
        flags, kind = {"seed": SEED} | options, options.get("kind")
        flags.pop("kind", None)
        if "channels" in flags:
            flags, draws, serving = channel_files.write(flags, kind)
            presets = {"noise": channel_files.FAINT**2} if kind == "faint" else {}
            flags = presets | flags | ({"distance": 1.0} if "distance" in flags else {})
        else:
            flags, draws, serving, presets = self.generated(flags)
        usual = self.usual | {name.replace("_", "-"): value for name, value in presets.items()}
        users, stations = draws[0].shape[:2]
        for name, value in flags.items():
            if isinstance(value, Times):
                flags[name] = value.of(usual[name], stations if "power" in name else users)
        return flags, (draws, serving, usual)

    def hides(self, one, other):
        axes = (
            channel_files.PRESETS.get(one.value, channel_files.ORDER) if one.option == "axes" else channel_files.ORDER
        )
        needed = {"draws": "draw", "carriers": "carrier", "gains": "carrier"}.get(options_of([other]).get("kind"), "bs")
        return needed not in axes or super().hides(one, other)

    def generated(self, flags):
        scenario = flags.get("scenario", "hexagonal" if self.name == "ee" or flags.keys() & set(SIZES[:2]) else None)
        sizes = {"cells": 2} if scenario else {"users": 2}
        flags = sizes | ({} if "carriers" in flags else {"rx": 2, "tx": 2}) | flags
        if "distance" in flags:
            spacing = {"hexagonal": 20, "urban-macro": 500, "urban-micro": 200, None: 3}[scenario]
            flags["distance"] = flags["distance"].of(spacing, 1)
        seeds = range(flags["seed"], flags["seed"] + flags.get("draws", 1))
        if scenario:
            sizes = keywords(flags, "cells", "users-per-cell", "rx", "tx", "distance")
            preset = () if scenario == "hexagonal" else (scenario,)
            drops = [(urban_drop if preset else hexagonal_drop)(*preset, **sizes, seed=seed) for seed in seeds]
            return flags, [drop.H[..., None] for drop in drops], drops[0].serving, drops[0].options
        if "carriers" in flags:
            sizes = keywords(flags, "users", "carriers", "distance")
            draws = [np.sqrt(sumrate.multicarrier_gains(**sizes, seed=seed))[:, :, None, None] for seed in seeds]
        else:
            sizes = keywords(flags, "users", "rx", "tx", "distance")
            draws = [sumrate.symmetric_channels(**sizes, seed=seed)[..., None] for seed in seeds]
        return flags, draws, np.arange(flags["users"]), {}

    def judge(self, result, flags, data, accuracy):
        draws, serving, usual = data
        stated = {name.replace("-", "_"): value for name, value in (usual | flags).items()}
        model = {each.name: stated[each.name] for each in fields(Network)[2:] if each.name in stated}
        model = {name: np.array(value) if isinstance(value, list) else value for name, value in model.items()}
        outcomes = [(result.solution, result.objective, result.status)]
        if len(draws) > 1:
            solutions = [{name: rows[n] for name, rows in result.solution.items()} for n in range(len(draws))]
            outcomes = [(each, each["draw_objective"], each["draw_status"]) for each in solutions]
            assert result.objective == pytest.approx(result.draw_objective[result.draw_averaged].mean())
        for H, (solution, objective, status) in zip(draws, outcomes):
            network = Network(H, serving, **model)
            if status != "infeasible" and not ("min-rate" in flags and status == "max_iter"):
                network.assert_true(solution, objective)
            if accuracy is not None and flags.get("stop") != "change":  # which guarantees nothing
                assert network.further_gain(solution) <= max(self.stationarity(flags["tol"]), 3 * accuracy)


class Efficiency(Cellular):
    name = "ee"
    usual = {"objective": "gee", "power": 80.0, "noise": 1.0, "weights": 1.0, "circuit-power": 16.0, "rho": 2.6}
    values = Cellular.values | {"circuit-power": [EACH], "rho": [ALL], "rate-cost": [0.05], "min-rate": [0.1]}
    values |= {"tol": [1e-7]}
    needs = Cellular.needs | {"qos-method": {"min-rate": 0.1}}
    variants = ("--tol 0.0001", "--rho 2.0")


class SumRate(Cellular):
    name = "sumrate"
    usual = {"objective": "sum", "power": 10**0.3, "noise": 1.0, "weights": 1.0}
    values = Cellular.values | {"users": [3], "carriers": [3], "mask": [0.8], "step-size": [0.4], "step-decay": [0.001]}
    values |= {"proximal": [0.01], "tol": [1e-7]}
    on_carriers = {"kind": "gains", "channels": "H.npz"}
    needs = Cellular.needs | STEPS | {"mask": on_carriers, "proximal": on_carriers}
    slow_methods = ("gradient", "wmmse", "jacobi-wmmse", "scale", "scale-one-step")  # at a high SNR
    always_refused = (("step", "exact"),)
    needs |= dict.fromkeys([("method", name) for name in ("dc", "scale", "scale-one-step")], on_carriers)
    variants = ("--tol 0.0001", "--noise 0.5")

    def stationarity(self, tol):
        return 10 * np.sqrt(tol)  # the bound on the KKT residual


class Broadcast(Command):
    name = "bc"
    values = {"channels": ["H.npz"], "channel-name": ["second"], "axes": ["rx,user,tx"], "kind": ["faint", "aligned"]}
    values |= {"seed": [SEED + 1], "users": [4], "tx": [1], "rx": [3], "power": [3.0], "noise": [EACH]}
    values |= {"step-size": [0.4], "step-decay": [0.001], "proximal": [0.01], "tol": [1e-4], "max-iter": [2]}
    needs = STEPS | {key: {"channels": "H.npz"} for key in ("channel-name", "axes", "kind")}
    aliases = Cellular.aliases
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


class Uplink(Command):
    name = "uplink"
    usual = {"noise": 1.0, "power": 0.01, "min-power": 1e-4, "circuit-power": 0.01}
    values = {"channels": ["w.npz"], "channel-name": ["second"], "kind": ["faint"], "seed": [SEED + 1], "users": [4]}
    values |= {"antennas": [8], "noise": [EACH], "power": [ALL, EACH], "min-power": [Times((1, 20, 5))]}
    values |= {"circuit-power": [ALL], "tol": [1e-6], "max-iter": [1]}
    needs = {key: {"channels": "w.npz"} for key in ("channel-name", "kind")}
    aliases = Cellular.aliases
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
            assert -best.fun - 1 <= max(1e-4, 3 * accuracy)
