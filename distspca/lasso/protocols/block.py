"""The `block` method: each processor keeps its x_p and sweeps its own columns. Only N-vectors travel."""

import numpy as np

from distspca.core.result import Status
from distspca.core.vectors import inner
from distspca.core.verdicts import update_until_verified
from distspca.lasso.methods.momentum import Momentum
from distspca.lasso.methods.sweeper import Sweeper
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.certificate import ALL_SUMS, SUMS, Sums
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import peak
from distspca.lasso.protocols.solver import Answer, Family, Solver
from distspca.lasso.settings import Settings
from distspca.net.messages.kinds import VALUE, Broadcast, Gathered, Stop, Summed, array, number, record
from distspca.net.messages.steps import Step
from distspca.net.node import Node
from distspca.net.state import State, Stateful, stored


class Mu(Broadcast, step=Step("setup.mu", "setup", "mu", "P x 8")):
    mu: float = number()


class WarmProduct(Summed, step=Step("setup.product", "setup", "A_p x_p of a warm start, else nothing", "P x 8N or 0")):
    product: np.ndarray = array(VALUE, "N", when="warm")

    def plus(self, other: "WarmProduct") -> "WarmProduct":
        if self.product.size and other.product.size:
            return WarmProduct(self.product + other.product)
        return self if self.product.size else other


_B1 = Step("B1", "iterate", "residual, last step, momentum and curvature scale", "P x 8(N + 4)")


class Orders(Broadcast, step=_B1, opens_iteration=True):
    """The last move was `share` (beta v + `step_size` D), with the beta and D of the update before; see `Momentum`."""

    residual: np.ndarray = array(VALUE, "N", codec="residual")
    step_size: float = number(codec="number")
    share: float = number(codec="number")
    beta: float = number(codec="number")
    curvature_scale: float = number(codec="number")
    wants_error_alone: int = number("u1", when="coded", default=0)


class Proposal(Summed, step=Step("B2", "iterate", "A_p D_p, two slopes and six sums", "P x 8(N + 8)")):
    product: np.ndarray = array(VALUE, "N", codec="product")
    slope_to_y: float = number(codec="number")
    slope_from_y: float = number(codec="number")
    sums: Sums = record(Sums, ALL_SUMS, codec="sums")
    error: float = number(when="coded", codec="number", default=0.0)  # the length of the `ErrorFeedback`
    # The sum of |A_p D_p|^2. One processor's follows from its product, and does not travel.
    summed_curvature: float = number(when="summed", codec="number", default=0.0)

    @property
    def separate_curvature(self) -> float:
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


class Clear(Broadcast, step=Step("finish.clear", "finish", "whether to clear decayed entries", "P x 8")):
    clears: int = number("i8")


class FinalProduct(Summed, step=Step("finish.product", "finish", "A_p x_p of the x to be returned", "P x 8N")):
    product: np.ndarray = array(VALUE, "N")


class FinalResidual(Broadcast, step=Step("finish.residual", "finish", "the rebuilt residual", "P x 8N")):
    residual: np.ndarray = array(VALUE, "N")


class Solution(Gathered, step=Step("finish.solution", "finish", "x_p and the sums that certify it", "8(K + 7P) in P")):
    x: np.ndarray = array(VALUE, "K_p", codec="solution")
    offset: complex = number(VALUE)
    sums: Sums = record(Sums, ALL_SUMS)


async def local_processor(node: Node, block: Block, problem: Problem, settings: Settings) -> np.ndarray:
    """The outer loop runs again for each further mu, and when a certificate has failed."""
    penalty = settings.penalty_of(problem, node.index)
    sweeper = Sweeper(block, settings.start(problem, problem.parts[node.index]), penalty)
    at = sweeper.at
    while True:
        await peak.local_processor(node, penalty, block.adjoint, lambda: block.norms)
        if posed := await node.expect(Mu):
            penalty.strength, penalty.scale = posed.mu, 1.0
            await node.reply(WarmProduct(block.apply(at.x) if at.x.any() else np.zeros(0)))
        node.keep(sweeper=at)

        while orders := await node.expect(Orders):  # B1
            sweeper.move(orders.step_size, orders.share, orders.beta)
            sweeper.observe(orders.residual)
            await node.reply(Proposal(*sweeper.sweep(orders.beta, orders.curvature_scale), sweeper.sums()))  # B2

        if finish := await node.expect(Clear):
            if finish.clears:
                sweeper.clear()
            await node.reply(FinalProduct(block.apply(at.x)))
        if rebuilt := await node.expect(FinalResidual):
            sweeper.observe(rebuilt.residual)
            await node.reply(Solution(at.x, block.means @ at.x, sweeper.sums()))
        if await node.is_stopped():
            return at.x


