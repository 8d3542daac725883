"""The augmented Lagrangian for min |x|_1 subject to A x = b. Each step is a LASSO on the same processors."""

from dataclasses import asdict, replace

import numpy as np

from distspca.basis_pursuit import equilibration
from distspca.core import checks
from distspca.core.monitor import Limits, Monitor
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.vectors import inner
from distspca.lasso.certificate import GAP, Judge
from distspca.lasso.problem import Problem
from distspca.lasso.run import family_of, run_node
from distspca.lasso.settings import Settings
from distspca.lasso.solver import Solver
from distspca.net.link import Link
from distspca.net.protocol import Protocol, node_names

METHODS = ("working-set", "stela", "accelerated", "block")
CERTIFICATE = "infeasibility or duality gap"
# mu = 1/c, as shares of max |A^H b|. The paper caps c at 100, which suits only its own data's scale.
_FIRST_RATIO, _USUAL_RATIO, _LEAST_RATIO = 0.1, 1e-3, 1e-10
_INNER_UPDATES, _PATIENCE = 10_000, 5


def run(problem: Problem, method: str, limits: Limits, session: Session) -> Result | None:
    settings = Settings(mu_ratio=_FIRST_RATIO, method=checks.choice("method", method, METHODS))

    async def program(link: Link) -> Result | None:
        if link.node != link.lead:
            matrix = await equilibration.scale_block(link, problem.matrices[link.node])
            await run_node(link, replace(problem, matrices={link.node: matrix}), settings, None)
            return None
        scales, noise = await equilibration.choose_scales(link, problem)
        return await run_node(link, problem, settings, lambda solver: drive(solver, scales, noise))

    async def drive(solver: Solver, scales: np.ndarray, noise: np.ndarray) -> Result:
        monitor = session.monitor(solver.link, limits, CERTIFICATE)
        status, infeasibility = await _iterate(solver, monitor, scales)
        advice = "" if method == "working-set" else "The working-set method is made for such data."
        result = monitor.result(status, advice, x=solver.x)
        result.details = {"nonzeros": int(np.count_nonzero(solver.x)), "infeasibility": infeasibility}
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

    protocol = Protocol(
        node_names("P", len(problem.processors)),
        [*equilibration.steps(method in ("working-set", "block")), *family_of(settings).STEPS],
        program,
    )
    return session.execute(protocol, "basis_pursuit", method, problem.describe() | asdict(limits))


async def _iterate(solver: Solver, monitor: Monitor, scales: np.ndarray) -> tuple[Status, float]:
    assert solver.problem.target is not None
    b, penalty = scales * solver.problem.target.astype(solver.problem.dtype), solver.settings.first_penalty()
    target, infeasibility, idle = b, float(b.any()), 0
    status = monitor.check(0.0, infeasibility, infeasibility=infeasibility)
    while status is None:
        tol = max(0.1 * monitor.limits.tol, min(1e-3, 0.1 * infeasibility), 1e-12)
        inner_monitor = Monitor(solver.link, Limits(tol, _INNER_UPDATES), GAP, must_stop=lambda: monitor.interrupted)
        await solver.pose(target, penalty)
        await solver.iterate(judge := Judge(inner_monitor, GAP, penalty, target, solver.problem))
        monitor.count_update()

        last, miss = infeasibility, solver.residual + target - b
        infeasibility = max(_relative(miss, b), _relative(miss / scales, b / scales))
        # The new multiplier is residual / mu. Scaled to |A^H multiplier| <= 1, it bounds the optimum from below.
        objective = float(abs(solver.x).sum())
        bound = -inner(solver.residual, b) / (max(judge.peak, penalty.mu) or 1.0)
        certificate = max(infeasibility, abs(objective - bound) / objective if objective else 0.0)
        monitor.record(objective, certificate, x=solver.x, sent=solver.link.iteration, infeasibility=infeasibility)
        status = monitor.verdict(certificate)

        is_slow = infeasibility > max(last / 2, monitor.limits.tol)
        shrink = 0.5 if penalty.strength > (_LEAST_RATIO if is_slow else _USUAL_RATIO) else 1.0
        penalty.strength *= shrink
        target = b - shrink * solver.residual
        idle = idle + 1 if shrink == 1 and infeasibility > 0.999 * last else 0
        if status is None and monitor.may_stall:
            if inner_monitor.updates == _INNER_UPDATES:
                status = "stalled"
            elif idle >= _PATIENCE:
                status = "infeasible" if is_slow else "stalled"
    return status, infeasibility


def _relative(miss: np.ndarray, target: np.ndarray) -> float:
    return float(np.linalg.norm(miss) / (np.linalg.norm(target) or 1.0))
