"""Puts a problem and its settings together as a protocol, and runs it."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import Any

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.lasso import baselines, free_columns, mesh, star, stela
from distspca.lasso.blocks import make_block, offset_ratio
from distspca.lasso.certificate import STATIONARITY, Judge
from distspca.lasso.problem import Problem
from distspca.lasso.settings import Settings
from distspca.lasso.solver import Solver
from distspca.net.link import Link, as_set_up, keep
from distspca.net.protocol import Protocol, node_names

_STAR_UPDATES: dict[str, type[star.Update]] = {
    "stela": stela.Stela,
    "accelerated": stela.Accelerated,
    "fista": baselines.Fista,
    "admm": baselines.Admm,
    "flexa": baselines.Flexa,
    "sparsa": baselines.Sparsa,
    "greedy": baselines.Greedy,
    "mm": baselines.Majorisation,
    "gist": baselines.Gist,
}
_IRREGULAR = ("fista", "sparsa", "greedy", "gist")  # an update is not always one exchange of Fig. 5


async def run_node(
    link: Link, problem: Problem, settings: Settings, drive: Callable[[Solver], Awaitable[Any]] | None
) -> Any:
    """One node's program. `drive` is put in charge of the solver, on a node that has one."""
    family = family_of(settings)
    if link.node in problem.processors:
        block = make_block(problem.matrices[link.node], problem.edges[link.node], settings.intercept)
        if settings.topology == "star":
            return await family.local_processor(link, block, problem, settings)
        solver = family.Peer(link, block, problem, settings)
    else:
        solver = family.CentralProcessor(link, problem, settings)
        if family is star:
            solver.update = _STAR_UPDATES[settings.method](solver)
    assert drive is not None
    await solver.open()
    result = await drive(solver)
    solver.close()
    return result


def family_of(settings: Settings) -> Any:
    """The module with the method's protocol. Imported on demand: a Fig. 5 run never loads Numba."""
    if settings.method == "working-set":
        from distspca.lasso.working_set import protocol

        return protocol
    if settings.method == "block":
        from distspca.lasso import blockwise

        return blockwise
    return star if settings.topology == "star" else mesh


def run(problem: Problem, settings: Settings, session: Session) -> Result | None:
    """Collective over the session's ranks. The result is on the leading one."""
    with session.world.together():
        settings.fit(problem)
        if settings.is_path and session.open_checkpoints is not None:
            raise InputError("a path cannot be checkpointed; solve one mu at a time, each warm-started from the last")
        ratios = [1.0]
        if settings.measure == STATIONARITY or settings.fits_free_columns_first:
            uncentred = {} if settings.intercept else problem.matrices
            ratios += [offset_ratio(matrix, problem.edges[node]) for node, matrix in uncentred.items()]
    problem = replace(problem, offset_ratio=max(session.world.allgather(max(ratios))))

    async def drive(solver: Solver) -> Result | None:
        link = solver.link
        if link.node == link.lead:
            return await _follow_path(solver, session.monitor(link, settings.limits, settings.measure))
        return await _follow_path(solver, Monitor(link, settings.limits, settings.measure))

    async def program(link: Link) -> Result | None:
        if not settings.fits_free_columns_first:
            result = await run_node(link, problem, settings, drive)
            return result if link.node == link.lead else None
        with as_set_up(link, free_columns.PREFIX):
            fit = await run_node(link, problem, free_columns.settings_for(settings), free_columns.fit)
        fit = fit if isinstance(fit, free_columns.Fit) else free_columns.Fit(fit)
        result = await run_node(link, problem, fit.applied_to(settings), drive)
        return fit.qualify(result) if link.node == link.lead else None

    family, has_centre = family_of(settings), settings.topology == "star"
    formula = "" if settings.method in _IRREGULAR else family.formula(problem)
    nodes = node_names("P", len(problem.processors), has_centre)
    steps = list(family.STEPS)
    if settings.fits_free_columns_first:
        steps[:0] = free_columns.steps(family.STEPS, family is not star)
    protocol = Protocol(nodes, steps, program, has_centre, formula)
    return session.execute(protocol, "lasso", settings.method, problem.describe() | settings.describe())


async def _follow_path(solver: Solver, monitor: Monitor) -> Result | None:
    """Solve for each mu in turn; most runs have one."""
    problem, settings, link = solver.problem, solver.settings, solver.link
    assert problem.target is not None
    mean = problem.target.mean() if settings.intercept else 0.0
    target = solver.centred_target()
    penalty, stages = settings.first_penalty(), []
    statuses: list[Status] = []
    for strength in settings.strengths:
        penalty.strength = strength
        await solver.pose(target, penalty)
        judge = Judge(monitor, settings.measure, penalty, target, problem)
        if not statuses:
            keep(link, monitor, judge, penalty, *solver.holders)
        else:
            monitor.limits = replace(settings.limits, max_iter=monitor.updates + settings.max_iter)
        statuses.append(await solver.iterate(judge))
        if link.node == link.lead:
            intercept = np.asarray(mean - solver.offset).item()
            stages.append((penalty.mu, solver.x, intercept, monitor.objective, judge.certificate))
        if statuses[-1] == "interrupted":
            break
    if link.node != link.lead:
        return None

    mu, x, intercept, *_ = stages[-1]
    status: Status = next((status for status in reversed(statuses) if status != "converged"), "converged")
    advice = "" if settings.method == "working-set" else "The working-set method is made for such data."
    result = monitor.result(status, advice, x=x, intercept=intercept)
    result.details = {"mu": mu, "nonzeros": int(np.count_nonzero(x))}
    if status == "converged" and judge.is_at_rounding:
        result.certificate_name = STATIONARITY
        result.message = "x is stationary to rounding. The usual certificate cannot be resolved in double precision."
    if settings.is_path:
        names = ("path_mu", "path_x", "path_intercept", "path_objective", "path_certificate")
        result.solution |= {name: np.array(values) for name, values in zip(names, zip(*stages))}
        if missed := [f"{stage[0]:.4g}" for stage, end in zip(stages, statuses) if end in ("max_iter", "stalled")]:
            result.message = f"Not converged at mu = {', '.join(missed)}; see path_certificate. {advice}".strip()
    else:
        result.parameters = {"mu": mu}
    return result
