"""All that one rank notes about the program: its log, its computing, its marks, and what is not counted."""

from array import array
from collections import Counter
from dataclasses import dataclass
from math import nan
from time import perf_counter

from distspca.count.log import MARK, Log, Rows, Turn
from distspca.errors import InputError


@dataclass(frozen=True)
class Record:
    """What a rank hands to rank 0 at the end. `iterations` is the number of its marks."""

    turns: list[Turn]
    chunks: list[bytes]
    rows: int
    iterations: int
    seconds: float
    compute_s: float
    not_counted: Counter[str]
    new_communicators: Counter[str]
    sends_to_itself: int
    exit_status: int


class Recorder:
    """Books one rank's calls. Its clock starts at the first of them, and the time between them is computing."""

    def __init__(self) -> None:
        self.log = Log()
        self.not_counted: Counter[str] = Counter()
        self.new_communicators: Counter[str] = Counter()
        self.sends_to_itself = 0
        self.marks = array("d")  # the error, the objective and the seconds of one iteration after another
        self._mark = self.log.new_turn(MARK)
        self._began = self._resumed = 0.0
        self._unbooked = 0.0  # seconds of computing since the last row

    def pause(self) -> None:
        """Note that the program enters MPI."""
        now = perf_counter()
        if self._began:
            self._unbooked += now - self._resumed
        else:
            self._began = now
        self._resumed = now

    def resume(self) -> None:
        """Note that the program computes again."""
        self._resumed = perf_counter()

    def book(self, rows: Rows, tag: int) -> int:
        """Add rows to the log, charge the first with the computing before it, and return the number of the last."""
        if rows:
            rows[0][0].seconds += self._unbooked
            self._unbooked = 0.0
        return self.log.add(rows, tag)

    def mark(self, error: float, objective: float) -> None:
        """End an iteration."""
        self.pause()
        self.log.add([(self._mark, 0)], 0)
        self.marks.extend((error, objective, self._resumed - self._began))

    def record(self, exit_status: int) -> Record:
        """Return all that has been noted."""
        log = self.log
        return Record(
            log.turns,
            log.chunks(),
            log.rows,
            iterations=len(self.marks) // 3,
            seconds=self._resumed - self._began,
            compute_s=sum(turn.seconds for turn in log.turns) + self._unbooked,
            not_counted=self.not_counted,
            new_communicators=self.new_communicators,
            sends_to_itself=self.sends_to_itself,
            exit_status=exit_status,
        )


RECORDER = Recorder()  # a process is one rank
is_counting = False


def mark_iteration(error: float | None = None, objective: float | None = None) -> None:
    """End an iteration of a program that runs under `distspca count`. Anywhere else it does nothing.

    Call it at the end of each iteration, on one rank or on all. It sends nothing.

    Parameters
    ----------
    error : float, optional
        How far the iterate is from the answer. It is plotted as the certificate. Of several ranks' the largest counts.
    objective : float, optional
        The objective at the iterate. Of several ranks' that of the lowest rank counts.

    Examples
    --------
    >>> import distspca
    >>> for iteration in range(1, 4):
    ...     distspca.mark_iteration(error=0.1**iteration)
    """
    error, objective = _number("error", error), _number("objective", objective)
    if is_counting:
        RECORDER.mark(error, objective)


def _number(name: str, value: float | None) -> float:
    """Return a value as a float. An array of one entry will do, since that is what a reduction leaves."""
    try:
        return nan if value is None else float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError):
        raise InputError(f"mark_iteration: {name} must be one real number, not {value!r}") from None
