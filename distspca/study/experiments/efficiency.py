"""The energy-efficiency experiments, on hexagonal cells at distance 20."""

from functools import partial
from typing import Literal, NamedTuple

from distspca import ee
from distspca.report.plotting import Panel
from distspca.study.experiments.curves import SECONDS, by_label, mean_curve, traced
from distspca.study.experiments.tasks import Draw, Experiment

_SEE_METHODS: dict[str, Literal["spca", "one-round"]] = {"Algorithm 2": "spca", "one round": "one-round"}
_UPDATES_SHOWN = 15


class Global(NamedTuple):
    cells: int
    max_iter: int  # of SLBM


class Sum(NamedTuple):
    cells: int
    rate_cost: float


class Floored(NamedTuple):
    cells: int
    objective: Literal["gee", "see"]
    floor: float


def global_efficiency(setting: Global, seed: int) -> Draw:
    ee.solve(ee.hexagonal_channels(1), method="slbm", max_iter=1)  # so that imports are not timed
    solve = partial(ee.solve, ee.hexagonal_channels(setting.cells, seed=seed))
    return {"Algorithm 1": traced(solve), "SLBM": traced(partial(solve, method="slbm", max_iter=setting.max_iter))}


def sum_efficiency(setting: Sum, seed: int) -> Draw:
    H = ee.hexagonal_channels(setting.cells, seed=seed)
    solve = partial(ee.solve, H, objective="see", rate_cost=setting.rate_cost)
    return {label: traced(partial(solve, method=method)) for label, method in _SEE_METHODS.items()}


def _by_iteration_and_time(name: str, draws: list[Draw], most: int) -> list[Panel]:
    return [
        Panel(
            "",
            x_label,
            f"{name} (nats/J/Hz)",
            log,
            {label: mean_curve(each, x=x, most=most) for label, each in by_label(draws).items()},
        )
        for x, x_label, log in (("iteration", "iterations", ""), ("time_s", SECONDS, "x"))
    ]


def _gee(measured: dict[Global, list[Draw]]) -> list[Panel]:
    ((setting, draws),) = measured.items()
    return _by_iteration_and_time("GEE", draws, setting.max_iter)


def _see(measured: dict[Sum, list[Draw]]) -> list[Panel]:
    (draws,) = measured.values()
    return _by_iteration_and_time("SEE", draws, _UPDATES_SHOWN)


def minimum_rates(setting: Floored, seed: int) -> Draw:
    """Nothing for channels on which the floor cannot be met."""
    solve = partial(ee.solve, ee.hexagonal_channels(setting.cells, seed=seed), objective=setting.objective)
    if not (floored := traced(partial(solve, min_rate=setting.floor), "lowest_rate")):
        return {}
    return {"no floor": traced(solve, "lowest_rate"), f"floor of {setting.floor:g} nats": floored}


def _with_and_without_floor(measured: dict[Floored, list[Draw]]) -> list[Panel]:
    values, rates = [], []
    for setting, draws in measured.items():
        name, runs = setting.objective.upper(), by_label(draws)
        means = {label: mean_curve(each, most=_UPDATES_SHOWN) for label, each in runs.items()}
        title = f"{name}; the floor can be met in {sum(map(bool, draws))} of {len(draws)}"
        values.append(Panel(title, "iterations", f"{name} (nats/J/Hz)", "", dict(means)))
        weakest = {label: mean_curve(each[:1], "lowest_rate", most=_UPDATES_SHOWN) for label, each in runs.items()}
        rates.append(Panel(f"{name}, one draw", "iterations", "lowest rate (nats/s/Hz)", "", dict(weakest)))
    return values + rates


_FLOORS = (Floored(7, "gee", 3.0), Floored(7, "see", 3.0))
GLOBAL = Experiment("Global energy efficiency", global_efficiency, _gee, {Global(7, 8): 1}, {Global(7, 20): 20})
SUM = Experiment("Sum energy efficiency", sum_efficiency, _see, {Sum(7, 0.0): 20}, {Sum(7, 0.0): 20})
RATE_COST = Experiment(
    "Sum energy efficiency with rate-dependent power", sum_efficiency, _see, {Sum(7, 0.1): 20}, {Sum(7, 0.1): 20}
)
FLOORS = Experiment(
    "Energy efficiency with minimum rates",
    minimum_rates,
    _with_and_without_floor,
    dict.fromkeys(_FLOORS, 8),
    dict.fromkeys(_FLOORS, 20),
)
