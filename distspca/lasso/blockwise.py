"""The `block` method: each processor keeps its x_p and sweeps its own columns. Only N-vectors travel."""

from typing import Any

import numpy as np

from distspca.core.result import Status
from distspca.core.vectors import inner
from distspca.lasso import kernels
from distspca.lasso.blocks import Block
from distspca.lasso.certificate import SUMS, Judge, Sums, wants_zeros
from distspca.lasso.momentum import Momentum
from distspca.lasso.penalty import Penalty
from distspca.lasso.problem import Problem
from distspca.lasso.settings import Settings
from distspca.lasso.solver import PEAK_STEPS, Solver
from distspca.net.link import Link, keep
from distspca.net.protocol import STOP, Step

STEPS = (
    *PEAK_STEPS,
    Step("setup.mu", "setup", "mu", "P x 8"),
    Step("setup.product", "setup", "A_p x_p of a warm start, else nothing", "P x 8N or 0"),
    Step("B1", "iterate", "residual, last step, momentum and stiffness", "P x 8(N + 4)"),
    Step("B2", "iterate", "A_p D_p, two slopes and six sums", "P x 8(N + 8)"),
    Step("finish.clear", "finish", "whether to clear decayed entries", "P x 8"),
    Step("finish.product", "finish", "A_p x_p of the x to be returned", "P x 8N"),
    Step("finish.residual", "finish", "the rebuilt residual", "P x 8N"),
    Step("finish.solution", "finish", "x_p and the sums that certify it", "8(K + 7P) in P"),
    STOP,
)
_SWEEPS = 3


def formula(problem: Problem) -> str:
    processors = len(problem.processors)
    volume = processors * (2 * problem.dtype.itemsize * problem.rows + 8 * (6 + SUMS))
    return f"Block: an update is 2P = {2 * processors:,} messages, {volume:,} bytes and 2 rounds"


def _with_numbers(vector: np.ndarray, *numbers: float) -> np.ndarray:
    return np.concatenate([vector.view(float), numbers])


def _without_numbers(payload: np.ndarray, count: int, dtype: np.dtype) -> tuple[np.ndarray, list[float]]:
    return payload[:-count].view(dtype), payload[-count:].tolist()


class _Sweeper:
    """A local processor's iterate, and the direction it has proposed from it."""

    STATE = ("x", "coasting", "direction", "gradient")

    def __init__(self, block: Block, x: np.ndarray, penalty: Penalty) -> None:
        self.block, self.norms, self.x, self.penalty = block, block.norms, x, penalty
        matrix, self.means = block.for_sweeps()
        self.columns = kernels.columns_of(matrix)
        self.coasting = self.direction = self.gradient = np.zeros_like(x)

    def sums(self, residual: np.ndarray) -> Sums:
        self.gradient = self.block.correlate(residual)
        return Sums.of(self.penalty, self.x, self.gradient, self.norms)

    def propose(self, residual: np.ndarray, step: float, share: float, beta: float, stiffness: float) -> np.ndarray:
        velocity = share * (self.coasting + step * self.direction)
        self.x, self.coasting, last_gradient = self.x + velocity, beta * velocity, self.gradient
        sums = self.sums(residual)
        gradient = self.penalty.tilt(self.x, self.gradient)
        ahead, gradient_ahead = self.x + self.coasting, gradient + beta * (self.gradient - last_gradient)

        thresholds = np.broadcast_to(self.penalty.thresholds / stiffness, len(ahead)).copy()
        order = np.flatnonzero((ahead != 0) | (abs(gradient_ahead) > 0.9 * self.penalty.thresholds))
        self.direction, product = np.zeros_like(ahead), np.zeros_like(residual)
        model = (self.means, self.norms, gradient_ahead / stiffness, thresholds, ahead)
        for _ in range(_SWEEPS):
            kernels.sweep(self.columns, model, order, 1.0, self.direction, product)
        if self.block.centred:
            product -= product.mean()
        extrapolation_slope = self.penalty.slope(self.x, gradient, self.coasting)
        slope = self.penalty.slope(ahead, gradient_ahead, self.direction)
        return _with_numbers(product, extrapolation_slope, slope, *sums)


