"""Keeps a run's history and decides when it stops."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite

import numpy as np

from distspca.core import checks
from distspca.core.result import Result, Status
from distspca.net.node import Node
from distspca.net.state import State, stored

_DIVERGED = 1e30  # times the first objective: far beyond any transient, and well before an overflow
_MESSAGES = {
    "max_iter": "Not converged: the limit of {iterations} iterations was reached at {name} {value:.3g}{goal}.",
    "stalled": "Not converged: no step makes progress at {name} {value:.3g}{goal}.",
    "interrupted": "Interrupted after {iterations} iterations at {name} {value:.3g}{goal}.",
}


@dataclass(frozen=True)
class Limits:
    """When a run stops: at a certificate of at most `tol`, or after `max_iter` updates."""

    tol: float
    max_iter: int

    def __post_init__(self) -> None:
        checks.number("tol", self.tol)
        checks.count("max_iter", self.max_iter, least=0)


@dataclass(frozen=True)
class Progress:
    """What a callback sees at each iterate.

    Attributes
    ----------
    iteration : int
        The updates so far.
    objective, certificate : float
        As in the result.
    seconds : float
        Since the run began.
    x : ndarray, list of ndarray or None
        A copy of the iterate, where the lead node holds it.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca.framework import Progress, minimize
    >>> def show(progress: Progress) -> None:
    ...     print(progress.iteration, progress.objective)
    >>> result = minimize(lambda x: x @ x, lambda x: 2 * x, np.ones(2), lambda problem: np.zeros(2), callback=show)
    0 2.0
    1 0.0
    """

    iteration: int
    objective: float
    certificate: float
    seconds: float
    x: np.ndarray | list[np.ndarray] | None = None


Callback = Callable[[Progress], object]


def asks_to_stop(answer: object) -> bool:
    """Return whether a callback's answer is True, and not merely something that counts as true."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


class History(State):
    """The rows recorded so far, by column, with the updates and the seconds that they took."""

    updates: int = stored("updates", default=0)
    rows: dict[str, list[float]] = stored("rows", default_factory=dict)
    seconds: float = stored("seconds", default=0.0)


class Monitor:
    """Keeps the history, and says when to stop. A protocol that stops by its own messages is given one.

    Call `check` at every iterate, `count_update` after every update, and `result` at the end.

    Examples
    --------
    >>> from distspca.framework import Algorithm
    >>> async def local(link):
    ...     pass
    >>> async def central(link, monitor):
    ...     x = 1.0
    ...     while not (status := monitor.check(objective=x**2, certificate=x)):
    ...         x /= 2
    ...         monitor.count_update()
    ...     return monitor.result(status, x=x)
    >>> result = Algorithm("halving", [], local, central).run(1, tol=0.2)
    >>> result.status, result.iterations, result.x
    ('converged', 3, 0.125)
    """

    def __init__(
        self,
        node: Node,
        limits: Limits,
        name: str,
        callback: Callback | None = None,
        must_stop: Callable[[], bool] = bool,
        show: Callback | None = None,
    ) -> None:
        self.limits = limits
        self.history = History()
        self._node = node
        self._name = name
        self._callback = callback
        self._must_stop = must_stop
        self._show = show
        self.is_cancelled = False  # by the callback
        self._last_clock = 0.0

    def check(
        self, objective: float, certificate: float, *, x: np.ndarray | list[np.ndarray] | None = None, **columns: float
    ) -> Status | None:
        """Record the current iterate. Returns why the run should stop, or None, after which an update is due."""
        self.record(objective, certificate, x=x, sent=None, **columns)
        return self.verdict(certificate)

    def record(
        self,
        objective: float,
        certificate: float,
        *,
        x: np.ndarray | list[np.ndarray] | None = None,
        sent: int | None = None,
        **columns: float,
    ) -> None:
        """Write the current iterate's row, or revise it. `sent` is the last ledger iteration that went into it."""
        history, rows, now = self.history, self.history.rows, self._node.seconds
        history.seconds += now - self._last_clock
        self._last_clock = now
        revised = "iteration" in rows and rows["iteration"][-1] == history.updates
        sent = max(self._node.iteration - 1, 0) if sent is None else sent
        row = {"iteration": history.updates, "objective": objective, "certificate": certificate, **columns}
        row["time_s"], row["sent"] = history.seconds, sent
        for name, value in row.items():
            if name not in rows:
                rows[name] = []
            elif revised:
                del rows[name][-1:]
            rows[name].append(float(value))
        if self._show is not None:
            self._show(Progress(self.updates, objective, certificate, self.history.seconds))
        if self._callback is not None and not revised:
            progress = Progress(
                self.updates, objective, certificate, self.history.seconds, None if x is None else x.copy()
            )
            self.is_cancelled |= asks_to_stop(self._callback(progress))

    def verdict(self, certificate: float) -> Status | None:
        """Return why the run should stop at this certificate, or None if it should go on."""
        if self.passes(certificate):
            return "converged"
        if self.updates >= self.limits.max_iter:
            return "max_iter"
        if self.diverged:
            return "stalled"
        return "interrupted" if self.interrupted else None

    def passes(self, certificate: float) -> bool:
        """Return whether the tolerance is met. One of 0 never is: it asks for exactly `max_iter` updates."""
        return self.limits.tol > 0 and certificate <= self.limits.tol

    @property
    def updates(self) -> int:
        return self.history.updates

    @property
    def objective(self) -> float:
        """The objective that was recorded last."""
        return self.history.rows["objective"][-1]

    @property
    def may_stall(self) -> bool:
        """Whether the run may end early for lack of progress. With a tolerance of 0 it may not."""
        return self.limits.tol > 0

    @property
    def interrupted(self) -> bool:
        """Whether the callback or a signal has asked the run to end."""
        return self.is_cancelled or self._must_stop()

    @property
    def diverged(self) -> bool:
        """Whether the objective is no longer finite, or has grown beyond all sense."""
        objectives = self.history.rows["objective"]
        return not isfinite(objectives[-1]) or 0 < _DIVERGED * abs(objectives[0]) < abs(objectives[-1])

    def count_update(self) -> None:
        """Note that an update has been made."""
        self.history.updates += 1

    def result(self, status: Status, advice: str = "", **solution: object) -> Result:
        """Return the result at the last recorded iterate. `advice` is added when the tolerance was missed."""
        history = {name: np.array(column) for name, column in self.history.rows.items()}
        history["iteration"] = history["iteration"].astype(np.int64)
        objective, certificate = float(history["objective"][-1]), float(history["certificate"][-1])
        goal = f" (tolerance {self.limits.tol:g})" if self.may_stall else ""
        message = _MESSAGES.get(status, "").format(
            iterations=self.updates, name=self._name, value=certificate, goal=goal
        )
        if status == "stalled" and self.diverged:
            message = "Not converged: the iterates diverged. Use a smaller step or a line search."
        elif advice and status in ("max_iter", "stalled") and self.may_stall:
            message += " " + advice
        return Result(status, self.updates, objective, certificate, solution, history, self._name, message)
