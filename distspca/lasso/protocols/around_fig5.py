"""What goes before and after the updates of Fig. 5: the column norms, a warm start, and certifying the answer."""

from collections.abc import Awaitable, Callable

import numpy as np

from distspca.core.result import Status
from distspca.core.steps import Diminishing
from distspca.core.verdicts import update_until_verified
from distspca.lasso.methods.accelerated import Accelerated
from distspca.lasso.methods.baselines import Flexa, Majorisation
from distspca.lasso.methods.method import Iterate, Method, Restartable
from distspca.lasso.methods.stela import Stela
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import coding, fig5, peak
from distspca.lasso.protocols.solver import Answer, Family, Solver
from distspca.lasso.settings import Settings
from distspca.net.codecs.vectors import Precision
from distspca.net.state import Stateful
from distspca.protocol import REAL, VALUE, Broadcast, Gathered, Node, Scattered, Step, Stop, Summed, array


class ColumnNorms(Gathered, step=Step("setup.norms", "setup", "column norms; means for an intercept", "8K in P")):
    """The squared norms d_k of the columns of A_p, and their means if there is an intercept."""

    norms: np.ndarray = array(REAL, "K_p")
    means: np.ndarray = array(VALUE, "K_p", when="centred")


class WarmStart(Scattered, step=Step("setup.x", "setup", "the warm start x_p", "8K in P")):
    """A processor's part of the x from which the updates start, unless that is zero."""

    x: np.ndarray = array(VALUE, "K_p")


class WarmProduct(Summed, step=Step("setup.product", "setup", "A_p x_p", "P x 8N")):
    """A_p x_p in float64, from which the centre forms the first residual."""

    product: np.ndarray = array(VALUE, "N")


class FinalX(Scattered, step=Step("finish.x", "finish", "the x_p to be returned", "8K in P")):
    """A processor's part of the x that is to be certified."""

    x: np.ndarray = array(VALUE, "K_p")


class FinalProduct(Summed, step=Step("finish.product", "finish", "A_p x_p", "P x 8N")):
    """A_p x_p in float64, from which the centre rebuilds the residual."""

    product: np.ndarray = array(VALUE, "N")


class FinalResidual(Broadcast, step=Step("finish.residual", "finish", "the rebuilt residual", "P x 8N")):
    """The rebuilt residual A x - b, in float64."""

    residual: np.ndarray = array(VALUE, "N")


class FinalGradient(Gathered, step=Step("finish.gradient", "finish", "its gradient, for the certificate", "8K in P")):
    """The gradient A_p^H (A x - b) at the rebuilt residual, in float64."""

    gradient: np.ndarray = array(VALUE, "K_p")


WARM_UP = (*peak.MESSAGES, WarmStart, WarmProduct)
UPDATE = (fig5.Residual, fig5.Gradient, fig5.Direction, fig5.Product)
FINISH = (FinalX, FinalProduct, FinalResidual, FinalGradient, Stop)


async def local_program(
    node: Node,
    block: Block,
    problem: Problem,
    settings: Settings,
    updates: Callable[[Node, Block], Awaitable[None]] = fig5.local_processor,
) -> None:
    """Run a local processor from the first message to the last. `updates` is its part in the updates themselves.

    The loop runs again for each further mu, and when a certificate has failed.
    """
    await node.reply(ColumnNorms(block.norms, block.means))
    if settings.is_coded:
        node.use_codecs(coding.for_fig5(problem, Precision(settings.bits), lambda _: block.norms))
    node.keep_codecs()
    while True:
        await peak.local_processor(node, settings.penalty_of(problem, node.index), block.adjoint, lambda: block.norms)
        if start := await node.expect(WarmStart):
            await node.reply(WarmProduct(block.apply(start.x)))
        await updates(node, block)
        await answer_finish(node, block)
        if await node.is_stopped():
            return


async def answer_finish(node: Node, block: Block) -> None:
    """Take a local processor's part in `ask_finish`, if the centre begins one."""
    if final := await node.expect(FinalX):
        await node.reply(FinalProduct(block.apply(final.x)))
    if rebuilt := await node.expect(FinalResidual):
        await node.reply(FinalGradient(block.adjoint(rebuilt.residual)))


