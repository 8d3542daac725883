"""Shares the draws among the ranks, each of which solves whole draws by itself.

The leading rank gives the next draw to whichever rank is free, so long draws hold up no others. It solves draws too,
and answers between its iterations. It alone loads and keeps finished draws.
"""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from distspca.core.draws import Keeper, combine, without_ledger
from distspca.core.monitor import Progress
from distspca.core.progress import ProgressLine
from distspca.core.result import Result
from distspca.core.session import Session, environment_of
from distspca.net.runtime.post import Post
from distspca.net.runtime.world import PeerFailed, World


@dataclass(frozen=True)
class _Solve:
    """From the leading rank: solve this draw, counted from 0."""

    number: int


@dataclass(frozen=True)
class _Stop:
    """From the leading rank: end the draw in hand at its next iterate."""


@dataclass(frozen=True)
class _End:
    """From the leading rank: there is nothing more to do. `failed` is the first draw that raised an error, if any."""

    failed: int | None


@dataclass(frozen=True)
class _Outcome:
    """To the leading rank: a draw's result, or None if it raised an error, and whether its rank was asked to stop."""

    number: int
    result: Result | None
    is_stopping: bool


class ParallelDraws:
    """One rank's part in solving `count` draws. `solve` is given a draw's number, and runs on the session's world."""

    def __init__(self, count: int, solve: Callable[[int], Result | None], session: Session, keeper: Keeper) -> None:
        self._count, self._solve, self._session, self._keeper = count, solve, session, keeper
        self._world, self._line = session.world, session.show
        self._post: Post[_Solve | _Stop | _End | _Outcome] = Post(session.world)
        self._errors: dict[int, Exception] = {}  # of this rank's draws
        # The leading rank's books.
        self._results: dict[int, Result] = {}
        self._failed: list[int] = []
        self._given_out = self._loaded = 0
        self._busy: set[int] = set()
        self._is_stopping = False
        self._began = perf_counter()
        self._solving_s, self._earlier_s = [0.0] * session.world.size, 0.0  # of each rank, and of the draws loaded

    def run(self) -> Result | None:
        """Solve the draws, collectively, and return their combined result on the leading rank.

        If draws raise errors, those in hand are finished and the first error is raised, as it would be in a loop.
        """
        world = self._world
        with self._post:
            failed = self._lead() if world.leads else self._work()
        with world.together():
            if failed in self._errors:
                raise self._errors[failed]
        if not world.leads:
            return None
        result = combine([self._results[number] for number in range(self._given_out)], self._count)
        result.environment = result.environment | environment_of(world.size, world.library)
        result.timing["solve_s"] = max(self._solving_s) + self._earlier_s / world.size
        return result

    def _work(self) -> int | None:
        """Solve the draws that this rank is given. Return the first that has failed on any rank."""
        while True:
            self._post.wait()
            _, order = self._post.arrived.popleft()
            if isinstance(order, _End):
                return order.failed
            if isinstance(order, _Solve):
                self._post.send(self._world.size - 1, self._attempt(order.number, self._listen))

    def _listen(self, progress: Progress) -> None:
        """At each iterate of a worker: stop if the leading rank says so, which is all that it sends a busy one."""
        self._post.poll()
        if self._post.arrived:
            self._session.request_stop()

    def _lead(self) -> int | None:
        """Keep every rank busy, this one too, until no draw is left. Return the first that has failed."""
        for rank in range(self._world.size - 1):
            self._employ(rank)
        import scipy.special  # noqa: F401 (for the confidence intervals: now, so that no rank stands idle meanwhile)

        while (number := self._next_draw()) is not None:
            outcome = self._attempt(number, self._answer)
            self._note(self._world.rank, outcome)
            self._keep(outcome)
            self._answer()
        while self._busy:
            self._post.wait(or_until=lambda: self._session.stop_requested and not self._is_stopping)
            self._answer()
        self._show()
        failed = min(self._failed, default=None)
        for rank in range(self._world.size - 1):
            self._post.send(rank, _End(failed))
        return failed

    def _answer(self, progress: Progress | None = None) -> None:
        """Take the outcomes that have arrived, and give their ranks more to do."""
        self._post.poll()
        if self._session.stop_requested:
            self._stop()
        while self._post.arrived:
            rank, outcome = self._post.arrived.popleft()
            assert isinstance(outcome, _Outcome)
            self._busy.remove(rank)
            self._note(rank, outcome)
            self._employ(rank)  # before the slow disk
            self._keep(outcome)
        if len(self._results) < self._count:
            self._show()

    def _employ(self, rank: int) -> None:
        if (number := self._next_draw()) is not None:
            self._post.send(rank, _Solve(number))
            self._busy.add(rank)

    def _next_draw(self) -> int | None:
        """Return the next draw that is not kept from an earlier run, or None if no more are to be begun.

        They go out in order, so those of an interrupted run are the first so many, and there is always one.
        """
        while self._given_out < self._count and not (self._given_out and (self._failed or self._is_stopping)):
            number, self._given_out = self._given_out, self._given_out + 1
            if (result := self._keeper.load(number)) is None:
                return number
            self._results[number] = without_ledger(result)
            self._loaded, self._earlier_s = self._loaded + 1, self._earlier_s + result.timing["solve_s"]
            self._post.poll()
        return None

    def _attempt(self, number: int, at_each_iterate: Callable[[Progress], None]) -> _Outcome:
        """Solve a draw on this rank alone."""
        session, result = self._session, None
        session.world, session.show = World(), at_each_iterate
        try:
            result = self._keeper.solve(number, self._solve)
        except PeerFailed:
            raise
        except Exception as error:
            self._errors[number] = error
        finally:
            session.world, session.show = self._world, self._line
        return _Outcome(number, result, session.stop_requested)

    def _note(self, rank: int, outcome: _Outcome) -> None:
        """Book the time of a rank's draw, and see whether its outcome ends the run."""
        if outcome.result is None:
            self._failed.append(outcome.number)
        else:
            self._solving_s[rank] += outcome.result.timing["solve_s"]
        if outcome.is_stopping or (outcome.result is not None and outcome.result.status == "interrupted"):
            self._stop()

    def _keep(self, outcome: _Outcome) -> None:
        if outcome.result is not None:
            self._keeper.keep(outcome.number, outcome.result)
            self._results[outcome.number] = without_ledger(outcome.result)

    def _stop(self) -> None:
        """Have every rank end its draw at the next iterate."""
        if not self._is_stopping:
            self._is_stopping = True
            self._session.request_stop()
            for rank in self._busy:
                self._post.send(rank, _Stop())

    def _show(self) -> None:
        if isinstance(self._line, ProgressLine) and not self._failed:
            done, seconds = len(self._results), perf_counter() - self._began
            solved = done - self._loaded
            left = seconds / solved * (self._count - done) if solved and done < self._count else None
            self._line.show_bar(done, self._count, "draws", seconds, left)
