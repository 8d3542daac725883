"""Fig. 5 of Yang and Pesavento: local processors multiply by their blocks, and the central one does the rest."""

from typing import Any

import numpy as np

from distspca.core.result import Status
from distspca.lasso.blocks import Block
from distspca.lasso.certificate import Judge, Sums, wants_zeros
from distspca.lasso.penalty import Penalty
from distspca.lasso.problem import Problem
from distspca.lasso.settings import Settings
from distspca.lasso.solver import PEAK_STEPS, Solver
from distspca.net.link import Link, keep
from distspca.net.payloads import join, pack_hermitian, split, unpack_hermitian
from distspca.net.protocol import STOP, Step

STEPS = (
    Step("setup.norms", "setup", "column norms; means for an intercept", "8K in P"),
    Step("setup.gram-request", "setup", "admm asks for A_p A_p^T", "P x 0"),
    Step("setup.gram", "setup", "a triangle of A_p A_p^T", "P x 4N(N + 1)"),
    *PEAK_STEPS,
    Step("setup.x", "setup", "the warm start x_p", "8K in P"),
    Step("setup.product", "setup", "A_p x_p", "P x 8N"),
    Step("S1.1", "iterate", "residual A x - b", "P x 8N"),
    Step("S1.2", "iterate", "gradient A_p^T (A x - b)", "8K in P"),
    Step("S2.1", "iterate", "direction B x_p - x_p", "8K in P"),
    Step("S2.2", "iterate", "product A_p (B x_p - x_p)", "P x 8N"),
    Step("G2.1", "iterate", "one column's number and move", "1 x 12"),
    Step("G2.2", "iterate", "that column times its move", "1 x 8N"),
    Step("finish.x", "finish", "the x_p to be returned", "8K in P"),
    Step("finish.product", "finish", "A_p x_p", "P x 8N"),
    Step("finish.residual", "finish", "the rebuilt residual", "P x 8N"),
    Step("finish.gradient", "finish", "its gradient, for the certificate", "8K in P"),
    STOP,
)
_PRODUCT_REPLY = {"S2.1": "S2.2", "setup.x": "setup.product", "finish.x": "finish.product"}
_GRADIENT_REPLY = {"S1.1": "S1.2", "finish.residual": "finish.gradient"}


def formula(problem: Problem) -> str:
    processors, size = len(problem.processors), problem.dtype.itemsize
    volume = size * (2 * processors * problem.rows + 2 * problem.columns)
    return f"Fig. 5: an update is 4P = {4 * processors:,} messages, {size}(2PN + 2K) = {volume:,} bytes and 4 rounds"


async def local_processor(link: Link, block: Block, problem: Problem, settings: Settings) -> None:
    central = link.lead
    means = block.means.astype(problem.dtype).view(float) if block.centred else np.zeros(0)
    link.send(central, "setup.norms", np.concatenate([block.norms, means]))
    keep(link, block)
    while True:
        step, vector = await link.listen(central)
        if step == "S1.1":
            link.begin_iteration()
        if step in _GRADIENT_REPLY:
            link.send(central, _GRADIENT_REPLY[step], block.correlate(vector))
        elif step in _PRODUCT_REPLY:
            link.send(central, _PRODUCT_REPLY[step], block.multiply(vector))
        elif step == "G2.1":
            move, column = split(vector, [(problem.dtype, 1), (np.int32, 1)])
            link.send(central, "G2.2", block.column(int(column[0])) * move[0])
        elif step == "setup.target":
            penalty = settings.first_penalty().restricted(problem.parts[link.node])
            link.send(central, "setup.peak", penalty.peak(block.correlate(vector)))
        elif step == "setup.gram-request":
            gram = block.outer_gram()
            link.send(central, "setup.gram", pack_hermitian(gram) if problem.is_complex else gram[_lower(len(gram))])
        else:
            return


class Update:
    """Steps S1.4 to S3.2 of one method: from x, its residual and its gradient to the next x and residual."""

    STATE: tuple[str, ...] = ()

    def __init__(self, centre: "CentralProcessor") -> None:
        self.centre = centre

    async def open(self) -> None:
        """Whatever the method needs once for a matrix."""

    def restart(self) -> None:
        """Forget earlier iterates: x or the problem has been replaced."""

    def observe(self) -> None:
        """The gradient has just arrived."""

    async def advance(self) -> None:
        raise NotImplementedError


