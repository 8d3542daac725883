"""Who sends what in the `working-set` method."""

from typing import Any, NamedTuple

import numpy as np

from distspca.core.result import Status
from distspca.core.steps import quadratic_minimiser
from distspca.core.vectors import inner
from distspca.lasso.blocks import Block, is_sparse
from distspca.lasso.certificate import Judge, Sums
from distspca.lasso.penalty import Penalty
from distspca.lasso.problem import Problem
from distspca.lasso.settings import Settings
from distspca.lasso.solver import PEAK_STEPS, Solver
from distspca.lasso.working_set.correction import Corrector
from distspca.lasso.working_set.scanner import Scanner, make_scanner
from distspca.lasso.working_set.store import DenseStore, SparseStore
from distspca.net.link import Link, hand_over, keep
from distspca.net.payloads import join, split
from distspca.net.protocol import STOP, Step

STEPS = (
    *PEAK_STEPS,
    Step("setup.x", "setup", "the nonzeros of a warm start", "12 each"),
    Step("setup.product", "setup", "A_p x_p", "8N each"),
    Step("W1.1", "iterate", "residual, mu and how many columns to offer", "P x 8(N + 2)"),
    Step("W1.2", "iterate", "gradient at known columns and worst violators", "P x 24, 20 a column"),
    Step("W2.1", "iterate", "the columns admitted", "4 a column"),
    Step("W2.2", "iterate", "those columns, in single precision", "4N a dense column"),
    Step("W3.1", "iterate", "the nonzeros of x_p", "12 a nonzero"),
    Step("W3.2", "iterate", "A_p x_p, in double precision", "up to P x 8N"),
    STOP,
)
_PRODUCT_REPLY = {"W3.1": "W3.2", "setup.x": "setup.product"}
_IDLE_ROUNDS = 8
_LOOSE = 0.05


def formula(problem: Problem) -> str:
    return f"Working set: an update is at most 6P = {6 * len(problem.processors):,} messages and 6 rounds"


class _Report(NamedTuple):
    """Columns the centre is told about. `entries` is sent for sparse data only."""

    gradient: np.ndarray
    norms: np.ndarray
    numbers: np.ndarray
    entries: np.ndarray


async def local_processor(link: Link, block: Block, problem: Problem, settings: Settings) -> None:
    central, dtype = link.lead, problem.dtype
    scanner = make_scanner(block, dtype)
    penalty = settings.first_penalty().restricted(problem.parts[link.node])
    while True:
        step, payload = await link.listen(central)
        if step == "W1.1":
            if not link.iteration:
                keep(link, scanner)
            link.begin_iteration()
            penalty.strength, penalty.scale = payload[-2], 1.0
            scanner.scan(payload[:-2].view(dtype), penalty.thresholds)
            link.send(central, "W1.2", _write_report(scanner, penalty, int(payload[-1])))
        elif step == "W2.1":
            hand_over(link, central, "W2.2", scanner.extract(payload.astype(np.int64)))
        elif step in _PRODUCT_REPLY:
            count = payload.nbytes // (dtype.itemsize + 4)
            values, numbers = split(payload, [(dtype, count), (np.int32, count)])
            product = scanner.multiply(numbers.astype(np.int64), values)
            offset = [block.means[numbers] @ values] * block.centred
            link.send(central, _PRODUCT_REPLY[step], np.concatenate([product, offset]))
        elif step == "setup.target":
            scanner.scan(payload, 0.0)
            link.send(central, "setup.peak", penalty.peak(scanner.gradient))
        else:
            return


def _write_report(scanner: Scanner, penalty: Penalty, quota: int) -> np.ndarray:
    """The known columns, the worst violators, and three sums over the violators left out."""
    gradient, norms = scanner.gradient, scanner.norms
    excess = abs(gradient) - penalty.thresholds
    violators = np.flatnonzero((excess > 0) & ~scanner.is_known & (norms > 0))
    sums: Any = (0.0, 0.0, 0.0)
    if len(violators) > quota:
        ranked = violators[np.argpartition(-excess[violators] / np.sqrt(norms[violators]), quota)]
        violators, rest = ranked[:quota], ranked[quota:]
        sums = Sums.of(penalty.restricted(rest), np.zeros(len(rest)), gradient[rest], norms[rest])[:3]
    numbers = np.sort(np.concatenate([np.flatnonzero(scanner.is_known), violators]))
    matrix = scanner.block.matrix
    entries = np.diff(matrix.indptr)[numbers] if is_sparse(matrix) else numbers[:0]
    return join(np.array(sums), gradient[numbers], norms[numbers], numbers.astype(np.int32), entries.astype(np.int32))


