"""The sum-rate experiments. The multi-carrier settings are this project's choice, not the paper's."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from distspca import sumrate
from distspca.report.plotting import Panel
from distspca.study.experiments.curves import by_label, first_within
from distspca.study.experiments.tasks import Draw, Experiment
from distspca.sumrate.options import MethodName

_DISTANCES = (1, 2, 3)
# Tables I and II of Scutari et al., by tolerance, method and number of users.
_PAPER: dict[float, dict[str, dict[int, tuple[float, ...]]]] = {
    1e-6: {
        "MDP": {10: (1370.5, 187, 54.4), 50: (4148.5, 1148, 348), 100: (8818, 1904, 704)},
        "WMMSE": {10: (169.2, 68.8, 53.3), 50: (138.5, 115.2, 76.7), 100: (154.3, 126.9, 103.2)},
        "SJBR": {10: (169.2, 24.3, 6.9), 50: (115.2, 34.3, 9.3), 100: (114.3, 28.4, 9.7)},
    },
    1e-3: {
        "MDP": {10: (429.4, 74.3, 32.8), 50: (1739.5, 465.5, 202), 100: (3733, 882, 442.6)},
        "WMMSE": {10: (51.6, 19.2, 14.7), 50: (59.6, 24.9, 16.3), 100: (69.8, 26.0, 19.2)},
        "SJBR": {10: (48.6, 9.4, 4.0), 50: (46.9, 12.6, 5.1), 100: (49.7, 12, 5.5)},
    },
}
_MOST = 2000  # iterations; only the gradient method is cut off there, so its means are lower bounds
_DECAYS = (1e-6, 1e-4, 1e-2, 1e-1)
_NAMES: dict[MethodName, str] = {"sjbr": "SJBR", "wmmse": "WMMSE", "mdp": "MDP", "jacobi-wmmse": "Jacobi WMMSE"}


class _Variant(NamedTuple):
    """A method, and the weight of its proximal term if that is not the default."""

    method: MethodName
    proximal: float | None = None


_GRADIENTS = {"gradient, tuned": _Variant("gradient"), "gradient, SJBR's tuning": _Variant("gradient", 1e-6)}
_SJBR = {"SJBR": _Variant("sjbr")}
_BASELINES = {
    "WMMSE": _Variant("wmmse"),
    "MDP": _Variant("mdp"),
    "SCALE": _Variant("scale"),
    "SCALE, one step": _Variant("scale-one-step"),
}


class Carriers(NamedTuple):
    """A multi-carrier interference channel, and the decay of the step if that is not the default."""

    users: int
    decay: float | None = None
    max_iter: int = _MOST


class Antennas(NamedTuple):
    """A MIMO interference channel whose cross links have this `distance`, and one method for it."""

    users: int
    distance: int
    method: MethodName


def _on_carriers(variants: dict[str, _Variant], setting: Carriers, seed: int) -> Draw:
    """Return each variant's sum rate by iteration, until it changes by at most 1e-6."""
    gains = sumrate.multicarrier_gains(setting.users, seed=seed)
    solve = partial(sumrate.solve, gains=gains, stop="change", tol=1e-6, max_iter=setting.max_iter)
    runs = {
        label: solve(method=method, proximal=proximal, step_decay=setting.decay)
        for label, (method, proximal) in variants.items()
    }
    return {label: {"objective": run.history["objective"]} for label, run in runs.items()}


def carriers_by_users(setting: Carriers, seed: int) -> Draw:
    """Return the runs of SJBR, the baselines and the gradient method (Fig. 1)."""
    return _on_carriers(_SJBR | _BASELINES | _GRADIENTS, setting, seed)


def carriers_by_decay(setting: Carriers, seed: int) -> Draw:
    """Return the runs of SJBR and the gradient method, at the setting's decay of the step (Fig. 2)."""
    return _on_carriers(_SJBR | _GRADIENTS, setting, seed)


