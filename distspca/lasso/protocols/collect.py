"""The `collect` baseline: all of A goes to the centre, which solves by itself."""

from dataclasses import replace

import numpy as np

from distspca.lasso.model.blocks import Block, Matrix
from distspca.lasso.model.certificate import Sums
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import around_fig5, peak, working_set
from distspca.lasso.protocols.solver import Answer, Family, Solver, wire_for
from distspca.lasso.settings import Settings
from distspca.net.codecs.reals import EXACT
from distspca.net.codecs.vectors import Precision, Rounded
from distspca.net.messages.kinds import INDEX, steps_of
from distspca.net.runtime import runner
from distspca.net.runtime.protocol import Protocol
from distspca.net.runtime.world import World
from distspca.net.state import Stateful
from distspca.protocol import VALUE, Broadcast, Gathered, Node, Step, array, star

_SHARE_OF_TOL = 0.25  # to which a rounded A is solved; the rest is room for the rounding
_MATRIX = Step("setup.matrix", "setup", "A_p itself", "8NK in P; if sparse, 12 an entry and 4 a column")


class DenseBlock(Gathered, step=_MATRIX):
    """A dense A_p, transposed."""

    columns: np.ndarray = array(VALUE, "K_p", "N", codec="matrix")


class SparseBlock(Gathered, step=_MATRIX):
    """A sparse A_p. Column j has `filled[j]` of the values, and `rows` gives the row of each value."""

    values: np.ndarray = array(VALUE, "entries", codec="matrix")
    filled: np.ndarray = array(INDEX, "K_p")
    rows: np.ndarray = array(INDEX, "entries")


class Means(Gathered, step=Step("setup.means", "setup", "exact column means, for the intercept", "8K in P")):
    """The exact column means of A_p, which a rounded A_p does not give."""

    means: np.ndarray = array(VALUE, "K_p")


class SendExactly(Broadcast, step=Step("setup.exactly", "setup", "single precision was not enough", "P x 0")):
    """Asks for A_p again, in float64."""


def _as_message(matrix: Matrix) -> DenseBlock | SparseBlock:
    if isinstance(matrix, np.ndarray):
        return DenseBlock(matrix.T)
    return SparseBlock(matrix.data, np.diff(matrix.indptr), matrix.indices)


async def local_processor(node: Node, block: Block, problem: Problem, settings: Settings) -> None:
    """Send A_p to the centre.

    In float64 that one message is all. A rounded A certifies nothing, so the processor then stays to check each answer.
    """
    block.norms  # noqa: B018 (finding them checks the block)
    matrix = problem.block(node.index, centred=False).matrix if block.centred else block.matrix
    if not settings.is_coded:
        await node.reply(_as_message(matrix))
        return
    precision = Precision(settings.bits)
    node.use_codecs({"matrix": lambda peer: Rounded(precision)})
    await node.reply(_as_message(matrix))
    if block.centred:
        await node.reply(Means(block.means))
    while not await node.is_stopped():
        await peak.local_processor(node, settings.penalty_of(problem, node.index), block.adjoint, lambda: block.norms)
        await around_fig5.answer_finish(node, block)
        if await node.expect(SendExactly):
            precision.bits = EXACT
            await node.reply(_as_message(matrix))


class CentralProcessor(Solver):
    """The centre of `collect`. It holds all of A, and solves by itself."""

    async def open(self) -> None:
        if self.settings.is_coded:
            self.node.use_codecs({"matrix": lambda peer: Rounded(self.precision)})
        self.x, self.is_rounded = self.settings.start(self.problem), self.settings.is_coded
        await self._receive_matrix()
        needs_means = self.is_rounded and self.settings.intercept
        self.means = (await self.node.gather_parts(Means)).means if needs_means else self.block.means

    def state(self) -> dict[str, Stateful]:
        return {}

    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        self.b, self.penalty = b, penalty
        await self.find_scale()

    async def peak_of(self, residual: np.ndarray) -> float:
        if self.is_rounded:
            return await peak.central_processor(self.node, residual, is_coded=False)
        return self.penalty.peak(self.block.adjoint(residual))

    async def solve(self, test: StoppingTest) -> Answer:
        """Solve on the matrix that is held. If it is rounded and the answer fails, fetch it exactly and go on."""
        if self.is_rounded:
            if (answer := await self._solve_rounded(test)) is not None:
                return answer
            self.node.broadcast(SendExactly())
            self.is_rounded = False
            await self._receive_matrix()
        self.precision.bits = EXACT
        return self._solve_alone(test)

    def close(self) -> None:
        if self.settings.is_coded:
            super().close()

    async def _solve_rounded(self, test: StoppingTest) -> Answer | None:
        """Solve on the rounded A. Return the answer, or None if the true A does not bear it out."""
        limits = test.monitor.limits
        test.monitor.limits = replace(limits, tol=_SHARE_OF_TOL * limits.tol)
        answer = self._solve_alone(test)
        test.monitor.limits = limits
        residual, gradient = await around_fig5.ask_finish(self.node, answer.x, self.b, self.problem.parts)
        status = test.check(residual, Sums.of(self.penalty, answer.x, gradient, self.block.norms))
        return None if status is None else Answer(status, answer.x, residual, self.means @ answer.x)

    async def _receive_matrix(self) -> None:
        """Gather every A_p, and join them as the one block of a problem that this node holds."""
        problem = self.problem
        matrix: Matrix
        if problem.is_sparse:
            from scipy.sparse import csc_array

            widths = {p: {"K_p": part.stop - part.start} for p, part in enumerate(problem.parts)}
            blocks = await self.node.gather(SparseBlock, sizes=widths)
            values = np.concatenate([each.values for each in blocks.values()])
            rows = np.concatenate([each.rows for each in blocks.values()])
            starts = np.concatenate([[0], *(each.filled for each in blocks.values())]).cumsum()
            matrix = csc_array((values, rows, starts), shape=(problem.rows, problem.columns))
        else:
            dense_blocks = await self.node.gather(DenseBlock)
            matrix = np.concatenate([each.columns for each in dense_blocks.values()]).T
        self.whole = replace(problem, edges=[0, problem.columns], matrices={0: matrix})
        self.block = self.whole.block(0, self.settings.intercept)

    def _solve_alone(self, test: StoppingTest) -> Answer:
        """Solve by `working-set` inside this node. Its messages never leave the node, so none is counted."""
        problem = self.whole
        settings = replace(self.settings, method="working-set", bits=EXACT, warm_start=self.x)

        async def program(node: Node) -> Answer | None:
            if node.index != node.lead:
                await working_set.local_processor(node, self.block, problem, settings)
                return None
            solver = working_set.CentralProcessor(node, problem, settings)
            await solver.pose(self.b, self.penalty)
            answer = await solver.solve(test)
            solver.close()
            return answer

        protocol = Protocol(star(1), steps_of(*working_set.FAMILY.messages), program, wire_for(problem, settings))
        answer = runner.run(protocol, World()).returned[1]
        assert answer is not None
        self.x = answer.x
        return answer


def _formula(problem: Problem) -> str:
    return f"Collect: P = {len(problem.processors):,} messages and 1 round, however many iterations the centre takes"


_MESSAGES = (DenseBlock, Means, peak.Target, peak.Peak, SendExactly, *around_fig5.FINISH)
FAMILY = Family(_MESSAGES, _formula, local_processor, CentralProcessor)
