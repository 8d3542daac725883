"""The `working-set` method on few bits. The columns travel on a grid, and residuals and products as changes.

Coarse columns limit what one update gains, never the answer, since each update starts from the true gradient.
"""

from dataclasses import replace

import numpy as np

from distspca.lasso.model.blocks import Block
from distspca.lasso.model.certificate import CodedResidual
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import coding, peak, working_set
from distspca.lasso.protocols.solver import Answer
from distspca.lasso.settings import Settings
from distspca.lasso.working_set.centre import Candidates
from distspca.lasso.working_set.messages import (
    Admission,
    Nonzeros,
    Product,
    Report,
    Residual,
    WarmNonzeros,
    WarmProduct,
)
from distspca.lasso.working_set.scanner import make_scanner
from distspca.net.codecs.reals import EXACT, SINGLE
from distspca.net.codecs.vectors import Precision
from distspca.net.node import Node
from distspca.net.state import State, Stateful, stored

_SLOW = 0.15  # an update should leave less than this share of the best response's move on the columns held
_MORE_BITS = 4


class _LastProduct(State):
    error: float = stored("error", default=0.0)


async def local_processor(node: Node, block: Block, problem: Problem, settings: Settings) -> None:
    scanner, penalty = make_scanner(block, problem.dtype), settings.penalty_of(problem, node.index)
    last, precision = _LastProduct(), Precision(settings.bits)
    node.use_codecs(coding.for_working_set(problem, precision))
    while True:
        await peak.local_processor(node, penalty, scanner.whole_gradient, lambda: scanner.norms)
        if start := await node.expect(WarmNonzeros):
            await node.reply(WarmProduct(*scanner.multiply(start.numbers, start.values)))
        node.keep(scanner=scanner, product=last)

        while w11 := await node.expect(Residual):  # W1.1
            penalty.strength, penalty.scale = w11.mu, 1.0
            scanner.scan(w11.residual, penalty.thresholds)
            await node.reply(scanner.report(penalty, w11.quota, last.error))  # W1.2
            if w21 := await node.expect(Admission):  # W2.1
                precision.bits = w21.bits
                await node.reply(scanner.extract(w21.numbers))  # W2.2
            if w31 := await node.expect(Nonzeros):  # W3.1
                sent, arrived = await node.reply_and_compare(Product(*scanner.multiply(w31.numbers, w31.values)))
                last.error = float(np.linalg.norm(sent.product - arrived.product))

        if await node.is_stopped():
            return


class _Coding(State):
    """The residual is within `old_error`, plus `step` times the error of the last product, of A x - b."""

    old_error: float = stored("old_error", default=0.0)
    step: float = stored("step", default=0.0)
    squared_move: float = stored("squared_move", default=np.inf)  # before the last update


class CentralProcessor(working_set.CentralProcessor):
    async def open(self) -> None:
        self.node.use_codecs(coding.for_working_set(self.problem, self.precision))

    def state(self) -> dict[str, Stateful]:
        return super().state() | {"coding": self.coding}

    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        await super().pose(b, penalty)
        self.coding = _Coding()

    async def solve(self, test: StoppingTest) -> Answer:
        node, at = self.node, self.at
        while self.precision.bits < EXACT:
            node.begin_iteration()
            decoded = node.broadcast(Residual(at.residual, self.penalty.mu, self.quota())).residual  # W1.1
            reports = list((await node.gather(Report)).values())  # W1.2
            candidates = Candidates.of(reports, self.problem, at.x, self.penalty)
            error = self.coding.old_error + self.coding.step * sum(report.error for report in reports)
            status = test.check_coded(CodedResidual(at.residual, decoded, error), candidates.sums, at.x)
            if status is not None and (status != "converged" or test.is_proof_when_coded):
                if status != "converged" and error:  # no small gap bounds the error of the estimated objective
                    await self._rebuild_residual()
                    test.correct_objective(at.residual)
                return Answer(status, at.x, at.residual, np.asarray(at.offset).item())
            if status is not None or (at.is_idle(candidates.sums, test.certificate) and test.monitor.may_stall):
                await self._go_exact(drops_columns=status is None)
                break
            self._refine_if_slow(candidates)
            step = await self.update(candidates, test, error)
            self.coding.old_error, self.coding.step = (1 - step) * error, step
        return await super().solve(test)

    def owners_of_nonzeros(self, x: np.ndarray) -> dict[int, np.ndarray]:
        """All are asked, so that each knows the error of what it has last sent."""
        return dict.fromkeys(self.problem.processors, np.zeros(0, int)) | super().owners_of_nonzeros(x)

    def _refine_if_slow(self, candidates: Candidates) -> None:
        """Coarse columns are to blame when little is gained on the columns held. Those in use come again, finer."""
        coding = self.coding
        left = float(candidates.gains[candidates.places_of(self.store.numbers)].sum())
        if left > _SLOW**2 * coding.squared_move and self.precision.bits < SINGLE:
            self.precision.refine(_MORE_BITS)
            self.store.retain(np.zeros(0, int))
        coding.squared_move = candidates.sums.squared_move

    async def _go_exact(self, drops_columns: bool) -> None:
        """Where a coded residual proves nothing, or no longer helps, the run ends in double precision."""
        at, self.precision.bits = self.at, EXACT
        if drops_columns:
            self.store.retain(np.zeros(0, int))
        await self._rebuild_residual()
        at.idle_rounds, at.best = 0, [np.inf, np.inf]

    async def _rebuild_residual(self) -> None:
        rebuilt = await self.iterate_at(self.at.x, WarmNonzeros, WarmProduct)
        self.at.residual, self.at.offset = rebuilt.residual, rebuilt.offset


FAMILY = replace(working_set.FAMILY, local_program=local_processor, solver=CentralProcessor)
