"""The baselines that ask more of the local processors than Fig. 5 does: several products, one column, or A_p A_p^H."""

from functools import partial

import numpy as np

from distspca.core.result import Status
from distspca.lasso.methods.baselines import Admm, Baseline, Fista, Gist, Greedy, Sparsa
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import around_fig5
from distspca.lasso.protocols.fig5 import Direction, Gradient, Product, Residual
from distspca.lasso.protocols.solver import Family
from distspca.net.codecs.reals import EXACT
from distspca.net.messages.kinds import INDEX
from distspca.net.state import Stateful
from distspca.protocol import (
    REAL,
    VALUE,
    Broadcast,
    Node,
    Scattered,
    State,
    Step,
    Summed,
    array,
    number,
    pack_hermitian,
    stored,
    unpack_hermitian,
)

METHODS: dict[str, type[Baseline]] = {"fista": Fista, "admm": Admm, "sparsa": Sparsa, "gist": Gist, "greedy": Greedy}


class GramRequest(Broadcast, step=Step("setup.gram-request", "setup", "admm asks for A_p A_p^T", "P x 0")):
    """Asks for A_p A_p^H, and says whether it must be in float64."""

    is_exact: int = number("u1", when="coded")


class Gram(Summed, step=Step("setup.gram", "setup", "a triangle of A_p A_p^T", "P x 4N(N + 1)")):
    """A_p A_p^H (N, N), as the reals that determine it: N (N + 1) / 2 of them, or N^2 if it is complex."""

    reals: np.ndarray = array(REAL, "entries")

    @classmethod
    def of(cls, gram: np.ndarray, is_complex: bool) -> "Gram":
        """Pack a Hermitian matrix (N, N)."""
        return cls(pack_hermitian(gram) if is_complex else gram[np.tri(len(gram), dtype=bool)])

    def matrix(self, rows: int, is_complex: bool) -> np.ndarray:
        """Return the whole matrix (N, N)."""
        if is_complex:
            return unpack_hermitian(self.reals)
        gram, lower = np.zeros((rows, rows)), np.tri(rows, dtype=bool)
        gram[lower] = gram.T[lower] = self.reals
        return gram


class RoundedGram(Gram, step=Gram.step):
    """A `Gram` that travels in single precision."""

    reals: np.ndarray = array(REAL, "entries", codec="gram")


class ColumnProduct(Summed, step=Step("G2.2", "iterate", "that column times its move", "1 x 8N")):
    """The change of A x that a `ColumnMove` makes."""

    product: np.ndarray = array(VALUE, "N", codec="column")


class ColumnMove(Scattered, step=Step("G2.1", "iterate", "one column's number and move", "1 x 12")):
    """The change of one entry of x_p. `column` counts from the start of the processor's block."""

    answered_by = ColumnProduct
    move: complex = number(VALUE)
    column: int = number(INDEX)


async def local_processor(node: Node, A_p: Block) -> None:
    """Answer the centre's updates, as in Fig. 5, and also its requests for A_p A_p^H and for single columns."""
    if request := await node.expect(GramRequest):
        await node.reply((Gram if request.is_exact else RoundedGram).of(A_p.outer_gram(), node.is_complex))
    while s11 := await node.expect(Residual):
        await node.reply(Gradient(A_p.adjoint(s11.residual)))
        while s21 := await node.expect(Direction):  # once for each trial of a line search
            await node.reply(Product(A_p.apply(s21.direction)))
        if g21 := await node.expect(ColumnMove):
            await node.reply(ColumnProduct(A_p.column(g21.column) * g21.move))


class _Opening(State):
    """The precision of what a method is told only once, such as A A^H for `admm`.

    `bits` is the finest so far in the run, and `held_bits` is that of the copy in this process, which a resume renews.
    """

    bits: int = stored("bits")
    held_bits: int


class CentralProgram(around_fig5.CentralProgram):
    """The centre's program for a baseline. The method calls `product`, `column_times` and `outer_gram` on it."""

    method: Baseline

    async def open_method(self) -> Baseline:
        method = METHODS[self.settings.method]()
        await method.open(self.at, self)
        self._opening = _Opening(self.precision.bits, self.precision.bits)
        return method

    def state(self) -> dict[str, Stateful]:
        return super().state() | {"opening": self._opening}

    async def _open_again_if_too_coarse(self) -> None:
        """Repeat the method's set-up if the run has added bits since it was made."""
        opening, bits = self._opening, self.precision.bits
        opening.bits = max(opening.bits, bits)
        if opening.bits > opening.held_bits:
            opening.held_bits = self.precision.bits = opening.bits
            await self.method.open(self.at, self)
            self.precision.bits = bits

    async def update_until_stopped(self, test: StoppingTest) -> Status:
        node, at = self.node, self.at
        await self._open_again_if_too_coarse()
        while True:
            node.begin_iteration()
            node.broadcast(Residual(at.residual))
            gradient = (await node.gather_parts(Gradient)).gradient
            at.x = self.method.x_given(at, gradient)
            at.take_gradient(gradient)
            if status := test.check(at.residual, at.sums, at.x, is_stuck=at.sums.squared_move == 0):
                return status
            at.x, at.residual = await self.method.update(at, self.b, self)
            test.monitor.count_update()

    async def product(self, direction: np.ndarray) -> np.ndarray:
        """Return A D (N,) for a direction D (K,), by S2.1 and S2.2."""
        self.node.scatter_parts(Direction(direction), self.problem.parts)
        return (await self.node.sum(Product)).product

    async def column_times(self, column: int, move: complex) -> np.ndarray:
        """Return that column of A (N,) times `move`. Only its owner is asked."""
        owner = int(np.searchsorted(self.problem.edges, column, "right")) - 1
        self.node.scatter({owner: ColumnMove(move, column - self.problem.edges[owner])})
        return (await self.node.sum(ColumnProduct)).product

    async def outer_gram(self) -> np.ndarray:
        """Return A A^H (N, N), centred if there is an intercept."""
        is_exact = self.precision.bits == EXACT
        self.node.broadcast(GramRequest(is_exact))
        total = await self.node.sum(Gram if is_exact else RoundedGram)
        gram = total.matrix(self.problem.rows, self.problem.is_complex)
        if self.settings.intercept:
            self.problem.intercept.centre_gram(gram)
        return gram


_SETUP = (around_fig5.ColumnNorms, GramRequest, Gram, *around_fig5.WARM_UP)
_MESSAGES = (*_SETUP, *around_fig5.UPDATE, ColumnMove, ColumnProduct, *around_fig5.FINISH)
_LOCAL_PROGRAM = partial(around_fig5.local_program, updates=local_processor)
# Of these, only an update of admm is always one exchange of Fig. 5.
FAMILY = Family(_MESSAGES, lambda problem: "", _LOCAL_PROGRAM, CentralProgram)
ADMM_FAMILY = Family(_MESSAGES, around_fig5.FAMILY.formula, _LOCAL_PROGRAM, CentralProgram)
