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
    """The maximum of |A_p^H b| / w over a node's penalised columns."""

    peak: float = number()


class WarmProduct(Message, step=Step("setup.product", "setup", "A_p x_p of a warm start", "P(P - 1) x 8N")):
    """A_p x_p in float64, from which every node forms the first residual."""

    product: np.ndarray = array(VALUE, "N")


class Share(Message, step=Step("M1", "iterate", "A_p (B x_p - x_p), its slope and six sums", "P(P - 1) x 8(N + 7)")):
    """One node's terms of the line search (50) and of the certificate."""

    product: np.ndarray = array(VALUE, "N", codec="product")
    slope: float = number(codec="number")
    sums: Sums = record(Sums, ALL_SUMS, codec="sums")
    is_interrupted: float = number(when="interrupted")  # only the lead can know, and it must tell the others


class FinalProduct(
    WarmProduct, step=Step("finish.product", "finish", "A_p x_p of the x to be returned", "P(P - 1) x 8N")
):
    """A_p x_p in float64, from which every node rebuilds the residual."""


class FinalSums(Message, step=Step("finish.sums", "finish", "the sums that certify it", "P(P - 1) x 48")):
    """A node's part of the certificate, taken at the rebuilt residual."""

    sums: Sums = record(Sums, ALL_SUMS)


class Solution(
    Gathered, step=Step("finish.solution", "finish", "x_p, to the node that reports", "(P - 1) x 8(K_p + 1)")
):
    """A node's x_p, and its part of the mean of A x before centring."""

    x: np.ndarray = array(VALUE, "K_p", codec="solution")
    offset: complex = number(VALUE)


class _Iterate(State):
    """A node's x_p (K_p,), its copy of the residual A x - b (N,), and the last step size."""

    x: np.ndarray = stored("own")
    residual: np.ndarray = stored("residual")
    step: float | None = stored("step", default=None)


class Peer(Solver):
    """The program of every node. All add the same numbers in the same order, so all take the same decisions."""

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
        peaks = await self.node.exchange(own)
        return float(np.max([each.peak for each in peaks.values()]))

    async def solve(self, test: StoppingTest) -> Answer:
        status = await update_until_verified(
            lambda: self._update_until_stopped(test), lambda claim: self._verify(*claim, test)
        )
        own = Solution(self.at.x, self.block.means @ self.at.x)
        if self.node.index != self.node.lead:
            await self.node.reply(own)
            return Answer(status, self.problem.embed(self.node.index, own.x), self.at.residual, own.offset)
        solutions = await self.node.gather(Solution)
        solutions[self.node.index] = own
        x = np.concatenate([each.x for each in solutions.values()])
        return Answer(status, x, self.at.residual, sum(each.offset for each in solutions.values()))

    def close(self) -> None:
        """Send nothing, since every node has seen the end for itself."""

    async def _update_until_stopped(self, test: StoppingTest) -> tuple[Status, np.ndarray]:
        """Make updates. Return the status that the stopping test claims, and this node's last gradient (K_p,)."""
        at, penalty, monitor = self.at, self._own_penalty(), test.monitor
        while True:
            self.node.begin_iteration()
            gradient = self.block.adjoint(at.residual)
            linearised = penalty.linearised(at.x, gradient)
            direction = penalty.best_response(at.x, linearised, self.norms) - at.x  # (48), (49)
            own_sums = Sums.of(penalty, at.x, gradient, self.norms, direction)
            if self.reset.is_due:  # with few bits: this update sends the coding errors alone
                direction = np.zeros_like(direction)
            own_product = self.error.added_to(self.block.apply(direction))
            own = Share(own_product, penalty.slope(at.x, linearised, direction), own_sums, monitor.interrupted)
            shares = await self.node.exchange(own)  # M1

            product = reduce(np.add, (share.product for share in shares.values()))  # (52a)
            slope = sum(share.slope for share in shares.values())
            sums = Sums.combine(share.sums for share in shares.values())
            status = test.check(at.residual, sums)
            # Even at the last iterate, because a finished run's counts must not hold that flag.
            if shares[self.node.lead].is_interrupted:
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
        """Return the step size: the rule's, 0 if the product is mostly coding error, or 1 to reset that error."""
        if self.reset.is_due:
            self.reset.record_reset()
            return 1.0
        if self.reset.finds_error(curvature, sums.squared_move, self.problem.columns, self.precision.bits):
            return 0.0
        self.at.step = await self.settings.rule.choose(quadratic_line(slope, curvature, self.at.step, updates))
        return self.at.step

    async def _verify(self, claimed: Status, gradient: np.ndarray, test: StoppingTest) -> Status | None:
        """Certify the x that would be returned. Return the verdict, or None if the updates are to go on from there."""
        at, penalty = self.at, self._own_penalty()
        if claimed == "interrupted" or test.monitor.diverged:
            return claimed
        if test.wants_zeros(claimed):
            at.x = penalty.cleared(at.x, gradient, self.norms)
        await self._rebuild_residual(FinalProduct)
        own = FinalSums(Sums.of(penalty, at.x, self.block.adjoint(at.residual), self.norms))
        heard = await self.node.exchange(own)
        sums = Sums.combine(each.sums for each in heard.values())
        return test.confirm(claimed, at.residual, sums, self.precision)

    async def _rebuild_residual(self, kind: type[WarmProduct]) -> None:
        """Exchange every A_p x_p in float64, as messages of this kind, and form the residual from them."""
        shares = await self.node.exchange(kind(self.block.apply(self.at.x)))
        self.at.residual = reduce(np.add, (share.product for share in shares.values())) - self.b
        self.error.clear()

    def _own_penalty(self) -> Penalty:
        return self.penalty.restricted(self.problem.parts[self.node.index])


def _formula(problem: Problem) -> str:
    pairs = len(problem.processors) * (len(problem.processors) - 1)
    volume = pairs * (problem.dtype.itemsize * problem.rows + 8 * (SUMS + 1))
    return f"Mesh: an update is P(P - 1) = {pairs:,} messages, {volume:,} bytes and 1 round"


FAMILY = Family((Peak, WarmProduct, Share, FinalProduct, FinalSums, Solution), _formula, None, Peer)
