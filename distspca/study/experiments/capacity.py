"""The broadcast and massive-MIMO experiments."""

from typing import Literal

from distspca import bc, uplink
from distspca.core.steps import StepName
from distspca.net.state import Saved
from distspca.report.plotting import Panel
from distspca.study.experiments.curves import mean_curve

_STEPS: dict[str, StepName] = {"exact line search": "exact", "fixed step 1/K": "constant"}
_METHODS: dict[str, Literal["spca", "slbm"]] = {"SPCA": "spca", "SLBM": "slbm"}


def broadcast_rates(full: bool) -> list[Panel]:
    panels = []
    for users in (20, 100):
        channels = [bc.random_channels(users, seed=seed) for seed in range(20 if full else 4)]
        curves = {
            label: mean_curve([bc.solve(H, step=step, tol=0, max_iter=50) for H in channels])
            for label, step in _STEPS.items()
        }
        panels.append(Panel(f"{users} users", "iterations", "sum rate (nats/s/Hz)", "", dict(curves)))
    return panels


def broadcast_errors(full: bool) -> list[Panel]:
    variants: dict[str, Saved] = {"exact line search": {}}
    variants |= {f"diminishing, d = {decay:g}": {"step": "diminishing", "step_decay": decay} for decay in (0.01, 0.1)}
    panels = []
    for tx, rx in ((5, 4), (10, 8)):
        channels = [bc.random_channels(20, tx, rx, seed) for seed in range(20 if full else 3)]
        panel = Panel(f"20 users, {tx} and {rx} antennas", "iterations", "error e(Q)", "y")
        for label, options in variants.items():
            updates, slopes = mean_curve([bc.solve(H, tol=0, max_iter=100, **options) for H in channels], "last_slope")
            panel.curves[label] = updates[:-1], slopes[1:]
        panels.append(panel)
    return panels


def power_control(full: bool) -> list[Panel]:
    runs = {
        (users, label): [uplink.solve(*uplink.random_gains(users, seed=seed), method=method) for seed in range(20)]
        for users in (10, 50)
        for label, method in _METHODS.items()
    }
    return [
        Panel(
            f"{users} users",
            x_label,
            "energy efficiency (nats/J/Hz)",
            "",
            {label: mean_curve(each, x=x, most=20) for (count, label), each in runs.items() if count == users},
        )
        for x, x_label in (("iteration", "iterations"), ("time_s", "seconds"))
        for users in (10, 50)
    ]