async def local_processor(link: Link, block: Block, problem: Problem, settings: Settings) -> np.ndarray:
    central, part = link.lead, problem.parts[link.node]
    own = _Sweeper(block, settings.start(problem, part), settings.first_penalty().restricted(part))
    while True:
        step, payload = await link.listen(central)
        if step == "B1":
            if not link.iteration:
                keep(link, own)
            link.begin_iteration()
            residual, numbers = _without_numbers(payload, 4, problem.dtype)
            link.send(central, "B2", own.propose(residual, *numbers))
        elif step == "setup.target":
            link.send(central, "setup.peak", own.penalty.peak(block.correlate(payload)))
        elif step == "setup.mu":
            own.penalty.strength, own.penalty.scale = payload[0], 1.0
            link.send(central, "setup.product", block.multiply(own.x) if own.x.any() else ())
        elif step == "finish.clear":
            if payload[0]:
                own.x = own.penalty.cleared(own.x, own.gradient, own.norms)
            link.send(central, "finish.product", block.multiply(own.x))
        elif step == "finish.residual":
            solution = np.append(own.x, block.means @ own.x)
            link.send(central, "finish.solution", _with_numbers(solution, *own.sums(payload)))
        else:
            return problem.embed(link.node, own.x)


class CentralProcessor(Solver):
    """Holds the residual and searches the line. It sees x only at the end."""

    STATE = ("residual", "step", "share")

    @property
    def holders(self) -> tuple[Any, ...]:
        return self, self.momentum

    async def pose(self, target: np.ndarray, penalty: Penalty) -> None:
        self.target, self.penalty = target, penalty
        await self.find_scale()
        self.link.broadcast(self.processors, "setup.mu", penalty.mu)
        products = await self.link.gather(self.processors, "setup.product")
        self.residual = sum((product for product in products if len(product)), -target)
        self.momentum, self.step, self.share = Momentum(), 0.0, 0.0

    async def iterate(self, judge: Judge) -> Status:
        link, momentum = self.link, self.momentum
        while True:
            link.begin_iteration()
            orders = _with_numbers(self.residual, self.step, self.share, momentum.beta, momentum.stiffness)
            link.broadcast(self.processors, "B1", orders)
            replies = await link.gather(self.processors, "B2")
            products, numbers = zip(*(_without_numbers(reply, 2 + SUMS, self.problem.dtype) for reply in replies))
            extrapolation_slope, slope = np.sum(numbers, axis=0)[:2].tolist()

            status = judge.check(self.residual, Sums.combine(each[2:] for each in numbers))
            if status is None and judge.monitor.may_stall and slope >= 0 and momentum.streak == 0:
                status = "stalled"
            if status is None:
                product = np.sum(products, axis=0)
                self.step, self.share = momentum.choose(extrapolation_slope, slope, product)
                momentum.stiffen(inner(product, product), sum(inner(each, each) for each in products), floor=1.0)
                if inner(product, momentum.product) < 0:  # the correction opposes the move: momentum overshot
                    momentum.streak = 0
                self.residual = self.residual + momentum.product
                judge.monitor.count_update()
            elif (status := await self._finish(status, judge)) is not None:
                return status

    async def _finish(self, status: Status, judge: Judge) -> Status | None:
        link = self.link
        link.broadcast(self.processors, "finish.clear", float(wants_zeros(status, judge.monitor)))
        self.residual = await link.total(self.processors, "finish.product") - self.target
        link.broadcast(self.processors, "finish.residual", self.residual)
        replies = await link.gather(self.processors, "finish.solution")
        parts, sums = zip(*(_without_numbers(reply, SUMS, self.problem.dtype) for reply in replies))
        self.x, self.offset = np.concatenate([part[:-1] for part in parts]), sum(part[-1] for part in parts)
        self.momentum.streak, self.share = 0, 0.0
        return judge.confirm(status, self.residual, Sums.combine(sums))
