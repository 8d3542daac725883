"""Gives each node of a LASSO run its program."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import numpy as np

from distspca.lasso.model.problem import Problem
from distspca.lasso.protocols import around_fig5, baselines, fig5_coded, mesh
from distspca.lasso.protocols.solver import Family, Solver, wire_for
from distspca.lasso.settings import Settings
from distspca.net.graph import Tree
from distspca.net.link import Link
from distspca.net.network import Network

T = TypeVar("T")


def family_of(settings: Settings) -> Family:
    """The method's protocol. Some are imported only here, so that a Fig. 5 run never loads Numba."""
    if settings.method == "working-set":
        from distspca.lasso.protocols import working_set, working_set_coded

        return working_set_coded.FAMILY if settings.is_coded else working_set.FAMILY
    if settings.method == "block":
        from distspca.lasso.protocols import block, block_coded

        return block_coded.FAMILY if settings.is_coded else block.FAMILY
    if settings.method == "collect":
        from distspca.lasso.protocols import collect

        return collect.FAMILY
    if settings.method in baselines.METHODS:
        return baselines.ADMM_FAMILY if settings.method == "admm" else baselines.FAMILY
    if not settings.has_centre:
        return mesh.FAMILY
    return fig5_coded.FAMILY if settings.is_coded else around_fig5.FAMILY


class Nodes:
    """What the nodes of one run have in common."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.family = family_of(settings)
        self.wire = wire_for(problem, settings)
        # In a mesh the last processor leads, and the tree serves only to bring it the answer.
        self.tree = Tree(len(problem.processors) - (not settings.has_centre), settings.fan_out)

    def network(self, link: Link) -> Network:
        return Network(link, self.wire, self.tree)

    def decides(self, link: Link) -> bool:
        """Whether this node has a `Solver`, or is a local processor."""
        return link.node == link.lead or self.family.local_program is None

    def serve(self, link: Link, problem: Problem, settings: Settings) -> Awaitable[np.ndarray | None]:
        """A local processor's program. Returns the x_p that it has kept, if any."""
        assert self.family.local_program is not None
        block = problem.block(link.node, settings.intercept)
        return self.family.local_program(self.network(link), block, problem, settings)

    async def drive(self, link: Link, problem: Problem, settings: Settings, by: Callable[[Solver], Awaitable[T]]) -> T:
        """Open this node's solver, and put `by` in charge of it."""
        solver = self.family.solver(self.network(link), problem, settings)
        await solver.open()
        outcome = await by(solver)
        solver.close()
        return outcome
