"""The `block` method: each processor keeps its x_p and sweeps its own columns. Only N-vectors travel.

On few bits the residual travels by differential quantisation, and the products with error feedback. A float64 finish
would undo most of that saving, so the duality gap is then proved from the coded residual itself.
In float64 the coding error is zero, and the loops are the same.
"""

from math import sqrt

import numpy as np

from distspca.core.result import Status
from distspca.core.vectors import inner
from distspca.core.verdicts import update_until_verified
from distspca.lasso.methods.momentum import Momentum
from distspca.lasso.methods.sweeper import Sweeper
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.certificate import ALL_SUMS, SUMS, CodedResidual, Sums
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import coding, peak
from distspca.lasso.protocols.solver import Answer, Family, Solver
from distspca.lasso.settings import Settings
from distspca.net.codecs.small import shortened
from distspca.net.codecs.vectors import Precision
from distspca.net.state import Stateful
from distspca.protocol import VALUE, Broadcast, Gathered, Node, State, Step, Stop, Summed, array, number, record, stored

_MOSTLY_ERROR = 0.5  # the coding errors' share of the products' lengths; at 3 bits a sixth is usual
_SHORT_STEP = 0.5  # a step removes that share of the coding error, so a longer one at least halves it without help
_BLOCKED_STEP = 0.01  # the run all but stands still, which the error of a single processor can cause
_FAILED_CODED_PROOFS = 3  # a coded proof is cheap, so it may fail this often before the exact residual is sent


class Mu(Broadcast, step=Step("setup.mu", "setup", "mu", "P x 8")):
    """The weight of the penalty. It begins each problem."""

    mu: float = number()


class WarmProduct(Summed, step=Step("setup.product", "setup", "A_p x_p of a warm start, else nothing", "P x 8N or 0")):
    """A_p x_p at the start of a problem. It is empty if x_p is zero."""

    product: np.ndarray = array(VALUE, "N", when="warm")

    def plus(self, other: "WarmProduct") -> "WarmProduct":
        if self.product.size and other.product.size:
            return WarmProduct(self.product + other.product)
        return self if self.product.size else other


_B1 = Step("B1", "iterate", "residual, last step, momentum and curvature scale", "P x 8(N + 4)")


class Orders(Broadcast, step=_B1, opens_iteration=True):
    """The residual, and the numbers with which a processor makes the last move and finds its next direction.

    The last move was `share` (beta v + `step_size` D), with the beta and D of the update before; see `Momentum`.
    """

    residual: np.ndarray = array(VALUE, "N", codec="residual")
    step_size: float = number(codec="number")
    share: float = number(codec="number")
    beta: float = number(codec="number")
    curvature_scale: float = number(codec="number")
    resets_error: int = number("u1", when="coded", default=0)  # see `ErrorReset`


class Proposal(Summed, step=Step("B2", "iterate", "A_p D_p, two slopes and six sums", "P x 8(N + 8)")):
    """A processor's `Sweep`, and the sums that certify its x_p. Those of several processors add up."""

    product: np.ndarray = array(VALUE, "N", codec="product")
    slope_to_y: float = number(codec="number")
    slope_from_y: float = number(codec="number")
    sums: Sums = record(Sums, ALL_SUMS, codec="sums")
    error: float = number(when="coded", codec="number", default=0.0)  # the length of the `ErrorFeedback`
    # The sum of |A_p D_p|^2. One processor's follows from its product, and does not travel.
    summed_curvature: float = number(when="summed", codec="number", default=0.0)

    @property
    def separate_curvature(self) -> float:
        """The sum of |A_p D_p|^2 over the processors whose proposals this adds up."""
        return self.summed_curvature or inner(self.product, self.product)

    def plus(self, other: "Proposal") -> "Proposal":
        return Proposal(
            self.product + other.product,
            self.slope_to_y + other.slope_to_y,
            self.slope_from_y + other.slope_from_y,
            self.sums.plus(other.sums),
            self.error + other.error,
            self.separate_curvature + other.separate_curvature,
        )


class Certify(Broadcast, step=Step("finish.certify", "finish", "clear decayed entries, and report on that x")):
    """Asks for a proof from the coded residual, in place of the exact finish that `Clear` begins."""


class Evidence(Summed, step=Step("finish.evidence", "finish", "its sums, and the length of the coding error")):
    """What the centre needs to bound the duality gap from the coded residual."""

    sums: Sums = record(Sums, ALL_SUMS)
    error: float = number()

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(self.sums.plus(other.sums), self.error + other.error)


class Deliver(Broadcast, step=Step("finish.deliver", "finish", "that x is certified: send it")):
    """Asks for the `Solution`, once the proof from the coded residual has succeeded."""


class Clear(Broadcast, step=Step("finish.clear", "finish", "whether to clear decayed entries", "P x 8")):
    """Begins the exact finish, and says whether to set to zero the entries that only decay."""

    clears: int = number("i8")


