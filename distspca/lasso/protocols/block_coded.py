"""The `block` method on few bits. Residuals travel as changes, and products carry their coding error forward.

A float64 finish would undo most of the saving, so a duality gap is proved from the coded residual itself.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from distspca.core.result import Status
from distspca.lasso.methods.momentum import Momentum
from distspca.lasso.methods.sweeper import Sweeper
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.certificate import ALL_SUMS, CodedResidual, Sums
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import block, coding, peak
from distspca.lasso.protocols.block import (
    Clear,
    FinalProduct,
    FinalResidual,
    Mu,
    Orders,
    Proposal,
    Solution,
    WarmProduct,
)
from distspca.lasso.protocols.solver import Answer
from distspca.lasso.settings import Settings
from distspca.net.codecs.small import shortened
from distspca.net.codecs.vectors import Precision
from distspca.net.messages.kinds import Broadcast, Summed, number, record
from distspca.net.messages.steps import Step
from distspca.net.node import Node
from distspca.net.state import State, Stateful, stored

_MOSTLY_ERROR = 0.5  # of the products' lengths; at 3 bits a sixth is usual


class Certify(Broadcast, step=Step("finish.certify", "finish", "clear decayed entries, and report on that x")):
    pass


class Evidence(Summed, step=Step("finish.evidence", "finish", "its sums, and the length of the coding error")):
    sums: Sums = record(Sums, ALL_SUMS)
    error: float = number()

    def plus(self, other: "Evidence") -> "Evidence":
        return Evidence(self.sums.plus(other.sums), self.error + other.error)


class Deliver(Broadcast, step=Step("finish.deliver", "finish", "that x is certified: send it")):
    pass


async def local_processor(node: Node, A_p: Block, problem: Problem, settings: Settings) -> np.ndarray:
    penalty = settings.penalty_of(problem, node.index)
    sweeper = Sweeper(A_p, settings.start(problem, problem.parts[node.index]), penalty)
    at, error = sweeper.at, coding.ErrorFeedback()
    node.use_codecs(coding.common(problem, Precision(settings.bits)))
    while True:
        await peak.local_processor(node, penalty, A_p.adjoint, lambda: A_p.norms)
        if posed := await node.expect(Mu):
            penalty.strength, penalty.scale = posed.mu, 1.0
            await node.reply(WarmProduct(A_p.apply(at.x) if at.x.any() else np.zeros(0)))
            error.forget()
        node.keep(sweeper=at, error=error)

        while orders := await node.expect(Orders):  # B1
            sweeper.move(orders.step_size, orders.share, orders.beta)
            error.move(orders.step_size, orders.share, orders.beta)
            sweeper.observe(orders.residual)
            sweep = sweeper.stay() if orders.wants_error_alone else sweeper.sweep(orders.beta, orders.curvature_scale)
            proposal = Proposal(error.added_to(sweep.product), *sweep[1:], sweeper.sums(), error.length)
            sent, arrived = await node.reply_and_compare(proposal)  # B2
            error.note(sent.product, arrived.product)

        if await node.expect(Certify):
            before = at.x
            sweeper.clear()
            error.of_x = error.of_x + A_p.apply(at.x - before)
            await node.reply(Evidence(sweeper.sums(), error.length))
        if finish := await node.expect(Clear):
            if finish.clears:
                sweeper.clear()
            await node.reply(FinalProduct(A_p.apply(at.x)))
            error.forget()
        if rebuilt := await node.expect(FinalResidual):
            sweeper.observe(rebuilt.residual)
        if rebuilt or await node.expect(Deliver):
            await node.reply(Solution(at.x, A_p.means @ at.x, sweeper.sums()))
        if await node.is_stopped():
            return at.x


class _ShortMomentum(Momentum):
    def as_sent(self, number: float) -> float:
        return shortened(number)


class _Debt(State):
    """Whether the processors are next to send their coding errors alone."""

    is_due: bool = stored("is_due", default=False)


class CentralProcessor(block.CentralProcessor):
    async def open(self) -> None:
        self.node.use_codecs(coding.common(self.problem, self.precision))
        self.debt = _Debt()

    def new_momentum(self) -> Momentum:
        return _ShortMomentum()

    def state(self) -> dict[str, Stateful]:
        return super().state() | {"debt": self.debt}

    async def update_until_stopped(self, test: StoppingTest) -> Status:
        node, at, momentum, debt = self.node, self.at, self.momentum, self.debt
        while True:
            node.begin_iteration()
            orders = Orders(at.residual, at.step, at.share, momentum.beta, momentum.curvature_scale, debt.is_due)
            self._decoded = node.broadcast(orders).residual  # B1
            total = await node.sum(Proposal)  # B2
            if status := test.check_coded(CodedResidual(at.residual, self._decoded, total.error), total.sums):
                return status

            if debt.is_due:  # the product is the coding error alone: add it whole
                at.residual, at.step, at.share = at.residual + total.product, 1.0, 1.0
                debt.is_due = False
            elif total.slope_from_y >= 0 and momentum.streak == 0 and not total.error and test.monitor.may_stall:
                return "stalled"
            else:
                self.move(total)
                # The error lengthens the product and so shortens the step, which in turn is what pays the error off.
                sharers = len(self.problem.processors) if at.step > 0.01 else 1  # one processor's error can do that
                lengths = sqrt(sharers * total.separate_curvature)
                debt.is_due = total.error > _MOSTLY_ERROR * lengths and at.step < 0.5
                momentum.streak *= not debt.is_due
            test.monitor.count_update()

    async def finish(self, claimed: Status, test: StoppingTest) -> Answer | None:
        """By an exact residual only where a coded one proves nothing."""
        if claimed != "converged" or not test.is_proof_when_coded:
            return await super().finish(claimed, test)
        node, at = self.node, self.at
        node.broadcast(Certify())
        evidence = await node.sum(Evidence)
        self.momentum.streak, at.share = 0, 0.0
        status = test.check_coded(CodedResidual(at.residual, self._decoded, evidence.error), evidence.sums)
        if status != "converged" or not test.is_proof_when_coded:
            test.state.failures += 1
            return await super().finish(claimed, test) if status or test.state.failures > 3 else None
        node.broadcast(Deliver())
        return self.answer(status, list((await node.gather(Solution)).values()))


_MESSAGES = (*block.FAMILY.messages[:-2], Certify, Evidence, Deliver, *block.FAMILY.messages[-2:])
FAMILY = replace(block.FAMILY, messages=_MESSAGES, local_program=local_processor, solver=CentralProcessor)