class _Iterate(State):
    """`step` and `share` are of the last move, which the processors have yet to make."""

    residual: np.ndarray = stored("residual")
    step: float = stored("step", default=0.0)
    share: float = stored("share", default=0.0)


class CentralProcessor(Solver):
    """Holds the residual and searches the line. It sees x only at the end."""

    def state(self) -> dict[str, Stateful]:
        return {"iterate": self.at, "momentum": self.momentum}

    def new_momentum(self) -> Momentum:
        return Momentum()

    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        self.b, self.penalty = b, penalty
        await self.find_scale()
        self.node.broadcast(Mu(penalty.mu))
        product = (await self.node.sum(WarmProduct)).product
        self.at, self.momentum = _Iterate(product - b if product.size else -b), self.new_momentum()

    async def solve(self, test: StoppingTest) -> Answer:
        return await update_until_verified(
            lambda: self.update_until_stopped(test), lambda claimed: self.finish(claimed, test)
        )

    async def update_until_stopped(self, test: StoppingTest) -> Status:
        node, at, momentum = self.node, self.at, self.momentum
        while True:
            node.begin_iteration()
            node.broadcast(Orders(at.residual, at.step, at.share, momentum.beta, momentum.curvature_scale))  # B1
            total = await node.sum(Proposal)  # B2
            is_stuck = total.slope_from_y >= 0 and momentum.streak == 0
            if status := test.check(at.residual, total.sums, is_stuck=is_stuck):
                return status

            self.move(total)
            test.monitor.count_update()

    def move(self, total: Proposal) -> None:
        """Search the line, and move the residual. The processors move x when they hear of it."""
        at, momentum = self.at, self.momentum
        at.step, at.share, moved = momentum.choose(
            total.slope_to_y, total.slope_from_y, total.product, self.penalty.positive
        )
        momentum.stiffen(inner(total.product, total.product), total.separate_curvature, floor=1.0)
        if inner(total.product, moved) < 0:  # the correction opposes the move: momentum overshot
            momentum.streak = 0
        at.residual = at.residual + moved

    async def finish(self, claimed: Status, test: StoppingTest) -> Answer | None:
        """Certify the x that would be returned. None means: go on from there."""
        node, at = self.node, self.at
        node.broadcast(Clear(test.wants_zeros(claimed)))
        at.residual = (await node.sum(FinalProduct)).product - self.b
        node.broadcast(FinalResidual(at.residual))
        parts = list((await node.gather(Solution)).values())
        self.momentum.streak, at.share = 0, 0.0
        status = test.confirm(claimed, at.residual, Sums.combine(part.sums for part in parts), self.precision)
        return None if status is None else self.answer(status, parts)

    def answer(self, status: Status, parts: list[Solution]) -> Answer:
        x = np.concatenate([part.x for part in parts])
        return Answer(status, x, self.at.residual, sum(part.offset for part in parts))


def _formula(problem: Problem) -> str:
    processors = len(problem.processors)
    volume = processors * (2 * problem.dtype.itemsize * problem.rows + 8 * (6 + SUMS))
    return f"Block: an update is 2P = {2 * processors:,} messages, {volume:,} bytes and 2 rounds"


_MESSAGES = (*peak.MESSAGES, Mu, WarmProduct, Orders, Proposal, Clear, FinalProduct, FinalResidual, Solution, Stop)
FAMILY = Family(_MESSAGES, _formula, local_processor, CentralProcessor)
