"""The broadcast and massive-MIMO experiments: Figs. 2 to 4 of Yang and Pesavento."""

from functools import partial
from typing import Literal, NamedTuple

from distspca import bc, uplink
from distspca.core.steps import StepName
from distspca.net.state import Saved
from distspca.report.plotting import Panel
from distspca.study.experiments.curves import SECONDS, by_label, mean_curve, traced
from distspca.study.experiments.tasks import Draw, Experiment

_STEPS: dict[str, StepName] = {"exact line search": "exact", "fixed step 1/K": "constant"}
_METHODS: dict[str, Literal["spca", "slbm"]] = {"SPCA": "spca", "SLBM": "slbm"}
_PROXIMAL = 1e-5  # the tau of Fig. 3
_UPDATES_SHOWN = 20  # in power control, where both methods have settled by then


class Broadcast(NamedTuple):
    """A broadcast channel with `tx` antennas at the base station and `rx` at each user."""

    users: int
    tx: int
    rx: int
    max_iter: int


class Uplink(NamedTuple):
    """A massive-MIMO uplink."""

    users: int


def broadcast_rates(setting: Broadcast, seed: int) -> Draw:
    """Return the sum rate by iteration, with the exact line search and with a fixed step (Fig. 2)."""
    H = bc.random_channels(setting.users, setting.tx, setting.rx, seed)
    return {
        label: traced(partial(bc.solve, H, step=step, tol=0, max_iter=setting.max_iter))
        for label, step in _STEPS.items()
    }


def _rates(measured: dict[Broadcast, list[Draw]]) -> list[Panel]:
    """Return a panel of mean sum rates for each number of users."""
    panels = []
    for setting, draws in measured.items():
        curves = {label: mean_curve(each) for label, each in by_label(draws).items()}
        panels.append(Panel(f"{setting.users} users", "iterations", "sum rate (nats/s/Hz)", "", dict(curves)))
    return panels


def broadcast_errors(setting: Broadcast, seed: int) -> Draw:
    """Return the error by iteration, with the exact line search and with proximal, diminishing steps (Fig. 3)."""
    variants: dict[str, Saved] = {"exact line search": {}}
    for decay in (0.01, 0.1):
        variants[f"proximal, d = {decay:g}"] = {"step": "diminishing", "step_decay": decay, "proximal": _PROXIMAL}
    H = bc.random_channels(setting.users, setting.tx, setting.rx, seed)
    return {
        label: traced(partial(bc.solve, H, tol=0, max_iter=setting.max_iter, **options), "last_slope")
        for label, options in variants.items()
    }


def _errors(measured: dict[Broadcast, list[Draw]]) -> list[Panel]:
    """Return a panel of mean errors for each setting. An iterate's error is the slope of the update after it."""
    panels = []
    for (users, tx, rx, _), draws in measured.items():
        panel = Panel(f"{users} users, {tx} and {rx} antennas", "iterations", "error e(Q)", "y")
        for label, runs in by_label(draws).items():
            updates, slopes = mean_curve(runs, "last_slope")
            panel.curves[label] = updates[:-1], slopes[1:]
        panels.append(panel)
    return panels


def power_control(setting: Uplink, seed: int) -> Draw:
    """Return the energy efficiency by iteration and time, for SPCA and SLBM (Fig. 4)."""
    draw = {}
    for label, method in _METHODS.items():
        uplink.solve(*uplink.random_gains(2), method=method, max_iter=1)  # so that imports are not timed
        draw[label] = traced(partial(uplink.solve, *uplink.random_gains(setting.users, seed=seed), method=method))
    return draw


def _efficiencies(measured: dict[Uplink, list[Draw]]) -> list[Panel]:
    """Return two panels of mean efficiencies for each number of users: by iteration, and by time."""
    return [
        Panel(
            f"{setting.users} users",
            x_label,
            "energy efficiency (nats/J/Hz)",
            "",
            {label: mean_curve(each, x=x, most=_UPDATES_SHOWN) for label, each in by_label(draws).items()},
            counts_on_x=x == "iteration",
        )
        for x, x_label in (("iteration", "iterations"), ("time_s", SECONDS))
        for setting, draws in measured.items()
    ]


_BY_USERS = (Broadcast(20, 5, 4, 50), Broadcast(100, 5, 4, 50))
_BY_ANTENNAS = (Broadcast(20, 5, 4, 100), Broadcast(20, 10, 8, 100))
_UPLINKS = {Uplink(10): 20, Uplink(50): 20}
RATES = Experiment(
    "MIMO broadcast: sum rate", broadcast_rates, _rates, dict.fromkeys(_BY_USERS, 4), dict.fromkeys(_BY_USERS, 20)
)
ERRORS = Experiment(
    "MIMO broadcast: error", broadcast_errors, _errors, dict.fromkeys(_BY_ANTENNAS, 3), dict.fromkeys(_BY_ANTENNAS, 20)
)
POWER_CONTROL = Experiment("Massive-MIMO energy efficiency", power_control, _efficiencies, _UPLINKS, _UPLINKS, None)
