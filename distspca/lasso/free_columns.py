"""The largest useful mu where some columns go unpenalised: max |A^H r| / w, for the residual r that they leave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Result
from distspca.lasso.certificate import Judge
from distspca.lasso.settings import Settings
from distspca.lasso.solver import Solver
from distspca.net.protocol import STOP, Step

PREFIX = "free."
_HOLDING_RATIO = 1e6  # a mu this many times max |A^H b| holds the penalised entries at zero
_TOL, _GOOD_ENOUGH = 1e-9, 1e-6


@dataclass(frozen=True)
class Fit:
    """What one node knows after the unpenalised columns have been fitted."""

    x: np.ndarray | None
    largest_mu: float | None = None
    certificate: float = 0.0

    def applied_to(self, settings: Settings) -> Settings:
        return replace(settings, largest_mu=self.largest_mu, x0=self.x if settings.x0 is None else settings.x0)

    def qualify(self, result: Result) -> Result:
        if result.status == "converged" and not self.certificate <= _GOOD_ENOUGH:
            result.status = "stalled"
            result.message = "Not converged on the unpenalised columns alone, so the largest mu is unsure. Give mu."
        return result


def steps(of_method: Sequence[Step], centre_speaks_next: bool) -> list[Step]:
    return [
        replace(step, name=PREFIX + step.name, phase="setup", own_round=not (step is STOP and centre_speaks_next))
        for step in of_method
    ]


def settings_for(settings: Settings) -> Settings:
    return replace(
        settings, mu_ratio=_HOLDING_RATIO, x0=None, stop="gap", tol=_TOL, max_iter=max(settings.max_iter, 10_000)
    )


async def fit(solver: Solver) -> Fit:
    settings, target = solver.settings, solver.centred_target()
    penalty = settings.first_penalty()
    while True:
        await solver.pose(target, penalty)
        monitor = Monitor(solver.link, settings.limits, settings.measure)
        await solver.iterate(judge := Judge(monitor, settings.measure, penalty, target, solver.problem))
        peak = await solver.peak_of(solver.residual)
        if not peak >= penalty.mu / 2:
            return Fit(solver.known_x(), peak, judge.certificate)
        penalty.scale = penalty.mu or 1.0  # b was all but orthogonal to the penalised columns