class FinalProduct(Summed, step=Step("finish.product", "finish", "A_p x_p of the x to be returned", "P x 8N")):
    """A_p x_p in float64, from which the centre rebuilds the residual."""

    product: np.ndarray = array(VALUE, "N")


class FinalResidual(Broadcast, step=Step("finish.residual", "finish", "the rebuilt residual", "P x 8N")):
    """The rebuilt residual A x - b, in float64."""

    residual: np.ndarray = array(VALUE, "N")


class Solution(Gathered, step=Step("finish.solution", "finish", "x_p and the sums that certify it", "8(K + 7P) in P")):
    """A processor's x_p, its part of the mean of A x before centring, and the sums that certify x_p."""

    x: np.ndarray = array(VALUE, "K_p", codec="solution")
    offset: complex = number(VALUE)
    sums: Sums = record(Sums, ALL_SUMS)


async def local_processor(node: Node, A_p: Block, problem: Problem, settings: Settings) -> np.ndarray:
    """Run a local processor, which holds A_p (N, K_p) and x_p (K_p,). Return x_p when the centre says stop.

    The outer loop runs again for each further mu, and when a certificate has failed.
    """
    penalty, is_coded = settings.penalty_of(problem, node.index), settings.is_coded
    sweeper = Sweeper(A_p, settings.start(problem, problem.parts[node.index]), penalty)
    at, error = sweeper.at, coding.ErrorFeedback()
    state: dict[str, Stateful] = {"sweeper": at}
    if is_coded:
        node.use_codecs(coding.common(problem, Precision(settings.bits)))
        state["error"] = error
    while True:
        await peak.local_processor(node, penalty, A_p.adjoint, lambda: A_p.norms)
        if posed := await node.expect(Mu):
            penalty.strength, penalty.scale = posed.mu, 1.0
            await node.reply(WarmProduct(A_p.apply(at.x) if at.x.any() else np.zeros(0)))
            error.clear()
        node.keep(**state)

        while b1 := await node.expect(Orders):  # B1
            sweeper.move(b1.step_size, b1.share, b1.beta)
            sweeper.take_residual(b1.residual)
            sweep = sweeper.zero_direction() if b1.resets_error else sweeper.sweep(b1.beta, b1.curvature_scale)
            if is_coded:
                error.move(b1.step_size, b1.share, b1.beta)
                proposal = Proposal(error.added_to(sweep.product), *sweep[1:], sweeper.sums(), error.length)
                sent, arrived = await node.reply_and_compare(proposal)  # B2
                error.record(sent.product, arrived.product)
            else:
                await node.reply(Proposal(*sweep, sweeper.sums()))  # B2

        await _answer_finish(node, sweeper, error)
        if await node.is_stopped():
            return at.x


async def _answer_finish(node: Node, sweeper: Sweeper, error: coding.ErrorFeedback) -> None:
    """Take a local processor's part in verifying a verdict: from the coded residual, the exact one, or both in turn."""
    A_p, at = sweeper.block, sweeper.at
    if await node.expect(Certify):
        before = at.x
        sweeper.clear()
        error.of_x = error.of_x + A_p.apply(at.x - before)
        await node.reply(Evidence(sweeper.sums(), error.length))
    if finish := await node.expect(Clear):
        if finish.clears:
            sweeper.clear()
        await node.reply(FinalProduct(A_p.apply(at.x)))
        error.clear()
    if rebuilt := await node.expect(FinalResidual):
        sweeper.take_residual(rebuilt.residual)
    if rebuilt or await node.expect(Deliver):
        await node.reply(Solution(at.x, A_p.means @ at.x, sweeper.sums()))


class _Iterate(State):
    """The centre's residual A x - b (N,), and the step and share of the move that the processors have yet to make."""

    residual: np.ndarray = stored("residual")
    step: float = stored("step", default=0.0)
    share: float = stored("share", default=0.0)


class _ShortMomentum(Momentum):
    """Momentum whose numbers are rounded to the four bytes in which they travel on few bits."""

    def as_sent(self, number: float) -> float:
        return shortened(number)


