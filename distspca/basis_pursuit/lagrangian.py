"""The augmented Lagrangian for min |x|_1 subject to A x = b. Each step is a LASSO on the same processors.

With the multiplier y and mu = 1/c, a step minimises |A x - target|^2 / 2 + mu |x|_1, for target = b - mu y.
Its residual A x - target is mu times the next multiplier.
"""

from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from distspca.basis_pursuit import equilibration
from distspca.basis_pursuit.options import Options
from distspca.basis_pursuit.refusals import REFUSALS
from distspca.basis_pursuit.schedule import FIRST_RATIO, CoarseSchedule, Schedule
from distspca.core.monitor import Limits, Monitor
from distspca.core.options import check_choices, narrowed
from distspca.core.refusals import refuse
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.vectors import inner
from distspca.lasso import options as lasso
from distspca.lasso.advice import advice_for
from distspca.lasso.model import matrix_free
from distspca.lasso.model.certificate import GAP
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.nodes import Nodes
from distspca.lasso.protocols.solver import Answer, Solver
from distspca.lasso.refusals import Request
from distspca.lasso.renewed import RenewedStates
from distspca.lasso.run import why_formulas_fail, without_formulas
from distspca.lasso.settings import Settings
from distspca.net.kernels import blas
from distspca.net.messages.kinds import steps_of
from distspca.net.runtime.protocol import Protocol
from distspca.net.state import Saved
from distspca.protocol import Node, State, stored

CERTIFICATE = "infeasibility or duality gap"
_INNER_UPDATES = 10_000  # a LASSO that needs more ends the run as stalled


def inner_settings(options: Options, request: Request) -> Settings:
    """Check the options against what `request` knows of the input, and return the settings of the LASSO problems."""
    check_choices(options)
    refuse(REFUSALS, replace(request, options=narrowed(options, lasso.Options)))
    return narrowed(options, Settings, mu_ratio=FIRST_RATIO)


def run(problem: Problem, options: Options, session: Session) -> Result | None:
    """Solve the problem on the session's ranks, which all call this. Return the result on the leading one."""
    settings = inner_settings(options, Request(is_matrix_free=problem.is_matrix_free))
    if problem.is_matrix_free:
        with blas.one_thread(settings.is_coded):  # so that equal runs give equal bits
            problem = replace(problem, eps=_eps_of_operators(problem))
    nodes = Nodes(problem, settings)

    async def program(node: Node) -> Result | None:
        if node.index != node.lead:
            matrix = await equilibration.scale_block(node, problem.matrices[node.index])
            await nodes.serve(node, replace(problem, matrices={node.index: matrix}), settings)
            return None
        scales, noise = await equilibration.choose_scales(node, problem.is_matrix_free)
        monitor, saved = session.monitor(node, settings.limits, CERTIFICATE), session.saved_state(node.index)
        result = await nodes.drive(
            node, problem, settings, lambda solver: AugmentedLagrangian(solver, monitor, scales).solve(saved)
        )
        return _with_note_on(noise, result)

    steps = steps_of(equilibration.RowNorms, equilibration.RowScales, *nodes.family.messages)
    note = why_formulas_fail(nodes, settings)
    protocol = Protocol(nodes.graph, without_formulas(steps) if note else steps, program, nodes.wire, note)
    parameters = problem.describe() | asdict(settings.limits) | settings.describe_signaling()
    return session.execute(protocol, "basis_pursuit", options.method, parameters)


def _eps_of_operators(problem: Problem) -> float:
    """Return the precision of the products with A.

    The row norms are needed anyway, and their products show which operators may be coarse and need a survey.
    """
    sources = matrix_free.sources(problem.matrices.values())
    for each in sources:
        each.row_norms  # noqa: B018
    return max((each.eps for each in sources if each.products.eps > problem.eps), default=problem.eps)


def _with_note_on(noise: np.ndarray, result: Result) -> Result:
    """Return the result, with a note on the rows that were taken for rounding noise if there are any."""
    if len(noise):
        result.details["rows_of_rounding"] = noise.tolist()
        others = f" and {len(noise) - 1} more" if len(noise) > 1 else ""
        note = f"Row {noise[0]} of A (counting from 0){others} was taken for rounding noise; scale it up if it is not."
        result.message = f"{result.message} {note}".strip()
    return result


class Iterate(NamedTuple):
    """An x (K,), with |x|_1, |A x - b| / |b|, and the larger of that and its relative duality gap."""

    x: np.ndarray
    objective: float
    infeasibility: float
    certificate: float


class _Outer(State):
    """What the outer loop carries from one LASSO to the next."""

    target: np.ndarray = stored("target")  # b - mu y, of shape (N,)
    ratio: float = stored("ratio")  # mu over max |A^H b|
    infeasibility: float = stored("infeasibility")  # of the last x
    best: Saved | None = stored("best", default=None)  # the fields of the `Iterate` that a stalled run returns


