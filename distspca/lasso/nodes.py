"""Gives each node of a LASSO run its program."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import numpy as np

from distspca.lasso.model.problem import Problem
from distspca.lasso.protocols import around_fig5, baselines, fig5_coded, mesh
from distspca.lasso.protocols.solver import Family, Solver, wire_for
from distspca.lasso.settings import Settings
from distspca.protocol import Node, complete, star, tree

T = TypeVar("T")


def family_of(settings: Settings) -> Family:
    """Return the method's protocol. Some are imported only here, so that a Fig. 5 run never loads Numba."""
    if settings.method == "working-set":
        from distspca.lasso.protocols import working_set

        return working_set.FAMILY
    if settings.method == "block":
        from distspca.lasso.protocols import block

        return block.FAMILY
    if settings.method == "collect":
        from distspca.lasso.protocols import collect

        return collect.FAMILY
    if settings.method in baselines.METHODS:
        return baselines.ADMM_FAMILY if settings.method == "admm" else baselines.FAMILY
    if not settings.has_centre:
        return mesh.FAMILY
    return fig5_coded.FAMILY if settings.is_coded else around_fig5.FAMILY


class Nodes:
    """What the nodes of one run have in common: the protocol, the sizes of its messages, and the graph."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.family = family_of(settings)
        self.wire = wire_for(problem, settings)
        count = len(problem.processors)
        if not settings.has_centre:
            self.graph = complete(count)
        else:
            self.graph = star(count) if settings.fan_out is None else tree(count, settings.fan_out)

    def decides(self, node: Node) -> bool:
        """Return whether this node has a `Solver`. If not, it is a local processor."""
        return node.index == node.lead or self.family.local_program is None

    def serve(self, node: Node, problem: Problem, settings: Settings) -> Awaitable[np.ndarray | None]:
        """Run a local processor's program. Return the x_p (K_p,) that it has kept, if any."""
        assert self.family.local_program is not None
        block = problem.block(node.index, settings.intercept)
        return self.family.local_program(node, block, problem, settings)

    async def drive(self, node: Node, problem: Problem, settings: Settings, by: Callable[[Solver], Awaitable[T]]) -> T:
        """Open this node's solver, call `by` with it, and close it. Return what `by` returns."""
        solver = self.family.solver(node, problem, settings)
        await solver.open()
        outcome = await by(solver)
        solver.close()
        return outcome
