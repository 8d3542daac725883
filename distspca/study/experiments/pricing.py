"""The sum-rate experiments. The paper's multi-carrier settings are lost; these are this project's choice."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from distspca import sumrate
from distspca.report.plotting import Panel
from distspca.study.experiments.curves import first_within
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
_MOST = 2000


class _Variant(NamedTuple):
    method: MethodName
    proximal: float | None = None


_GRADIENTS = {"gradient, tuned": _Variant("gradient"), "gradient, SJBR's tuning": _Variant("gradient", 1e-6)}
_NAMES: dict[str, MethodName] = {"SJBR": "sjbr", "WMMSE": "wmmse", "MDP": "mdp", "SCALE": "scale"}


def _mean_iterations(users: int, draws: int, variant: _Variant, decay: float | None = None) -> float:
    solve = partial(sumrate.solve, method=variant.method, proximal=variant.proximal, step_decay=decay)
    gains = (sumrate.multicarrier_gains(users, seed=seed) for seed in range(draws))
    runs = [solve(gains=each, stop="change", tol=1e-6, max_iter=_MOST) for each in gains]
    return float(np.mean([run.iterations for run in runs]))


def carriers_by_users(full: bool) -> list[Panel]:
    sizes, draws = ((5, 10, 20, 30, 40, 50), 100) if full else ((5, 10, 20), 1)
    variants = {label: _Variant(method) for label, method in _NAMES.items()}
    variants |= {"SCALE, one step": _Variant("scale-one-step")} | _GRADIENTS
    curves = {
        label: (sizes, [_mean_iterations(users, draws, each) for users in sizes]) for label, each in variants.items()
    }
    return [Panel(f"64 carriers; at most {_MOST} iterations", "users", "mean iterations", "y", dict(curves))]


def carriers_by_decay(full: bool) -> list[Panel]:
    sizes, draws = ((10, 30), 100) if full else ((10,), 1)
    decays = (1e-6, 1e-4, 1e-2, 1e-1)
    variants = {"SJBR": _Variant("sjbr")} | _GRADIENTS
    return [
        Panel(
            f"{users} users; at most {_MOST} iterations",
            "decay of the step",
            "mean iterations",
            "xy",
            {k: (decays, [_mean_iterations(users, draws, v, d) for d in decays]) for k, v in variants.items()},
        )
        for users in sizes
    ]


@cache
def _changes(method: MethodName, users: int, distance: int, draws: int) -> list[np.ndarray]:
    """One run to the tighter tolerance serves both tables."""
    channels = (sumrate.symmetric_channels(users, distance=distance, seed=seed) for seed in range(draws))
    return [sumrate.solve(H, method=method, stop="change", tol=1e-6).history["certificate"] for H in channels]


def _table(tol: float, full: bool) -> list[Panel]:
    panels = []
    for users in (10, 50, 100) if full else (10,):
        panel = Panel(f"{users} users, tolerance {tol:g}", "distance of the cross links", "mean iterations", "y")
        for name in ("SJBR", "WMMSE", "MDP"):
            draws = 100 if full or name != "MDP" else 3
            runs = [_changes(_NAMES[name], users, distance, draws) for distance in _DISTANCES]
            panel.curves[name] = _DISTANCES, [np.mean([first_within(run, tol) for run in each]) for each in runs]
            panel.curves[f"{name} (paper)"] = _DISTANCES, _PAPER[tol][name][users]
        panels.append(panel)
    return panels


def tight_table(full: bool) -> list[Panel]:
    return _table(1e-6, full)


def loose_table(full: bool) -> list[Panel]:
    return _table(1e-3, full)
