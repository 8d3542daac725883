"""The `working-set` method: the few columns that matter go to the centre, and it solves on them."""

import numpy as np

from distspca.lasso.model.blocks import Block
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.model.problem import Problem
from distspca.lasso.model.stopping import StoppingTest
from distspca.lasso.protocols import peak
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
from distspca.net.messages.kinds import Stop
from distspca.net.node import Node
from distspca.net.state import Stateful


async def local_processor(node: Node, block: Block, problem: Problem, settings: Settings) -> None:
    """The outer loop runs again for each further mu."""
    scanner, penalty = make_scanner(block, problem.dtype), settings.penalty_of(problem, node.index)
    while True:
        await peak.local_processor(node, penalty, scanner.whole_gradient, lambda: scanner.norms)
        if start := await node.expect(WarmNonzeros):
            await node.reply(WarmProduct(*scanner.multiply(start.numbers, start.values)))
        node.keep(scanner=scanner)

        while w11 := await node.expect(Residual):  # W1.1
            penalty.strength, penalty.scale = w11.mu, 1.0
            scanner.scan(w11.residual, penalty.thresholds)
            await node.reply(scanner.report(penalty, w11.quota))  # W1.2
            if w21 := await node.expect(Admission):  # W2.1, if any of its columns is admitted
                await node.reply(scanner.extract(w21.numbers))  # W2.2
            if w31 := await node.expect(Nonzeros):  # W3.1, if x_p has any
                await node.reply(Product(*scanner.multiply(w31.numbers, w31.values)))  # W3.2

        if await node.is_stopped():
            return


class CentralProcessor(Solver):
    """Holds x, the residual and the admitted columns."""

    def __init__(self, node: Node, problem: Problem, settings: Settings) -> None:
        super().__init__(node, problem, settings)
        kind = SparseStore if problem.is_sparse else DenseStore
        self.store = kind(problem, settings.centre_memory * 2**20, settings.intercept)
        self.corrector = Corrector(self.store)
        self.at = Iterate(settings.start(problem), self.b)

    def state(self) -> dict[str, Stateful]:
        return {"iterate": self.at, "store": self.store, "corrector": self.corrector}

    async def pose(self, b: np.ndarray, penalty: Penalty) -> None:
        self.b, self.penalty = b, penalty
        await self.find_scale()
        self.at = await self.iterate_at(self.at.x, WarmNonzeros, WarmProduct)

    async def solve(self, test: StoppingTest) -> Answer:
        node, at = self.node, self.at
        while True:
            node.begin_iteration()
            node.broadcast(Residual(at.residual, self.penalty.mu, self.quota()))  # W1.1
            candidates = Candidates.of(
                list((await node.gather(Report)).values()), self.problem, at.x, self.penalty
            )  # W1.2
            status = test.check(at.residual, candidates.sums, at.x)
            if status is None and at.is_idle(candidates.sums, test.certificate) and test.monitor.may_stall:
                status = test.give_up()
            if status is not None:  # the residual is rebuilt from x in every update, so this needs no finish
                return Answer(status, at.x, at.residual, np.asarray(at.offset).item())
            await self.update(candidates, test)

    def quota(self) -> int:
        """How many new columns a processor may offer, and the centre admits."""
        return max(100, self.problem.rows // 3, int(np.count_nonzero(self.at.x != 0)))

    async def update(self, candidates: Candidates, test: StoppingTest, coding_error: float = 0.0) -> float:
        """Returns the step taken towards the corrected x."""
        at = self.at
        accuracy = accuracy_for(candidates, self.store, at.looseness, test.monitor.limits.tol, test.certificate)
        await self._fetch(choose_columns(candidates, at.x, self.store, self.quota()))  # W2.1, W2.2
        x = corrected(at.x, candidates, self.penalty, self.corrector, accuracy)
        proposed = await self.iterate_at(x, Nonzeros, Product)  # W3.1, W3.2
        test.monitor.count_update()
        return move_towards(at, proposed, candidates, self.penalty, self.b, coding_error)

    async def _fetch(self, numbers: np.ndarray) -> None:
        wanted, edges = self._by_owner(numbers), self.problem.edges
        self.node.scatter({owner: Admission(own - edges[owner], self.precision.bits) for owner, own in wanted.items()})
        replies: list[Columns] = []
        if self.problem.is_sparse:
            counts = {p: {"count": len(own)} for p, own in wanted.items()}
            replies += (await self.node.gather(SparseColumns, sizes=counts)).values()
        else:
            replies += (await self.node.gather(DenseColumns)).values()
        for own, columns in zip(wanted.values(), replies):
            self.store.admit(own, columns)

    async def iterate_at(self, x: np.ndarray, request: type[Nonzeros], reply: type[Product]) -> Iterate:
        nonzeros, edges = (self.owners_of_nonzeros(x) if x.any() else {}), self.problem.edges
        if not nonzeros:
            return Iterate(x, -self.b)
        self.node.scatter({owner: request(x[own], own - edges[owner]) for owner, own in nonzeros.items()})
        total = await self.node.sum(reply)
        return Iterate(x, total.product - self.b, np.asarray(total.offset))

    def owners_of_nonzeros(self, x: np.ndarray) -> dict[int, np.ndarray]:
        return self._by_owner((x != 0).nonzero()[0])

    def _by_owner(self, numbers: np.ndarray) -> dict[int, np.ndarray]:
        cuts = np.searchsorted(numbers, self.problem.edges).tolist()
        return {p: numbers[cuts[p] : cuts[p + 1]] for p in self.problem.processors if cuts[p] < cuts[p + 1]}


def _formula(problem: Problem) -> str:
    return f"Working set: an update is at most 6P = {6 * len(problem.processors):,} messages and 6 rounds"


_SETUP = (*peak.MESSAGES, WarmNonzeros, WarmProduct)
_UPDATE = (Residual, Report, Admission, DenseColumns, Nonzeros, Product)
FAMILY = Family((*_SETUP, *_UPDATE, Stop), _formula, local_processor, CentralProcessor)
