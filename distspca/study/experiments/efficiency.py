"""The energy-efficiency experiments, on hexagonal cells at distance 20."""

from functools import partial
from typing import Literal, NamedTuple

from distspca import ee
from distspca.report.plotting import Panel
from distspca.study.experiments.curves import SECONDS, by_label, mean_curve, traced
from distspca.study.experiments.tasks import Draw, Experiment

_SEE_METHODS: dict[str, Literal["spca", "one-round"]] = {"Algorithm 2": "spca", "one round": "one-round"}
_UPDATES_SHOWN = 15  # about twice what the runs need to come within 1e-3 of their final value


class Global(NamedTuple):
    """A network whose global energy efficiency (GEE) is maximised."""

    cells: int
    max_iter: int  # of SLBM


class Sum(NamedTuple):
    """A network whose sum energy efficiency (SEE) is maximised. `rate_cost` is the power drawn per unit of rate."""

    cells: int
    rate_cost: float


class Floored(NamedTuple):
    """A network in which every user needs a rate of at least `floor`, in nats/s/Hz."""

    cells: int
    objective: Literal["gee", "see"]
    floor: float


def global_efficiency(setting: Global, seed: int) -> Draw:
    """Return the GEE by iteration and time, for Algorithm 1 and SLBM (Fig. 2)."""
    ee.solve(ee.hexagonal_channels(1), method="slbm", max_iter=1)  # so that imports are not timed
    solve = partial(ee.solve, ee.hexagonal_channels(setting.cells, seed=seed))
    return {"Algorithm 1": traced(solve), "SLBM": traced(partial(solve, method="slbm", max_iter=setting.max_iter))}


def sum_efficiency(setting: Sum, seed: int) -> Draw:
    """Return the SEE by iteration and time, for Algorithm 2 and its one-round form (Figs. 3 and 4)."""
    H = ee.hexagonal_channels(setting.cells, seed=seed)
    solve = partial(ee.solve, H, objective="see", rate_cost=setting.rate_cost)
    return {label: traced(partial(solve, method=method)) for label, method in _SEE_METHODS.items()}


def _by_iteration_and_time(name: str, draws: list[Draw], most: int) -> list[Panel]:
    """Return two panels of the mean objective `name` over the first `most` updates: by iteration, and by time."""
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
    """Return the runs with and without the floor (Fig. 5), or nothing if these channels cannot meet it."""
    solve = partial(ee.solve, ee.hexagonal_channels(setting.cells, seed=seed), objective=setting.objective)
    if not (floored := traced(partial(solve, min_rate=setting.floor), "lowest_rate")):
        return {}
    return {"no floor": traced(solve, "lowest_rate"), f"floor of {setting.floor:g} nats": floored}


def _with_and_without_floor(measured: dict[Floored, list[Draw]]) -> list[Panel]:
    """Return for each objective a panel of its mean, and one of the lowest rate in the first feasible draw."""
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
