"""The values to try for the flags of `ee` and `sumrate`, and what their answers must satisfy."""

# ruff: noqa: RUF012 (the tables are never changed)

from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from pairs import channel_files
from pairs.commands import Command
from pairs.network_oracle import Network
from pairs.walk import SEED, Setting, options_of
from pairs.wireless_values import ALIASES, ALL, EACH, STEPS, Times, keywords, upload_loss

from distspca import sumrate
from distspca.mimo.model.scenarios import hexagonal_drop, urban_drop

SIZES = ("cells", "users-per-cell", "users", "rx", "tx", "carriers", "distance")
# Files of power rules: the papers' response, and one that uses no prices.
PRICED, UNPRICED = "priced.py", "unpriced.py"
RULE = """
from distspca import sumrate
{mark}
def {name}(station):
    return station.waterfill({price} + getattr(station, "power_price", 0))
"""
RULES = {
    PRICED: RULE.format(mark="", name="priced", price="station.price"),
    UNPRICED: RULE.format(mark="@sumrate.without_prices", name="unpriced", price="0"),
}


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
        "bits": [5, 7, 32],
        "neighbours": [-10],
        "loss": [0.2],
        "max-iter": [3],
    }  # fmt: skip
    needs = channel_files.NEEDS | {key: {"flow": "per-bs"} for key in ("bits", "neighbours", "loss")}
    needs |= {("bits", 7): {"flow": "cran"}}
    aliases = ALIASES
    usual = {}  # the defaults of the model
    tol, updates = 1e-5, 20  # an update is slow here, and most runs need fewer

    def stationarity(self, tol):
        """The most that may be left to gain at this --tol, over the objective."""
        return 100 * tol

    def settings(self):
        return [*super().settings(), *(Setting("method", file, aliases=(Path(file).stem,)) for file in RULES)]

    def prepare(self, options):
        if options.get("method") in RULES:
            Path(options["method"]).write_text(RULES[options["method"]])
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

    def check_result(self, result, flags, data):
        """After a coded upload the true rates may miss a floor that the decoded channels meet."""
        if result.status == "infeasible" and "hold on the decoded channels" in result.message:
            self.judge(result, flags, data, None)
        else:
            super().check_result(result, flags, data)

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
            if status == "infeasible" and "decoded" in result.certificate_name:
                replace(network, min_rate=0.0).assert_true(solution, objective)
                assert network.room(network.covariances(solution)).min() < -1e-6
            elif status != "infeasible" and not ("min-rate" in flags and status == "max_iter"):
                network.assert_true(solution, objective)
            claims_stationarity = flags.get("stop") != "change" and flags.get("method") != UNPRICED
            if accuracy is not None and claims_stationarity:
                assert network.further_gain(solution) <= max(
                    self.stationarity(flags["tol"]), 3 * accuracy, upload_loss(flags)
                )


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
    slow_methods += ("mdp",)  # an update moves only one user
    always_refused = (("step", "exact"),)
    needs |= dict.fromkeys([("method", name) for name in ("dc", "scale", "scale-one-step")], on_carriers)
    variants = ("--tol 0.0001", "--noise 0.5")

    def stationarity(self, tol):
        return 10 * np.sqrt(tol)  # the bound on the KKT residual