class CentralProcessor(Solver):
    STATE = ("x", "residual", "offset", "best", "idle_rounds", "looseness")

    def __init__(self, link: Link, problem: Problem, settings: Settings) -> None:
        super().__init__(link, problem, settings)
        kind = SparseStore if problem.is_sparse else DenseStore
        cap = settings.centre_memory * 2**20
        self.store = kind(problem.rows, problem.columns, problem.dtype, cap, settings.intercept)
        self.corrector = Corrector(self.store)

    @property
    def holders(self) -> tuple[Any, ...]:
        return self, self.store, self.corrector

    async def pose(self, target: np.ndarray, penalty: Penalty) -> None:
        self.target, self.penalty = target, penalty
        self.best, self.idle_rounds, self.looseness = [np.inf, np.inf], 0, _LOOSE
        await self.find_scale()
        self.residual, self.offset = await self._residual_at(self.x, "setup.x")

    async def iterate(self, judge: Judge) -> Status:
        link, monitor = self.link, judge.monitor
        while True:
            link.begin_iteration()
            quota = max(100, self.problem.rows // 3, int(np.count_nonzero(self.x)))
            link.broadcast(self.processors, "W1.1", np.append(self.residual.view(float), [self.penalty.mu, quota]))
            report, left_out = self._read_reports(await link.gather(self.processors, "W1.2"))

            penalty, x = self.penalty.restricted(report.numbers), self.x[report.numbers]
            sums = Sums.combine([Sums.of(penalty, x, report.gradient, report.norms), *left_out])
            status = judge.check(self.residual, sums, self.x)
            if status is None and self._is_idle(sums, judge.certificate) and monitor.may_stall:
                status = judge.give_up()
            if status is not None:
                return status

            tilted = penalty.tilt(x, report.gradient)
            gains = report.norms * abs(penalty.best_response(x, tilted, report.norms) - x) ** 2
            missing = sums.squared_move - gains[np.searchsorted(report.numbers, self.store.numbers)].sum()
            await self._admit(report, gains, quota)  # W2.1, W2.2
            # Solving tightly is wasted while columns that matter are still arriving.
            needed = 0.3 * monitor.limits.tol / judge.certificate if judge.certificate else 1.0
            accuracy = min(
                self.looseness, max(needed, 1e-6, self.looseness * (max(missing, 0) / (sums.squared_move or 1)) ** 0.5)
            )
            await self._correct(report, tilted, sums.squared_move**0.5, accuracy)  # W3.1, W3.2
            monitor.count_update()

    def _read_reports(self, payloads: list[np.ndarray]) -> tuple[_Report, list[np.ndarray]]:
        problem, reports, left_out = self.problem, [], []
        for payload, first in zip(payloads, problem.edges):
            count = (payload.nbytes - 24) // (problem.dtype.itemsize + 12 + 4 * problem.is_sparse)
            layout = [(problem.dtype, count), (float, count), (np.int32, count), (np.int32, count * problem.is_sparse)]
            sums, gradient, norms, numbers, entries = split(payload, [(float, 3), *layout])
            entries = entries if problem.is_sparse else np.full(count, problem.rows)
            reports.append((gradient, norms, numbers.astype(np.int64) + first, entries.astype(np.int64)))
            left_out.append(sums)
        return _Report(*map(np.concatenate, zip(*reports))), left_out

    def _is_idle(self, sums: Sums, certificate: float) -> bool:
        """True after several rounds that improved neither the objective nor the certificate."""
        objective = inner(self.residual, self.residual) / 2 + sums.penalty
        improved = objective < self.best[0] * (1 - 1e-14) or certificate < 0.9 * self.best[1]
        if certificate > 0.7 * self.best[1]:  # on ill-conditioned data small sweeps do not mean that little is left
            self.looseness = max(self.looseness / 10, 1e-6)
        self.best = [min(objective, self.best[0]), min(certificate, self.best[1])]
        self.idle_rounds = 0 if improved else self.idle_rounds + 1
        return self.idle_rounds >= _IDLE_ROUNDS

    async def _admit(self, report: _Report, gains: np.ndarray, quota: int) -> None:
        """Fetch the most promising columns. Over the cap, those with least to gain make way and keep their x."""
        store, in_use = self.store, (self.x[report.numbers] != 0) & (report.norms > 0)
        held = np.searchsorted(report.numbers, store.numbers)
        is_held = np.zeros(len(gains), bool)
        is_held[held] = True
        offers = np.flatnonzero(~is_held & ~in_use & (gains > 0))
        is_wanted = is_held | in_use
        is_wanted[offers[np.argsort(-gains[offers], kind="stable")[:quota]]] = True
        sizes = store.sizes(report.entries)
        if sizes[is_wanted].sum() > store.cap:
            wanted = np.flatnonzero(is_wanted)
            ranked = wanted[np.argsort(-gains[wanted], kind="stable")]
            is_wanted[ranked[max(1, np.searchsorted(sizes[ranked].cumsum(), store.cap, "right")) :]] = False
            store.retain(np.flatnonzero(is_wanted[held]))
        requests = self._by_owner(report.numbers[is_wanted & ~is_held])
        for owner, numbers in requests:
            self.link.send(owner, "W2.1", (numbers - self.problem.edges[owner]).astype(np.int32))
        for owner, numbers in requests:
            store.admit(numbers, await self.link.receive(owner, "W2.2"))

    async def _correct(self, report: _Report, gradient: np.ndarray, unit: float, accuracy: float) -> None:
        numbers, x = self.store.numbers, self.x.copy()
        x[report.numbers[report.norms == 0]] = 0
        held = np.searchsorted(report.numbers, numbers)
        penalty, gradient, lengths = self.penalty.restricted(numbers), gradient[held], np.sqrt(report.norms[held])
        if unit > 0:  # in these units the correction is of order one, whatever the data's scale
            start = x[numbers] * lengths / unit
            move = self.corrector.solve(gradient / lengths / unit, penalty.thresholds / lengths / unit, start, accuracy)
            if np.isfinite(move).all():
                x[numbers] = np.where(start + move == 0, 0, x[numbers] + move * unit / lengths)
        residual, offset = await self._residual_at(x, "W3.1")

        # The correction was found on rounded columns. Should that mislead, the exact line search still descends.
        shift = residual - self.residual
        slope, curvature = penalty.slope(self.x[numbers], gradient, x[numbers] - self.x[numbers]), inner(shift, shift)
        rounding = 1e-14 * np.linalg.norm(self.target) * np.linalg.norm(self.residual)
        if slope + curvature / 2 > rounding:
            step = quadratic_minimiser(slope, curvature)
            x, residual = self.x + step * (x - self.x), self.residual + step * shift
            offset = self.offset + step * (offset - self.offset)
        self.x, self.residual, self.offset = x, residual, offset

    async def _residual_at(self, x: np.ndarray, step: str) -> tuple[np.ndarray, Any]:
        """Rebuilt from x each time, so it cannot drift. Also the mean of A x before centring."""
        requests = self._by_owner(np.flatnonzero(x))
        if not requests:
            return -self.target, 0.0
        for owner, numbers in requests:
            self.link.send(owner, step, join(x[numbers], (numbers - self.problem.edges[owner]).astype(np.int32)))
        total = await self.link.total([owner for owner, _ in requests], _PRODUCT_REPLY[step])
        return total[: self.problem.rows] - self.target, np.asarray(total[self.problem.rows :].sum())

    def _by_owner(self, numbers: np.ndarray) -> list[tuple[int, np.ndarray]]:
        cuts = np.searchsorted(numbers, self.problem.edges)
        return [(owner, numbers[cuts[owner] : cuts[owner + 1]]) for owner in np.flatnonzero(np.diff(cuts)).tolist()]
