"""STELA without a central processor (footnote 3 of the paper): each keeps its x_p and a copy of the residual."""

import numpy as np

from distspca.core.result import Status
from distspca.core.steps import quadratic_line
from distspca.core.vectors import inner
from distspca.lasso.blocks import Block
from distspca.lasso.certificate import SUMS, Judge, Sums, wants_zeros
from distspca.lasso.penalty import Penalty
from distspca.lasso.problem import Problem
from distspca.lasso.settings import Settings
from distspca.lasso.solver import Solver
from distspca.net.link import Link
from distspca.net.protocol import Step

STEPS = (
    Step("setup.peak", "setup", "max |A_p^T b|, for a mu given as a ratio", "P(P - 1) x 8"),
    Step("setup.product", "setup", "A_p x_p of a warm start", "P(P - 1) x 8N"),
    Step("M1", "iterate", "A_p (B x_p - x_p), its slope and six sums", "P(P - 1) x 8(N + 7)"),
    Step("finish.product", "finish", "A_p x_p of the x to be returned", "P(P - 1) x 8N"),
    Step("finish.sums", "finish", "the sums that certify it", "P(P - 1) x 48"),
    Step("finish.solution", "finish", "x_p, to the node that reports", "(P - 1) x 8(K_p + 1)"),
)


def formula(problem: Problem) -> str:
    pairs = len(problem.processors) * (len(problem.processors) - 1)
    volume = pairs * (problem.dtype.itemsize * problem.rows + 8 * (SUMS + 1))
    return f"Mesh: an update is P(P - 1) = {pairs:,} messages, {volume:,} bytes and 1 round"


class Peer(Solver):
    """Every node runs this. They add the same numbers in the same order, so they all take the same decisions."""

    STATE = ("own", "residual", "step")

    def __init__(self, link: Link, block: Block, problem: Problem, settings: Settings) -> None:
        self.link, self.problem, self.settings, self.processors = link, problem, settings, problem.processors
        self.block = block
        self.norms = block.norms
        self.own = settings.start(problem, problem.parts[link.node])
        self.is_warm = settings.x0 is not None
        self.step: float | None = None

    async def pose(self, target: np.ndarray, penalty: Penalty) -> None:
        self.target, self.residual = target, -target
        part = self.problem.parts[self.link.node]
        if penalty.scale is None:
            penalty.scale = await self.peak_of(target)
        self.penalty = penalty.restricted(part)
        if self.is_warm:
            await self._rebuild_residual("setup.product")
        self.is_warm = True

    async def peak_of(self, residual: np.ndarray) -> float:
        penalty = self.settings.first_penalty().restricted(self.problem.parts[self.link.node])
        peak = penalty.peak(self.block.correlate(residual))
        return float(np.max(await self._exchange("setup.peak", np.array([peak]))))

    async def iterate(self, judge: Judge) -> Status:
        monitor, reals = judge.monitor, self.residual.nbytes // 8
        while True:
            self.link.begin_iteration()
            gradient = self.block.correlate(self.residual)
            tilted = self.penalty.tilt(self.own, gradient)
            direction = self.penalty.best_response(self.own, tilted, self.norms) - self.own
            numbers = [self.penalty.slope(self.own, tilted, direction), *self._sums(gradient)]
            numbers += [1.0] * monitor.interrupted  # only the lead can know, and it must tell the others
            shares = await self._exchange("M1", np.concatenate([self.block.multiply(direction).view(float), numbers]))
            total = np.sum([share[: reals + 1] for share in shares], axis=0)
            product, slope = total[:reals].view(self.problem.dtype), total[reals]

            status = judge.check(self.residual, Sums.combine(share[reals + 1 :][:SUMS] for share in shares))
            if status in (None, "interrupted"):
                status = "interrupted" if len(shares[-1]) > reals + 1 + SUMS else None
            if status is None and monitor.may_stall and slope >= 0:
                status = "stalled"
            if status is None:
                line = quadratic_line(slope, inner(product, product), self.step, monitor.updates)
                self.step = await self.settings.rule.choose(line)
                self.own, self.residual = self.own + self.step * direction, self.residual + self.step * product
                monitor.count_update()
            elif (status := await self._finish(status, judge, gradient)) is not None:
                await self._collect()
                return status

    def known_x(self) -> np.ndarray:
        return self.problem.embed(self.link.node, self.own)

    def close(self) -> None:
        """All have seen the end for themselves."""

    async def _finish(self, status: Status, judge: Judge, gradient: np.ndarray) -> Status | None:
        if status == "interrupted" or judge.monitor.diverged:
            return status
        if wants_zeros(status, judge.monitor):
            self.own = self.penalty.cleared(self.own, gradient, self.norms)
        await self._rebuild_residual("finish.product")
        sums = await self._exchange("finish.sums", np.array(self._sums(self.block.correlate(self.residual))))
        return judge.confirm(status, self.residual, Sums.combine(sums))

    async def _collect(self) -> None:
        own = np.append(self.own, self.block.means @ self.own)
        if self.link.node != self.link.lead:
            self.link.send(self.link.lead, "finish.solution", own)
            return
        parts = [*await self.link.gather(range(self.link.lead), "finish.solution"), own]
        self.x, self.offset = np.concatenate([part[:-1] for part in parts]), sum(part[-1] for part in parts)

    def _sums(self, gradient: np.ndarray) -> Sums:
        return Sums.of(self.penalty, self.own, gradient, self.norms)

    async def _rebuild_residual(self, step: str) -> None:
        self.residual = np.sum(await self._exchange(step, self.block.multiply(self.own)), axis=0) - self.target

    async def _exchange(self, step: str, own: np.ndarray) -> list[np.ndarray]:
        """Every node's share, in node order."""
        node = self.link.node
        others = [other for other in self.processors if other != node]
        self.link.broadcast(others, step, own)
        shares = await self.link.gather(others, step)
        return [*shares[:node], own, *shares[node:]]
