"""The largest useful mu where some columns go unpenalised: max |A^H r| / w, for the residual r that they leave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Result
from distspca.lasso.model.certificate import STATIONARITY
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.nodes import Nodes
from distspca.lasso.protocols.solver import Solver
from distspca.lasso.settings import Settings
from distspca.protocol import Node, Step

_PREFIX = "free."
_HOLDING_RATIO = 1e6  # a mu this many times max |A^H b| holds the penalised entries at zero
_TOL = 1e-9  # far below the usual tolerance, since every mu of the run depends on this fit
_GOOD_ENOUGH = 1e-6  # a fit that misses even this leaves the largest mu unsure
_LEAST_UPDATES = 10_000  # a small max_iter is meant for the run, and must not change its mu
_MARGIN = 100  # by which a fit that is to be the answer beats the run's tolerance


@dataclass(frozen=True)
class Fit:
    """What one node knows after the unpenalised columns have been fitted.

    `x` (K,) is zero outside the entries that the node keeps, and None if it keeps none.
    """

    x: np.ndarray | None
    largest_mu: float | None = None
    certificate: float = 0.0

    def applied_to(self, settings: Settings) -> Settings:
        """Return the settings with the largest mu, and with this fit as the start unless the user has given one."""
        start = self.x if settings.warm_start is None else settings.warm_start
        return replace(settings, largest_mu=self.largest_mu, warm_start=start)

    def qualify(self, result: Result) -> Result:
        """Return the result, as `stalled` if it has converged at a mu that rests on a poor fit."""
        if result.status == "converged" and not self.certificate <= _GOOD_ENOUGH:
            result.status = "stalled"
            result.message = "Not converged on the unpenalised columns alone, so the largest mu is unsure. Give mu."
        return result


def steps(of_method: Sequence[Step]) -> list[Step]:
    """Return the method's steps as this fit books them: with a prefix, and in the phase `setup`."""
    return [replace(step, name=_PREFIX + step.name, phase="setup") for step in of_method]


async def fit(node: Node, nodes: Nodes, problem: Problem, settings: Settings) -> Fit:
    """Take this node's part in fitting the unpenalised columns alone, by the run's own protocol."""
    max_iter = max(settings.max_iter, _LEAST_UPDATES)
    # A fit that is to be the answer must pass the run's own test, or coded updates would move it.
    tol = min(_TOL, settings.tol / _MARGIN) if settings.is_solved_at_start(settings.strengths[0]) else _TOL
    holding = replace(settings, mu_ratio=_HOLDING_RATIO, warm_start=None, stop="gap", tol=tol, max_iter=max_iter)
    with node.as_set_up(_PREFIX):
        if nodes.decides(node):
            return await nodes.drive(node, problem, holding, _solve)
        own = await nodes.serve(node, problem, holding)
        return Fit(None if own is None else problem.embed(node.index, own))


async def _solve(solver: Solver) -> Fit:
    """Solve at a mu that holds the penalised entries at zero, and raise that mu until it surely does."""
    settings, problem = solver.settings, solver.problem
    (b, _), penalty = problem.centred_target(settings.intercept), settings.first_penalty()
    while True:
        await solver.pose(b, penalty)
        # With a ridge there is a gap too, but it would fix the residual only to the square root of the tolerance.
        monitor = Monitor(solver.node, settings.limits, STATIONARITY)
        answer = await solver.solve(test := StoppingTest(monitor, STATIONARITY, penalty, b, problem))
        peak = await solver.peak_of(answer.residual)
        if not peak >= penalty.mu / 2:
            return Fit(answer.x, peak, test.certificate)
        penalty.scale = penalty.mu or 1.0  # b was all but orthogonal to the penalised columns
