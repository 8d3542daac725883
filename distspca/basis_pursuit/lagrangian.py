"""The augmented Lagrangian for min |x|_1 subject to A x = b. Each step is a LASSO on the same processors."""

from dataclasses import asdict, replace

import numpy as np

from distspca.basis_pursuit import equilibration
from distspca.basis_pursuit.options import Options
from distspca.basis_pursuit.schedule import FIRST_RATIO, CoarseSchedule, Schedule
from distspca.core.monitor import Limits, Monitor
from distspca.core.options import check_choices
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.vectors import inner
from distspca.lasso.advice import advice_for
from distspca.lasso.model import matrix_free
from distspca.lasso.model.certificate import GAP
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.nodes import Nodes
from distspca.lasso.protocols.solver import Solver
from distspca.lasso.settings import Settings
from distspca.net.messages.kinds import steps_of
from distspca.net.node import Node
from distspca.net.runtime.protocol import Protocol

CERTIFICATE = "infeasibility or duality gap"
_INNER_UPDATES = 10_000


def run(problem: Problem, options: Options, session: Session) -> Result | None:
    check_choices(options)
    if problem.is_matrix_free:
        matrix_free.check_method(options.method)
        problem = replace(problem, eps=_eps_of_operators(problem))
    limits, settings = Limits(options.tol, options.max_iter), Settings(mu_ratio=FIRST_RATIO, method=options.method)
    nodes = Nodes(problem, settings)

    async def program(node: Node) -> Result | None:
        if node.index != node.lead:
            matrix = await equilibration.scale_block(node, problem.matrices[node.index])
            await nodes.serve(node, replace(problem, matrices={node.index: matrix}), settings)
            return None
        scales, noise = await equilibration.choose_scales(node, problem.is_matrix_free)
        return await nodes.drive(node, problem, settings, lambda solver: drive(solver, scales, noise))

    async def drive(solver: Solver, scales: np.ndarray, noise: np.ndarray) -> Result:
        monitor = session.monitor(solver.node, limits, CERTIFICATE)
        status, x, infeasibility = await _iterate(solver, monitor, scales)
        result = monitor.result(status, advice_for(status, problem, settings), x=x)
        result.details = {"nonzeros": int(np.count_nonzero(x)), "infeasibility": infeasibility}
        if status == "infeasible":
            result.message = f"No x was found with A x = b: |A x - b| / |b| stays at {infeasibility:.3g}."
        if len(noise):
            result.details["rows_of_rounding"] = noise.tolist()
            others = f" and {len(noise) - 1} more" * (len(noise) > 1)
            note = (
                f"Row {noise[0]} of A (counting from 0){others} was taken for rounding noise; scale it up if it is not."
            )
            result.message = f"{result.message} {note}".strip()
        return result

    steps = steps_of(equilibration.RowNorms, equilibration.RowScales, *nodes.family.messages)
    protocol = Protocol(nodes.graph, steps, program, nodes.wire)
    return session.execute(protocol, "basis_pursuit", options.method, problem.describe() | asdict(limits))


def _eps_of_operators(problem: Problem) -> float:
    """The row norms are needed anyway, and their products show which operators may be coarse and need a survey."""
    sources = matrix_free.sources(problem.matrices.values())
    for each in sources:
        each.row_norms  # noqa: B018
    return max((each.eps for each in sources if each.products.eps > problem.eps), default=problem.eps)


async def _iterate(solver: Solver, monitor: Monitor, scales: np.ndarray) -> tuple[Status, np.ndarray, float]:
    assert solver.problem.target is not None
    b, penalty = scales * solver.problem.target.astype(solver.problem.dtype), solver.settings.first_penalty()
    schedule = (CoarseSchedule if solver.problem.is_coarse else Schedule)(monitor.limits.tol, solver.problem.eps)
    target, infeasibility = b, float(b.any())
    best: tuple[float, float, float, np.ndarray] | None = None
    x = solver.settings.start(solver.problem)
    status = monitor.check(0.0, infeasibility, infeasibility=infeasibility)
    while status is None:
        limits = Limits(schedule.inner_tol(infeasibility, penalty.strength), _INNER_UPDATES)
        inner_monitor = Monitor(solver.node, limits, GAP, must_stop=lambda: monitor.interrupted)
        await solver.pose(target, penalty)
        test = StoppingTest(inner_monitor, GAP, penalty, target, solver.problem)
        _, x, residual, _ = await solver.solve(test)
        monitor.count_update()

        last, miss = infeasibility, residual + target - b
        infeasibility = max(_relative(miss, b), _relative(miss / scales, b / scales))
        # The new multiplier is residual / mu. Scaled to |A^H multiplier| <= 1, it bounds the optimum from below.
        objective = float(abs(x).sum())
        bound = -inner(residual, b) / (max(test.peak, penalty.mu) or 1.0)
        certificate = max(infeasibility, abs(objective - bound) / objective if objective else 0.0)
        monitor.record(objective, certificate, x=x, sent=solver.node.iteration, infeasibility=infeasibility)
        status = monitor.verdict(certificate)
        if schedule.is_feasible_to_rounding(infeasibility) and (best is None or certificate < best[0]):
            best = certificate, objective, infeasibility, x.copy()

        factor = schedule.next_factor(penalty.strength, infeasibility, last, certificate)
        penalty.strength *= factor
        target = b - factor * residual
        if status is None and monitor.may_stall:
            status = "stalled" if inner_monitor.updates == _INNER_UPDATES else schedule.verdict()
    if status == "stalled" and best is not None:
        certificate, objective, infeasibility, x = best
        monitor.record(objective, certificate, sent=solver.node.iteration, infeasibility=infeasibility)
    return status, x, infeasibility


def _relative(miss: np.ndarray, target: np.ndarray) -> float:
    return float(np.linalg.norm(miss) / (np.linalg.norm(target) or 1.0))
