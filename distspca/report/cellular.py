"""The figures of a cellular study: the map, distributions over draws, and the objective against signaling."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from distspca.core.draws import has_draws
from distspca.core.result import Result
from distspca.report.plotting import Panel, new_figure
from distspca.report.runs import Runs

_MOST_NUMBERED = 61  # base stations: four rings of cells, beyond which the numbers overlap
_MANY_USERS = 200  # who get smaller dots


def _objective_label(result: Result) -> str:
    name = "energy efficiency" if result.problem == "ee" else "sum rate"
    return f"{name} ({unit})" if (unit := result.details.get("objective_unit")) else name


def _comparable(runs: Runs) -> Runs:
    """Return the cellular runs whose objective is in the unit of the first, since one axis cannot show two."""
    cellular = {label: result for label, result in runs.items() if result.problem in ("ee", "sumrate")}
    labels = [_objective_label(result) for result in cellular.values()]
    return {label: result for label, result in cellular.items() if _objective_label(result) == labels[0]}


def signaling_panel(runs: Runs) -> Panel | None:
    """Return a panel of each cellular run's objective against the bytes sent so far, or None if none sent any.

    A run over draws shows the means of both.
    """
    panel = None
    for label, result in _comparable(runs).items():
        if "bytes" in result.history and result.history["bytes"][-1]:
            panel = panel or Panel("", "bytes", _objective_label(result), "x", marks_ends=True)
            draws = len(result.solution["draw_status"]) if has_draws(result) else 1
            # A central solve sends its answer at the end, and nothing is gained before that.
            rows = slice(-1, None) if result.parameters.get("flow") == "cran" else slice(None)
            panel.curves[label] = result.history["bytes"][rows] / draws, result.history["objective"][rows]
    return panel


def cdf_panels(runs: Runs) -> list[Panel]:
    """Return the empirical distributions of the objective and of the users' rates, for the runs over draws.

    They cover the draws that the means cover.
    """
    studies = _comparable({label: result for label, result in runs.items() if has_draws(result)})
    studies = {label: result for label, result in studies.items() if result.solution["draw_averaged"].any()}
    if not studies:
        return []
    first = next(iter(studies.values()))
    objective = Panel("", _objective_label(first), "share of draws", counts_on_x=False)
    rates = Panel("", f"a user's rate ({first.details['rate_unit']})", "share of users", counts_on_x=False)
    for label, result in studies.items():
        averaged = result.solution["draw_averaged"]
        objective.curves[label] = _staircase(result.solution["draw_objective"][averaged])
        rates.curves[label] = _staircase(result.solution["rates"][averaged].ravel())
    return [objective, rates]


def _staircase(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners (x, y) of the values' empirical distribution function."""
    shares = np.arange(len(values) + 1) / len(values)
    return np.repeat(np.sort(values), 2), np.repeat(shares, 2)[1:-1]


def cell_map(result: Result) -> Figure | None:
    """Draw the cells from above, with each user joined to its base station and coloured by its rate.

    A run over draws shows its first. Return None if the run has no positions.
    """
    names = ("bs_positions", "user_positions", "serving", "rates")
    if "rate_unit" not in result.details or not all(name in result.solution for name in names):
        return None
    stations, users, serving, rates = (result.solution[name][0 if has_draws(result) else ...] for name in names)
    stations, users = stations[:, :2], users[:, :2]
    figure = new_figure(6.6, 5.6)
    axes = figure.add_subplot(title="the first draw" if has_draws(result) else "")
    axes.add_collection(LineCollection(list(np.stack([users, stations[serving]], axis=1)), colors="#bbb", lw=0.6))
    size = 30 if len(users) < _MANY_USERS else 10
    dots = axes.scatter(users[:, 0], users[:, 1], size, rates, vmin=0, zorder=3, label="user")
    axes.scatter(stations[:, 0], stations[:, 1], 70, "#D55E00", marker="^", zorder=2, label="base station")
    for number, (x, y) in enumerate(stations if len(stations) <= _MOST_NUMBERED else (), 1):
        axes.annotate(str(number), (x, y), (5, 4), textcoords="offset points", size=7.5, zorder=4)
    axes.set(xlabel="x", ylabel="y")
    axes.set_aspect("equal", adjustable="datalim")
    figure.colorbar(dots, label=f"rate ({result.details['rate_unit']})", shrink=0.8)
    figure.legend(loc="outside lower center", ncols=2)
    return figure
