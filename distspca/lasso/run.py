"""Puts a problem and its settings together as a protocol, and runs it."""

from collections.abc import Sequence
from dataclasses import replace

from distspca.core.monitor import Monitor
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.lasso import free_columns
from distspca.lasso.model import matrix_free, probing
from distspca.lasso.model.blocks import offset_ratio
from distspca.lasso.model.certificate import STATIONARITY
from distspca.lasso.model.problem import Problem
from distspca.lasso.nodes import Nodes
from distspca.lasso.settings import Settings
from distspca.lasso.stages import solve_for_each_mu
from distspca.net.kernels import blas
from distspca.net.messages.kinds import steps_of
from distspca.net.runtime.protocol import Protocol
from distspca.protocol import Node, Step


def run(problem: Problem, settings: Settings, session: Session) -> Result | None:
    """Solve the problem on the session's ranks, which all call this. Return the result on the leading one."""
    with blas.one_thread(settings.is_coded):  # from the first pass over A, so that equal runs give equal bits
        return _run(problem, settings, session)


def _run(problem: Problem, settings: Settings, session: Session) -> Result | None:
    with session.world.together():
        settings.fit(problem)
        own_ratio = _offset_ratio(problem, settings)
    problem = replace(problem, offset_ratio=max(session.world.allgather(own_ratio)))
    parameters = problem.describe() | settings.describe()
    if problem.is_matrix_free:
        problem, settings = _allow_for_estimates(problem, settings, session)
    nodes = Nodes(problem, settings)
    if settings.method == "collect":  # it has no iterations on the network to save, so it starts again
        session.open_checkpoints = None

    async def program(node: Node) -> Result | None:
        fit = await free_columns.fit(node, nodes, problem, settings) if settings.fits_free_columns_first else None
        own = settings if fit is None else fit.applied_to(settings)
        if not nodes.decides(node):
            await nodes.serve(node, problem, own)
            return None
        make_monitor = session.monitor if node.index == node.lead else Monitor
        monitor = make_monitor(node, own.limits, own.measure)
        saved = session.saved_state(node.index)
        result = await nodes.drive(node, problem, own, lambda solver: solve_for_each_mu(solver, monitor, saved))
        return result if fit is None else fit.qualify(result)

    steps, formula = steps_of(*nodes.family.messages), nodes.family.formula(problem)
    if note := why_formulas_fail(nodes, settings):
        steps, formula = without_formulas(steps), note
    if settings.fits_free_columns_first:
        steps = [*free_columns.steps(steps), *steps]
    protocol = Protocol(nodes.graph, steps, program, nodes.wire, formula)
    # A path's finished stages were solved to the old limits.
    return session.execute(protocol, "lasso", settings.method, parameters, fixes_limits=settings.is_path)


def _allow_for_estimates(problem: Problem, settings: Settings, session: Session) -> tuple[Problem, Settings]:
    """Return the problem with its operators' precision, and the settings with a margin for estimated norms.

    Neither the gap nor e(x) depends on the norms. Stationarity does, and so must pass with room to spare. A squared
    norm that is off by a factor c, either way, shrinks the best response's squared move by at most c.
    """
    centred = bool(settings.intercept) or settings.measure == STATIONARITY  # for `offset_ratio`
    with session.world.together():
        sources = matrix_free.sources(problem.matrices.values())
        own = any(each.is_estimated(centred) for each in sources), max((each.eps for each in sources), default=0.0)
    are_estimated, epsilons = zip(*session.world.allgather(own))
    problem = replace(problem, eps=max(epsilons))
    if not any(are_estimated):
        return problem, settings
    if settings.measure == STATIONARITY:
        settings = replace(settings, tol=settings.tol / probing.SLACK**0.5)
    return replace(problem, offset_ratio=problem.offset_ratio * probing.SLACK), settings


def why_formulas_fail(nodes: Nodes, settings: Settings) -> str:
    """Return why the steps' formulas, which are those of l1 in float64 on a star, do not hold. Empty if they do."""
    reasons, depth = [], nodes.graph.tree.depth
    if depth > 1:
        reasons.append(f"The tree has {depth} levels, so each step takes up to {depth} rounds.")
    if settings.is_coded:
        reasons.append(
            f"Vectors are coded at about {settings.bits} bits a real entry; the bytes are those that travelled."
        )
    sends_sums = settings.method in ("block", "working-set") or not settings.has_centre
    if settings.ridge and sends_sums and not reasons:
        reasons.append("With a ridge, the certificate has more sums.")
    return " ".join(reasons)


def without_formulas(steps: Sequence[Step]) -> list[Step]:
    """Return the same steps, with no formula for their bytes."""
    return [replace(step, formula="") for step in steps]


def _offset_ratio(problem: Problem, settings: Settings) -> float:
    """Return the largest `offset_ratio` among this rank's blocks, or 1 where the stopping test does not use it.

    It costs a pass over the blocks, so it is found only where stationarity will be tested.
    """
    if settings.intercept or not (settings.measure == STATIONARITY or settings.fits_free_columns_first):
        return 1.0
    return max((offset_ratio(problem.block(each, centred=True)) for each in problem.matrices), default=1.0)
