"""STELA without a central processor (footnote 3 of the paper): each keeps its x_p and a copy of the residual."""

from functools import reduce

import numpy as np

from distspca.core.result import Status
from distspca.core.steps import quadratic_line
from distspca.core.vectors import inner
from distspca.core.verdicts import update_until_verified
from distspca.lasso.model.certificate import ALL_SUMS, SUMS, Sums
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import coding
from distspca.lasso.protocols.solver import Answer, Family, Solver
from distspca.lasso.settings import Settings
from distspca.protocol import VALUE, Gathered, Message, Node, State, Step, array, number, record, stored


class Peak(Message, step=Step("setup.peak", "setup", "max |A_p^T b|, for a mu given as a ratio", "P(P - 1) x 8")):
    peak: float = number()


class WarmProduct(Message, step=Step("setup.product", "setup", "A_p x_p of a warm start", "P(P - 1) x 8N")):
    product: np.ndarray = array(VALUE, "N")


class Share(Message, step=Step("M1", "iterate", "A_p (B x_p - x_p), its slope and six sums", "P(P - 1) x 8(N + 7)")):
    product: np.ndarray = array(VALUE, "N", codec="product")
    slope: float = number(codec="number")
    sums: Sums = record(Sums, ALL_SUMS, codec="sums")
    is_interrupted: float = number(when="interrupted")  # only the lead can know, and it must tell the others


class FinalProduct(
    WarmProduct, step=Step("finish.product", "finish", "A_p x_p of the x to be returned", "P(P - 1) x 8N")
):
    pass


class FinalSums(Message, step=Step("finish.sums", "finish", "the sums that certify it", "P(P - 1) x 48")):
    sums: Sums = record(Sums, ALL_SUMS)


class Solution(
    Gathered, step=Step("finish.solution", "finish", "x_p, to the node that reports", "(P - 1) x 8(K_p + 1)")
):
    x: np.ndarray = array(VALUE, "K_p", codec="solution")
    offset: complex = number(VALUE)


class _Iterate(State):
    x: np.ndarray = stored("own")  # x_p
    residual: np.ndarray = stored("residual")
    step: float | None = stored("step", default=None)


class Peer(Solver):
    """Every node runs this. They add the same numbers in the same order, so they all take the same decisions."""

    def __init__(self, node: Node, problem: Problem, settings: Settings) -> None:
        super().__init__(node, problem, settings)
        self.block = problem.block(node.index, settings.intercept)
        self.norms = self.block.norms
        self.at = _Iterate(settings.start(problem, problem.parts[node.index]), self.b)
        self.is_warm = settings.warm_start is not None
        self.error, self.reset = coding.ErrorFeedback(), coding.CurvatureTest()
        if settings.is_coded:
            node.use_codecs(coding.common(problem, self.precision))

    def state(self) -> dict[str, State]:
        return {"iterate": self.at, "error": self.error, "watch": self.reset}

    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        self.b, self.penalty, self.at.residual = b, penalty, -b
        await self.find_scale()
        if self.is_warm:
            await self._rebuild_residual(WarmProduct)
        self.is_warm = True

    async def peak_of(self, residual: np.ndarray) -> float:
        own = Peak(self._own_penalty().peak(self.block.adjoint(residual)))
        return float(np.max([each.peak for each in (await self.node.exchange(own)).values()]))

    async def solve(self, test: StoppingTest) -> Answer:
        status = await update_until_verified(
            lambda: self._update_until_stopped(test), lambda claim: self._verify(*claim, test)
        )
        own = Solution(self.at.x, self.block.means @ self.at.x)
        if self.node.index != self.node.lead:
            await self.node.reply(own)
            return Answer(status, self.problem.embed(self.node.index, own.x), self.at.residual, own.offset)
        parts = [*(await self.node.gather(Solution)).values(), own]
        x = np.concatenate([part.x for part in parts])
        return Answer(status, x, self.at.residual, sum(part.offset for part in parts))

    def close(self) -> None:
        """All have seen the end for themselves."""

    async def _update_until_stopped(self, test: StoppingTest) -> tuple[Status, np.ndarray]:
        """Also returns this node's part of the last gradient."""
        at, penalty, monitor = self.at, self._own_penalty(), test.monitor
        while True:
            self.node.begin_iteration()
            gradient = self.block.adjoint(at.residual)
            linearised = penalty.linearised(at.x, gradient)
            direction = penalty.best_response(at.x, linearised, self.norms) - at.x  # (48), (49)
            if self.reset.is_due:  # with few bits: this update sends the coding errors alone
                direction = np.zeros_like(direction)
            own_sums = Sums.of(penalty, at.x, gradient, self.norms)
            own_product = self.error.added_to(self.block.apply(direction))
            own = Share(own_product, penalty.slope(at.x, linearised, direction), own_sums, monitor.interrupted)
            shares = list((await self.node.exchange(own)).values())  # M1

            product = reduce(np.add, (share.product for share in shares))  # (52a)
            slope = sum(share.slope for share in shares)
            sums = Sums.combine(share.sums for share in shares)
            status = test.check(at.residual, sums)
            if shares[-1].is_interrupted:  # even at the last iterate: a finished run's counts must not hold that flag
                status = "interrupted"
            elif status == "interrupted":  # a signal that came after the lead's share waits for its next one
                status = None
            if status is None and monitor.may_stall and slope >= 0 and not self.reset.is_due:
                status = "stalled"
            if status is not None:
                return status, gradient

            step = await self._choose_step(slope, inner(product, product), sums, monitor.updates)  # (50)
            at.x = at.x + step * direction
            at.residual = at.residual + step * product  # (51)
            if self.settings.is_coded:
                self.error.record(own_product, shares[self.node.index].product)
                self.error.move(step)
            monitor.count_update()

    async def _choose_step(self, slope: float, curvature: float, sums: Sums, updates: int) -> float:
        if self.reset.is_due:
            self.reset.record_reset()
            return 1.0
        if self.reset.finds_error(curvature, sums.squared_move, self.problem.columns, self.precision.bits):
            return 0.0
        self.at.step = await self.settings.rule.choose(quadratic_line(slope, curvature, self.at.step, updates))
        return self.at.step

    async def _verify(self, claimed: Status, gradient: np.ndarray, test: StoppingTest) -> Status | None:
        at, penalty = self.at, self._own_penalty()
        if claimed == "interrupted" or test.monitor.diverged:
            return claimed
        if test.wants_zeros(claimed):
            at.x = penalty.cleared(at.x, gradient, self.norms)
        await self._rebuild_residual(FinalProduct)
        own = FinalSums(Sums.of(penalty, at.x, self.block.adjoint(at.residual), self.norms))
        sums = Sums.combine(each.sums for each in (await self.node.exchange(own)).values())
        return test.confirm(claimed, at.residual, sums, self.precision)

    async def _rebuild_residual(self, kind: type[WarmProduct]) -> None:
        shares = (await self.node.exchange(kind(self.block.apply(self.at.x)))).values()
        self.at.residual = reduce(np.add, (share.product for share in shares)) - self.b
        self.error.clear()

    def _own_penalty(self) -> Penalty:
        return self.penalty.restricted(self.problem.parts[self.node.index])


def _formula(problem: Problem) -> str:
    pairs = len(problem.processors) * (len(problem.processors) - 1)
    volume = pairs * (problem.dtype.itemsize * problem.rows + 8 * (SUMS + 1))
    return f"Mesh: an update is P(P - 1) = {pairs:,} messages, {volume:,} bytes and 1 round"


FAMILY = Family((Peak, WarmProduct, Share, FinalProduct, FinalSums, Solution), _formula, None, Peer)