class CentralProcessor(Solver):
    """Holds x and b, never A."""

    update: Update

    @property
    def holders(self) -> tuple[Any, ...]:
        return self, self.update

    async def open(self) -> None:
        replies = await self.link.gather(self.processors, "setup.norms")
        widths = np.diff(self.problem.edges)
        self.norms = np.concatenate([reply[:width] for reply, width in zip(replies, widths)])
        self.means = np.concatenate([reply[width:] for reply, width in zip(replies, widths)]).view(self.problem.dtype)
        await self.update.open()

    async def pose(self, target: np.ndarray, penalty: Penalty) -> None:
        self.target, self.penalty, self.residual = target, penalty, -target
        if self.x.any():
            await self.find_scale()
            self.residual = await self.multiply(self.x, "setup.x") - target
        self.update.restart()

    async def iterate(self, judge: Judge) -> Status:
        while True:
            self.link.begin_iteration()
            self.gradient = await self.correlate(self.residual)  # S1.1 to S1.3
            if self.penalty.scale is None:  # at x = 0 the gradient is -A^H b
                self.penalty.scale = self.penalty.peak(self.gradient)
            self.update.observe()
            self.sums = Sums.of(self.penalty, self.x, self.gradient, self.norms)
            status = judge.check(self.residual, self.sums, self.x)
            if status is None and judge.monitor.may_stall and self.sums.squared_move == 0:
                status = "stalled"
            if status is not None and (status := await self._finish(status, judge)) is not None:
                self.offset = self.means @ self.x if self.settings.intercept else 0.0
                return status
            with np.errstate(over="ignore", invalid="ignore"):  # a fixed step may diverge; the monitor will say so
                await self.update.advance()  # S1.4 to S3.2
            judge.monitor.count_update()

    async def _finish(self, status: Status, judge: Judge) -> Status | None:
        """The residual kept by recursion drifts, so the x that is returned gets a certificate of its own."""
        if status == "interrupted" or judge.monitor.diverged or not (judge.monitor.updates or self.x.any()):
            return status
        if wants_zeros(status, judge.monitor):
            self.x = self.penalty.cleared(self.x, self.gradient, self.norms)
        self.residual = await self.multiply(self.x, "finish.x") - self.target
        self.gradient = await self.correlate(self.residual, "finish.residual")
        self.sums = Sums.of(self.penalty, self.x, self.gradient, self.norms)
        self.update.restart()
        return judge.confirm(status, self.residual, self.sums)

    async def correlate(self, residual: np.ndarray, step: str = "S1.1") -> np.ndarray:
        """A^H residual."""
        self.link.broadcast(self.processors, step, residual)
        return np.concatenate(await self.link.gather(self.processors, _GRADIENT_REPLY[step]))

    async def multiply(self, direction: np.ndarray, step: str = "S2.1") -> np.ndarray:
        """A direction."""
        for processor, part in enumerate(self.problem.parts):
            self.link.send(processor, step, direction[part])
        return await self.link.total(self.processors, _PRODUCT_REPLY[step])

    async def multiply_column(self, column: int, move: complex) -> np.ndarray:
        owner = int(np.searchsorted(self.problem.edges, column, "right")) - 1
        number = np.array([column - self.problem.edges[owner]], np.int32)
        self.link.send(owner, "G2.1", join(np.array([move], self.problem.dtype), number))
        return await self.link.receive(owner, "G2.2")

    async def outer_gram(self) -> np.ndarray:
        """A A^H."""
        self.link.broadcast(self.processors, "setup.gram-request")
        packed = await self.link.total(self.processors, "setup.gram")
        if self.problem.is_complex:
            gram = unpack_hermitian(packed)
        else:
            gram = np.zeros((self.problem.rows, self.problem.rows))
            gram[_lower(len(gram))] = gram.T[_lower(len(gram))] = packed
        if self.settings.intercept:
            gram -= gram.mean(axis=0)
            gram -= gram.mean(axis=1)[:, None]
        return gram

    def move(self, direction: np.ndarray, product: np.ndarray, step: float = 1.0) -> None:
        self.x = self.x + step * direction  # S3.1
        self.residual = self.residual + step * product  # S3.2


def _lower(size: int) -> np.ndarray:
    return np.tri(size, dtype=bool)
