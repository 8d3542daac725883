"""The `working-set` method: the few columns that matter go to the centre, and it solves on them.

On few bits the columns travel on a grid, and residuals and products by differential quantisation. Coarse columns limit
what one update gains, never the answer, since each update starts from the true gradient.
At 64 bits the residual has no coding error, and the loops are the same.
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from distspca.core.result import Status
from distspca.core.verdicts import update_until_verified
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.certificate import CodedResidual
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import coding, peak
from distspca.lasso.protocols.solver import Answer, Family, Solver
from distspca.lasso.settings import Settings
from distspca.lasso.working_set.centre import Candidates, Iterate, accuracy_for, choose_columns, corrected, move_towards
from distspca.lasso.working_set.correction import Corrector
from distspca.lasso.working_set.messages import (
    Admission,
    Columns,
    DenseColumns,
    Nonzeros,
    Product,
    Report,
    Residual,
    SparseColumns,
    WarmNonzeros,
    WarmProduct,
)
from distspca.lasso.working_set.scanner import make_scanner
from distspca.lasso.working_set.store import DenseStore, SparseStore
from distspca.net.codecs.reals import EXACT, SINGLE
from distspca.net.codecs.vectors import Precision
from distspca.net.state import Stateful
from distspca.protocol import Node, State, Stop, stored

# Each update costs a pass over A, so it admits enough columns for a support to arrive in a few updates.
_LEAST_QUOTA, _ROWS_PER_NEW_COLUMN = 100, 3
_SLOW = 0.15  # an update should leave less than this share of the best response's move on the columns held
_MORE_BITS = 4  # for columns that are sent again; they are most of the bytes, so it should happen seldom

# Why the updates have ended. "idle" says that the last ones made no progress.
_Claim = Status | Literal["idle"]


class _LastProduct(State):
    """The length of the coding error in the product that a local processor sent last."""

    error: float = stored("error", default=0.0)


async def local_processor(node: Node, block: Block, problem: Problem, settings: Settings) -> None:
    """Run a local processor, which reports on its columns A_p (N, K_p) and sends those that the centre admits.

    The outer loop runs again for each further mu, and when the residual is rebuilt in float64.
    """
    scanner, penalty = make_scanner(block, problem.dtype), settings.penalty_of(problem, node.index)
    last, precision, is_coded = _LastProduct(), Precision(settings.bits), settings.is_coded
    state: dict[str, Stateful] = {"scanner": scanner}
    if is_coded:
        node.use_codecs(coding.for_working_set(problem, precision))
        state["product"] = last
    while True:
        await peak.local_processor(node, penalty, scanner.whole_gradient, lambda: scanner.norms)
        if start := await node.expect(WarmNonzeros):
            await node.reply(WarmProduct(*scanner.multiply(start.numbers, start.values)))
        node.keep(**state)

        while w11 := await node.expect(Residual):  # W1.1
            penalty.strength, penalty.scale = w11.mu, 1.0
            scanner.scan(w11.residual, penalty.thresholds)
            await node.reply(scanner.report(penalty, w11.quota, last.error))  # W1.2
            if w21 := await node.expect(Admission):  # W2.1, if any of its columns is admitted
                precision.bits = w21.bits if is_coded else EXACT
                await node.reply(scanner.extract(w21.numbers))  # W2.2
            if w31 := await node.expect(Nonzeros):  # W3.1, if x_p has any, and on few bits always
                product = Product(*scanner.multiply(w31.numbers, w31.values))
                if is_coded:
                    sent, arrived = await node.reply_and_compare(product)  # W3.2
                    last.error = float(np.linalg.norm(sent.product - arrived.product))
                else:
                    await node.reply(product)  # W3.2

        if await node.is_stopped():
            return


class _LastUpdate(State):
    """What the centre remembers of its last update, to bound the coding error and to see whether that slows it.

    The residual is within `old_error`, plus `step` times the errors of the last products, of A x - b.
    """

    old_error: float = stored("old_error", default=0.0)
    step: float = stored("step", default=0.0)
    squared_move: float = stored("squared_move", default=np.inf)  # of the best response, before that update


class CentralProcessor(Solver):
    """The centre of `working-set`. It holds x (K,), the residual (N,) and the admitted columns."""

    def __init__(self, node: Node, problem: Problem, settings: Settings) -> None:
        super().__init__(node, problem, settings)
        kind = SparseStore if problem.is_sparse else DenseStore
        self.store = kind(problem, settings.centre_memory * 2**20, settings.intercept)
        self.corrector = Corrector(self.store)
        self.at = Iterate(settings.start(problem), self.b)
        self._is_coded = settings.is_coded
        if self._is_coded:
            node.use_codecs(coding.for_working_set(problem, self.precision))

    def state(self) -> dict[str, Stateful]:
        state: dict[str, Stateful] = {"iterate": self.at, "store": self.store, "corrector": self.corrector}
        if self._is_coded:
            state["coding"] = self.last
        return state

    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        self.b, self.penalty, self.last = b, penalty, _LastUpdate()
        await self.find_scale()
        self.at = await self._iterate_at(self.at.x, WarmNonzeros, WarmProduct)

    async def exact_residual(self) -> np.ndarray | None:
        if not self.settings.is_coded:
            return None
        await self.pose(self.b, self.penalty)  # as for a warm start
        return self.at.residual

    async def solve(self, test: StoppingTest) -> Answer:
        status = await update_until_verified(
            lambda: self._update_until_stopped(test), lambda claim: self._verify(*claim, test)
        )
        return Answer(status, self.at.x, self.at.residual, np.asarray(self.at.offset).item())

    async def _update_until_stopped(self, test: StoppingTest) -> tuple[_Claim, float]:
        """Make updates. Return why they ended, and a bound on the length of the residual's coding error."""
        node, at, last, store = self.node, self.at, self.last, self.store
        while True:
            node.begin_iteration()
            quota = max(_LEAST_QUOTA, self.problem.rows // _ROWS_PER_NEW_COLUMN, int(np.count_nonzero(at.x != 0)))
            decoded = node.broadcast(Residual(at.residual, self.penalty.mu, quota)).residual  # W1.1
            reports = (await node.gather(Report)).values()  # W1.2
            candidates = Candidates.of(reports, self.problem, at.x, self.penalty)
            if self.precision.bits == EXACT:
                error = 0.0
                status = test.check(at.residual, candidates.sums, at.x)
            else:
                error = last.old_error + last.step * sum(report.error for report in reports)
                status = test.check_coded(CodedResidual(at.residual, decoded, error), candidates.sums, at.x)
            if status is not None:
                return status, error
            if at.is_idle(candidates.sums, test.certificate) and test.monitor.may_stall:
                return "idle", error
            if self.precision.bits < SINGLE:
                self._refine_if_slow(candidates)

            accuracy = accuracy_for(candidates, store, at.looseness, test.monitor.limits.tol, test.certificate)
            await self._fetch(choose_columns(candidates, at.x, store, quota))  # W2.1, W2.2
            x = corrected(at.x, candidates, self.penalty, self.corrector, accuracy)
            proposed = await self._iterate_at(x, Nonzeros, Product)  # W3.1, W3.2
            test.monitor.count_update()
            step = move_towards(at, proposed, candidates, self.penalty, self.b, error)
            last.old_error, last.step, last.squared_move = (1 - step) * error, step, candidates.sums.squared_move

    async def _verify(self, claimed: _Claim, error: float, test: StoppingTest) -> Status | None:
        """Return the verdict, or None if the updates are to go on in float64."""
        if self.precision.bits == EXACT:  # every update rebuilds the residual from x, so nothing has drifted
            return test.give_up() if claimed == "idle" else claimed
        if claimed == "idle" or (claimed == "converged" and not test.is_proof_when_coded):
            await self._switch_to_float64(drops_columns=claimed == "idle")
            return None
        if claimed != "converged" and error:  # no small gap bounds the error of the estimated objective
            await self._rebuild_residual()
            test.correct_objective(self.at.residual)
        return claimed

    def _refine_if_slow(self, candidates: Candidates) -> None:
        """Add bits if the last update gained little on the columns held, and drop them so that they come again."""
        left = float(candidates.gains[candidates.places_of(self.store.numbers)].sum())
        if left > _SLOW**2 * self.last.squared_move:
            self.precision.refine(_MORE_BITS)
            self.store.retain(np.zeros(0, int))

    async def _switch_to_float64(self, drops_columns: bool) -> None:
        """End the coding, because a coded residual proves nothing or no longer helps."""
        self.precision.bits = EXACT
        if drops_columns:
            self.store.retain(np.zeros(0, int))
        await self._rebuild_residual()
        self.at.idle_updates, self.at.best = 0, [np.inf, np.inf]

    async def _rebuild_residual(self) -> None:
        rebuilt = await self._iterate_at(self.at.x, WarmNonzeros, WarmProduct)
        self.at.residual, self.at.offset = rebuilt.residual, rebuilt.offset

    async def _fetch(self, numbers: np.ndarray) -> None:
        """Ask the owners for the columns of A with these ascending numbers, and store them."""
        wanted, edges = self._by_owner(numbers), self.problem.edges
        self.node.scatter({owner: Admission(own - edges[owner], self.precision.bits) for owner, own in wanted.items()})
        replies: Mapping[int, Columns]
        if self.problem.is_sparse:
            counts = {owner: {"count": len(own)} for owner, own in wanted.items()}
            replies = await self.node.gather(SparseColumns, sizes=counts)
        else:
            replies = await self.node.gather(DenseColumns)
        for owner, own in wanted.items():
            self.store.admit(own, replies[owner])

    async def _iterate_at(self, x: np.ndarray, request: type[Nonzeros], reply: type[Product]) -> Iterate:
        """Send the nonzeros of x (K,) to their owners, and return x with the residual that their products give."""
        if not x.any():
            return Iterate(x, -self.b)
        nonzeros, edges = self._by_owner((x != 0).nonzero()[0]), self.problem.edges
        if self._is_coded:  # all are asked, so that each knows the error of what it has last sent
            nonzeros = dict.fromkeys(self.problem.processors, np.zeros(0, int)) | nonzeros
        self.node.scatter({owner: request(x[own], own - edges[owner]) for owner, own in nonzeros.items()})
        total = await self.node.sum(reply)
        return Iterate(x, total.product - self.b, np.asarray(total.offset))

    def _by_owner(self, numbers: np.ndarray) -> dict[int, np.ndarray]:
        """Split ascending column numbers by processor, leaving out the processors that own none of them."""
        cuts = np.searchsorted(numbers, self.problem.edges).tolist()
        return {p: numbers[cuts[p] : cuts[p + 1]] for p in self.problem.processors if cuts[p] < cuts[p + 1]}


def _formula(problem: Problem) -> str:
    return f"Working set: an update is at most 6P = {6 * len(problem.processors):,} messages and 6 rounds"


_SETUP = (*peak.MESSAGES, WarmNonzeros, WarmProduct)
_UPDATE = (Residual, Report, Admission, DenseColumns, Nonzeros, Product)
FAMILY = Family((*_SETUP, *_UPDATE, Stop), _formula, local_processor, CentralProcessor)