class CentralProcessor(Solver):
    """The centre of `block`. It holds the residual and searches the line, and sees x only at the end."""

    async def open(self) -> None:
        self.reset = coding.ErrorReset()
        if self.settings.is_coded:
            self.node.use_codecs(coding.common(self.problem, self.precision))

    def state(self) -> dict[str, Stateful]:
        state: dict[str, Stateful] = {"iterate": self.at, "momentum": self.momentum}
        if self.settings.is_coded:
            state["debt"] = self.reset
        return state

    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        self.b, self.penalty = b, penalty
        await self.find_scale()
        self.node.broadcast(Mu(penalty.mu))
        product = (await self.node.sum(WarmProduct)).product
        self.at = _Iterate(product - b if product.size else -b)
        self.momentum = _ShortMomentum() if self.settings.is_coded else Momentum()

    async def exact_residual(self) -> np.ndarray | None:
        if not self.settings.is_coded:
            return None
        await self.pose(self.b, self.penalty)  # as for a warm start
        return self.at.residual

    async def solve(self, test: StoppingTest) -> Answer:
        return await update_until_verified(
            lambda: self._update_until_stopped(test), lambda claimed: self._verify(claimed, test)
        )

    async def _update_until_stopped(self, test: StoppingTest) -> Status:
        """Make updates, and return the status that the stopping test claims."""
        node, at, momentum, reset, is_coded = self.node, self.at, self.momentum, self.reset, self.settings.is_coded
        while True:
            node.begin_iteration()
            orders = Orders(at.residual, at.step, at.share, momentum.beta, momentum.curvature_scale, reset.is_due)
            self._decoded = node.broadcast(orders).residual  # B1
            total = await node.sum(Proposal)  # B2
            if is_coded:
                status = test.check_coded(CodedResidual(at.residual, self._decoded, total.error), total.sums)
            else:
                status = test.check(at.residual, total.sums)
            if status is not None:
                return status

            if reset.is_due:  # the product is the coding error alone: add it whole
                at.residual, at.step, at.share = at.residual + total.product, 1.0, 1.0
                reset.is_due = False
            elif total.slope_from_y >= 0 and momentum.streak == 0 and not total.error and test.monitor.may_stall:
                return "stalled"
            else:
                self._move(total)
                if total.error and self._is_held_back_by_error(total):
                    reset.is_due, momentum.streak = True, 0
            test.monitor.count_update()

    def _move(self, total: Proposal) -> None:
        """Search the line, and move the residual. The processors move x when they hear of it."""
        at, momentum = self.at, self.momentum
        at.step, at.share, moved = momentum.choose(
            total.slope_to_y, total.slope_from_y, total.product, self.penalty.positive
        )
        momentum.adapt_curvature_scale(inner(total.product, total.product), total.separate_curvature, floor=1.0)
        if inner(total.product, moved) < 0:  # the correction opposes the move: momentum overshot
            momentum.streak = 0
        at.residual = at.residual + moved

    def _is_held_back_by_error(self, total: Proposal) -> bool:
        """Return whether the last step was short, and the products were mostly coding error.

        The error lengthens the product and so shortens the step, and only a long step removes the error.
        """
        processors = len(self.problem.processors) if self.at.step > _BLOCKED_STEP else 1
        lengths = sqrt(processors * total.separate_curvature)  # bounds the sum of that many |A_p D_p|
        return total.error > _MOSTLY_ERROR * lengths and self.at.step < _SHORT_STEP

    async def _verify(self, claimed: Status, test: StoppingTest) -> Answer | None:
        """Certify the x that would be returned. Return the answer, or None if the updates are to go on from there."""
        self.momentum.streak, self.at.share = 0, 0.0
        if self.settings.is_coded and claimed == "converged" and test.is_proof_when_coded:
            return await self._verify_from_coded_residual(test)
        return await self._verify_exactly(claimed, test)

    async def _verify_from_coded_residual(self, test: StoppingTest) -> Answer | None:
        """Prove convergence without sending another N-vector. If that cannot succeed, verify exactly."""
        node = self.node
        node.broadcast(Certify())
        evidence = await node.sum(Evidence)
        status = test.check_coded(CodedResidual(self.at.residual, self._decoded, evidence.error), evidence.sums)
        if status == "converged" and test.is_proof_when_coded:
            node.broadcast(Deliver())
            return self._answer(status, await node.gather(Solution))
        test.state.failures += 1
        if status is None and test.state.failures <= _FAILED_CODED_PROOFS:
            return None
        return await self._verify_exactly("converged", test)

    async def _verify_exactly(self, claimed: Status, test: StoppingTest) -> Answer | None:
        """Rebuild the residual in float64, and judge x by it."""
        node, at = self.node, self.at
        node.broadcast(Clear(test.wants_zeros(claimed)))
        at.residual = (await node.sum(FinalProduct)).product - self.b
        node.broadcast(FinalResidual(at.residual))
        solutions = await node.gather(Solution)
        sums = Sums.combine(each.sums for each in solutions.values())
        status = test.confirm(claimed, at.residual, sums, self.precision)
        return None if status is None else self._answer(status, solutions)

    def _answer(self, status: Status, solutions: dict[int, Solution]) -> Answer:
        x = np.concatenate([each.x for each in solutions.values()])
        return Answer(status, x, self.at.residual, sum(each.offset for each in solutions.values()))


def _formula(problem: Problem) -> str:
    processors = len(problem.processors)
    volume = processors * (2 * problem.dtype.itemsize * problem.rows + 8 * (6 + SUMS))
    return f"Block: an update is 2P = {2 * processors:,} messages, {volume:,} bytes and 2 rounds"


_SETUP = (*peak.MESSAGES, Mu, WarmProduct)
_FINISH = (Clear, FinalProduct, FinalResidual, Certify, Evidence, Deliver, Solution, Stop)
FAMILY = Family((*_SETUP, Orders, Proposal, *_FINISH), _formula, local_processor, CentralProcessor)
