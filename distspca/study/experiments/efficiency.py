"""The energy-efficiency experiments, on 7 hexagonal cells at distance 20."""

from typing import Any

from distspca import ee
from distspca.core.result import Result
from distspca.report.plotting import Panel
from distspca.study.experiments.curves import mean_curve

_FLOOR = 3.0


def _runs(draws: int, **options: Any) -> list[Result]:
    return [ee.solve(ee.hexagonal_channels(seed=seed), **options) for seed in range(draws)]


def _by_iteration_and_time(name: str, runs: dict[str, list[Result]], most: int) -> list[Panel]:
    return [
        Panel(
            "",
            x_label,
            f"{name} (nats/J/Hz)",
            log,
            {label: mean_curve(each, x=x, most=most) for label, each in runs.items()},
        )
        for x, x_label, log in (("iteration", "iterations", ""), ("time_s", "seconds", "x"))
    ]


def global_efficiency(full: bool) -> list[Panel]:
    draws, most = (20, 20) if full else (1, 8)
    runs = {"Algorithm 1": _runs(draws), "SLBM": _runs(draws, method="slbm", max_iter=most)}
    return _by_iteration_and_time("GEE", runs, most)


def sum_efficiency(full: bool, rate_cost: float = 0.0) -> list[Panel]:
    methods = {"Algorithm 2": "spca", "one round": "one-round"}
    runs = {label: _runs(20, objective="see", method=name, rate_cost=rate_cost) for label, name in methods.items()}
    return _by_iteration_and_time("SEE", runs, 15)


def sum_efficiency_with_rate_cost(full: bool) -> list[Panel]:
    return sum_efficiency(full, 0.1)


def minimum_rates(full: bool) -> list[Panel]:
    values, rates = [], []
    for objective in ("gee", "see"):
        floored = _runs(20 if full else 8, objective=objective, min_rate=_FLOOR)
        runs = {"no floor": _runs(len(floored), objective=objective), f"floor of {_FLOOR:g} nats": floored}
        runs = {
            label: [run for run, twin in zip(each, floored) if twin.status != "infeasible"]
            for label, each in runs.items()
        }
        name = objective.upper()
        values.append(
            Panel(name, "iterations", f"{name} (nats/J/Hz)", "", {k: mean_curve(v, most=15) for k, v in runs.items()})
        )
        weakest = {label: mean_curve(each[:1], "lowest_rate", most=15) for label, each in runs.items()}
        rates.append(Panel(f"{name}, one draw", "iterations", "lowest rate (nats/s/Hz)", "", dict(weakest)))
    return values + rates