class AugmentedLagrangian:
    """The central processor's outer loop. `solver` solves each LASSO, on A with its rows times `scales` (N,)."""

    def __init__(self, solver: Solver, monitor: Monitor, scales: np.ndarray) -> None:
        problem = solver.problem
        assert problem.target is not None
        self.solver, self.monitor, self.scales = solver, monitor, scales
        self.b = scales * problem.target.astype(problem.dtype)
        self.penalty = solver.settings.first_penalty()
        self.schedule = (CoarseSchedule if problem.is_coarse else Schedule)(monitor.limits.tol, problem.eps)
        self.at = _Outer(self.b, FIRST_RATIO, float(self.b.any()))
        self.states = RenewedStates(solver.node)

    async def solve(self, saved: Saved | None) -> Result:
        """Iterate to a verdict. `saved` is this node's part of the checkpoint to resume from, if any."""
        at, monitor, status = self.at, self.monitor, None
        last = Iterate(self.solver.settings.start(self.solver.problem), 0.0, at.infeasibility, at.infeasibility)
        if saved is None:
            status = monitor.check(last.objective, last.certificate, infeasibility=last.infeasibility)
        else:  # a checkpoint is taken within a LASSO, and that one must be the first to be posed
            at.restore(saved["outer"])
            self.penalty.restore(saved["penalty"])
        while status is None:
            status, last = await self._iterate()
        if status == "stalled" and at.best is not None:
            last = Iterate(**at.best)
            self._record(last)
        return self._result(status, last)

    async def _iterate(self) -> tuple[Status | None, Iterate]:
        """Solve one LASSO and update the multiplier. Return why the run should end, if it should, and the new x."""
        at, monitor, schedule = self.at, self.monitor, self.schedule
        answer, test = await self._solve_lasso()
        monitor.count_update()
        iterate = self._assess(answer.x, answer.residual, test.peak)
        is_last = monitor.passes(iterate.certificate) or monitor.updates >= monitor.limits.max_iter
        if is_last and answer.status != "interrupted":
            iterate = await self._verified(iterate)
        self._record(iterate)
        if answer.status == "interrupted":  # an unbroken run would not have judged this x
            return "interrupted", iterate

        is_best = at.best is None or iterate.certificate < at.best["certificate"]
        if is_best and schedule.is_feasible_to_rounding(iterate.infeasibility):
            at.best = iterate._replace(x=iterate.x.copy())._asdict()
        factor = schedule.next_factor(at.ratio, iterate.infeasibility, at.infeasibility, iterate.certificate)
        status = monitor.verdict(iterate.certificate)
        if status is None and monitor.may_stall:
            status = "stalled" if test.monitor.updates == _INNER_UPDATES else schedule.verdict()
            if status is not None and not is_last:
                iterate = await self._verified(iterate)
                self._record(iterate)
        at.ratio, at.infeasibility = factor * at.ratio, iterate.infeasibility
        at.target = self.b - factor * answer.residual  # the multiplier's update
        return status, iterate

    async def _solve_lasso(self) -> tuple[Answer, StoppingTest]:
        """Solve the LASSO of the current multiplier and mu, from the last x and at the precision reached so far."""
        at, solver, penalty = self.at, self.solver, self.penalty
        limits = Limits(self.schedule.inner_tol(at.infeasibility, at.ratio), _INNER_UPDATES)
        monitor = Monitor(solver.node, limits, GAP, must_stop=lambda: self.monitor.interrupted)
        penalty.strength = at.ratio
        await solver.pose(at.target, penalty)
        test = StoppingTest(monitor, GAP, penalty, at.target, solver.problem)
        outer = {"history": self.monitor.history, "outer": at, "schedule": self.schedule, "penalty": penalty}
        self.states.keep(**outer, lasso=monitor.history, judge=test.state, precision=solver.precision, **solver.state())
        return await solver.solve(test), test

    def _assess(self, x: np.ndarray, residual: np.ndarray, peak: float) -> Iterate:
        """Return x with its certificate, given `residual` = A x - target (N,) and `peak` = max |A^H residual|."""
        b, miss = self.b, residual + self.at.target - self.b
        infeasibility = max(_relative(miss, b), _relative(miss / self.scales, b / self.scales))
        # The new multiplier is residual / mu. Scaled to |A^H multiplier| <= 1, it bounds the optimum from below.
        bound = -inner(residual, b) / (max(peak, self.penalty.mu) or 1.0)
        objective = float(abs(x).sum())
        gap = abs(objective - bound) / objective if objective else 0.0
        return Iterate(x, objective, infeasibility, max(infeasibility, gap))

    async def _verified(self, iterate: Iterate) -> Iterate:
        """Return the iterate with an exact certificate. On few bits that may take a product with A and one with A^H."""
        residual = await self.solver.exact_residual()
        return iterate if residual is None else self._assess(iterate.x, residual, await self.solver.peak_of(residual))

    def _record(self, iterate: Iterate) -> None:
        x, objective, infeasibility, certificate = iterate
        self.monitor.record(objective, certificate, x=x, sent=self.solver.node.iteration, infeasibility=infeasibility)

    def _result(self, status: Status, last: Iterate) -> Result:
        solver = self.solver
        result = self.monitor.result(status, advice_for(status, solver.problem, solver.settings), x=last.x)
        result.details = {"nonzeros": int(np.count_nonzero(last.x)), "infeasibility": last.infeasibility}
        if solver.settings.is_coded:
            result.details["final_bits"] = solver.precision.bits
        if status == "infeasible":
            result.message = f"No x was found with A x = b: |A x - b| / |b| stays at {last.infeasibility:.3g}."
        return result


def _relative(miss: np.ndarray, target: np.ndarray) -> float:
    return float(np.linalg.norm(miss) / (np.linalg.norm(target) or 1.0))