def _mean_iterations(panel: Panel, measured: dict[Carriers, list[Draw]], x: Callable[[Carriers], object]) -> Panel:
    """Add to the panel a curve for each method, of its mean iterations against `x(setting)`, and return it."""
    points: dict[str, list[tuple[object, float]]] = {}
    for setting, draws in measured.items():
        for label, runs in by_label(draws).items():
            points.setdefault(label, []).append((x(setting), float(np.mean([len(r["objective"]) - 1 for r in runs]))))
    for label, each in points.items():
        panel.curves[label] = np.array(each)[:, 0], np.array(each)[:, 1]
    return panel


def _against_users(measured: dict[Carriers, list[Draw]]) -> list[Panel]:
    """Return one panel of mean iterations against the number of users."""
    title = f"64 carriers; at most {next(iter(measured)).max_iter} iterations"
    return [_mean_iterations(Panel(title, "users", "mean iterations", "y"), measured, lambda setting: setting.users)]


def _against_decay(measured: dict[Carriers, list[Draw]]) -> list[Panel]:
    """Return a panel of mean iterations against the step's decay for each number of users."""
    return [
        _mean_iterations(
            Panel(f"{users} users; at most {most} iterations", "decay of the step", "mean iterations", "xy"),
            {setting: draws for setting, draws in measured.items() if setting.users == users},
            lambda setting: setting.decay,
        )
        for users, most in dict.fromkeys((setting.users, setting.max_iter) for setting in measured)
    ]


def mimo_sum_rate(setting: Antennas, seed: int) -> Draw:
    """Return the sum rate and its change by iteration. One run to the tighter tolerance serves Tables I and II."""
    H = sumrate.symmetric_channels(setting.users, distance=setting.distance, seed=seed)
    history = sumrate.solve(H, method=setting.method, stop="change", tol=1e-6).history
    return {_NAMES[setting.method]: {"objective": history["objective"], "change": history["certificate"]}}


def _table(tol: float, measured: dict[Antennas, list[Draw]]) -> list[Panel]:
    """Return a panel for each number of users: the mean iterations to `tol` by distance, ours and the paper's."""
    panels = []
    for users in dict.fromkeys(setting.users for setting in measured):
        panel = Panel(f"{users} users, tolerance {tol:g}", "distance of the cross links", "mean iterations", "y")
        for method, name in _NAMES.items():
            means = {
                setting.distance: np.mean([first_within(draw[name]["change"], tol) for draw in draws])
                for setting, draws in measured.items()
                if (setting.users, setting.method) == (users, method)
            }
            if means:
                panel.curves[name] = list(means), list(means.values())
            if printed := _PAPER[tol].get(name, {}).get(users):
                panel.curves[f"{name} (paper)"] = _DISTANCES, printed
        panels.append(panel)
    return panels


def _cells(sizes: Iterable[int], slow_draws: int) -> dict[Antennas, int]:
    """Return the draws for each entry of the tables: 100, or `slow_draws` for the two slow methods."""
    return {
        Antennas(users, distance, method): slow_draws if method in ("mdp", "jacobi-wmmse") else 100
        for users in sizes
        for distance in _DISTANCES
        for method in _NAMES
    }


BY_USERS = Experiment(
    "Multi-carrier sum rate: iterations against users",
    carriers_by_users,
    _against_users,
    {Carriers(users): 1 for users in (5, 10, 20)},
    {Carriers(users): 100 for users in (5, 10, 20, 30, 40, 50)},
    None,
)
BY_DECAY = Experiment(
    "Multi-carrier sum rate: iterations against the step's decay",
    carriers_by_decay,
    _against_decay,
    {Carriers(10, decay): 1 for decay in _DECAYS},
    {Carriers(users, decay): 100 for users in (10, 30) for decay in _DECAYS},
    None,
)
_QUICK, _FULL = _cells((10,), 3), _cells((10, 50, 100), 100)
TIGHT_TABLE = Experiment("MIMO sum rate: Table I", mimo_sum_rate, partial(_table, 1e-6), _QUICK, _FULL, None)
LOOSE_TABLE = Experiment("MIMO sum rate: Table II", mimo_sum_rate, partial(_table, 1e-3), _QUICK, _FULL, None)