async def ask_finish(node: Node, x: np.ndarray, b: np.ndarray, parts: list[slice]) -> tuple[np.ndarray, np.ndarray]:
    """Return the residual (N,) and the gradient (K,) at x (K,), computed afresh and sent in float64."""
    node.scatter_parts(FinalX(x), parts)
    residual = (await node.sum(FinalProduct)).product - b
    node.broadcast(FinalResidual(residual))
    return residual, (await node.gather_parts(FinalGradient)).gradient


class CentralProgram(Solver):
    """The centre's whole program for the methods that run on Fig. 5: the set-up, the updates and the finish."""

    method: Restartable

    async def open(self) -> None:
        """Gather the column norms and means, and set up the method."""
        replies = await self.node.gather(ColumnNorms)
        norms = np.concatenate([reply.norms for reply in replies.values()])
        self.means = np.concatenate([reply.means for reply in replies.values()])
        x = self.settings.start(self.problem)
        self.at = Iterate(self.penalty, norms, np.zeros_like(x), x, self.b)
        if self.settings.is_coded:
            parts = self.problem.parts
            self.node.use_codecs(coding.for_fig5(self.problem, self.precision, lambda p: norms[parts[p]]))
        self.method = await self.open_method()

    async def open_method(self) -> Restartable:
        """Return the method that the settings name, ready for its first update."""
        name, rule = self.settings.method, self.settings.rule
        if name == "flexa":
            assert isinstance(rule, Diminishing)
            proximal_weight = float(self.at.norms.mean()) / 2  # tr(A^H A) / 2K
            return Flexa(rule.decay, rule.first, proximal_weight)
        if name == "accelerated":
            return Accelerated()
        return Majorisation(rule) if name == "mm" else Stela(rule)

    def state(self) -> dict[str, Stateful]:
        return {"iterate": self.at, "method": self.method}

    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        at = self.at
        self.b, self.penalty, at.penalty, at.residual = b, penalty, penalty, -b
        if at.x.any() or self.settings.is_coded:  # otherwise the first gradient gives the scale
            await self.find_scale()
        if at.x.any():
            self.node.scatter_parts(WarmStart(at.x), self.problem.parts)
            at.residual = (await self.node.sum(WarmProduct)).product - b
        self.method.restart(at)

    async def solve(self, test: StoppingTest) -> Answer:
        async def update() -> Status:
            with np.errstate(over="ignore", invalid="ignore"):  # a fixed step may diverge; the monitor will say so
                return await self.update_until_stopped(test)

        status = await update_until_verified(update, lambda claimed: self._verify(claimed, test))
        at = self.at
        return Answer(status, at.x, at.residual, self.means @ at.x if self.settings.intercept else 0.0)

    async def update_until_stopped(self, test: StoppingTest) -> Status:
        """Make updates, and return the status that the stopping test claims."""
        assert isinstance(self.method, Method)
        return await fig5.central_processor(self.node, self.at, self.method, test, self.problem.parts)

    async def _verify(self, claimed: Status, test: StoppingTest) -> Status | None:
        """Certify the x that would be returned. Return the verdict, or None if the updates are to go on from there.

        The residual kept by recursion drifts, so it is rebuilt for this.
        """
        at = self.at
        at.x = at.penalty.feasible(at.x)  # rounding may have crossed zero
        is_certain = not (test.monitor.updates or at.x.any() or self.settings.is_coded)  # x = 0, and all was exact
        if claimed == "interrupted" or test.monitor.diverged or is_certain:
            return claimed
        if test.wants_zeros(claimed):
            at.x = at.penalty.cleared(at.x, at.gradient, at.norms)
        at.residual, gradient = await ask_finish(self.node, at.x, self.b, self.problem.parts)
        at.take_gradient(gradient)
        self.method.restart(at)
        return test.confirm(claimed, at.residual, at.sums, self.precision)


def _formula(problem: Problem) -> str:
    processors, size = len(problem.processors), problem.dtype.itemsize
    volume = size * (2 * processors * problem.rows + 2 * problem.columns)
    return f"Fig. 5: an update is 4P = {4 * processors:,} messages, {size}(2PN + 2K) = {volume:,} bytes and 4 rounds"


FAMILY = Family((ColumnNorms, *WARM_UP, *UPDATE, *FINISH), _formula, local_program, CentralProgram)
