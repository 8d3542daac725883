"""How a rank waits for the others: politely, and with a timeout not for ever."""

import os
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic, sleep
from typing import NoReturn

from distspca.net.runtime.deadlines import RunningClock
from distspca.net.runtime.world import TimedOut, World

SPIN_SECONDS = 0.02  # waking from a sleep can take a millisecond, more than most rounds
_give_way = getattr(os, "sched_yield", lambda: None)
# Who waits, for what, and for how many more seconds to leave the word to a rank that may know the cause better.
Describe = Callable[[], tuple[str, str, float]]


@dataclass
class Patience:
    """Waits, for at most `seconds`. All communicators of a job share one, since after a timeout none is of any use."""

    seconds: float | None
    on_timeout: Callable[[TimedOut], None]
    clock: RunningClock = field(default_factory=RunningClock)
    advanced: float = 0.0  # on that clock, when the run was last known to be getting on
    failure: TimedOut | None = None

    def wait(
        self,
        progress: Callable[[], object],
        done: Callable[[], object],
        describe: Describe,
        spin: float = SPIN_SECONDS,
        when_late: Callable[[], object] = bool,
    ) -> bool:
        """Call `progress` until `done`. Return whether half the timeout passed, at which `when_late` is called.

        MPI's blocking calls spin, which starves busy ranks on shared cores and shuts out signal handlers.
        """
        began, idle_since, was_late = None, monotonic(), False
        while not done():
            if progress():
                idle_since = monotonic()
                continue
            if self.seconds is not None:
                now = self.clock()
                began = now if began is None else began
                late = now - max(began, self.advanced) - self.seconds
                if not was_late and late > -self.seconds / 2:
                    was_late = True
                    when_late()
                if late > 0:
                    who, what, deference = describe()
                    if late > deference and not done():
                        self._give_up(overdue(who, what, self.seconds))
            if (idle := monotonic() - idle_since) < spin:
                _give_way()
            else:
                sleep(min(1e-4 + idle / 20, 0.002))
        return was_late

    def check(self) -> None:
        """Raise the timeout again, if there has been one."""
        if self.failure is not None:
            raise self.failure

    def _give_up(self, failure: TimedOut) -> NoReturn:
        self.failure = failure
        self.on_timeout(failure)
        raise failure


def stagger(world: World) -> float:
    """Return the seconds for which this rank holds back, so that one rank ends the job before the rest repeat it."""
    return 0.0 if world.leads else 1 + 2 * world.rank / world.size


def overdue(who: str, what: str, seconds: float) -> TimedOut:
    """Return the error for a wait that has lasted too long."""
    return TimedOut(f"timed out: {who} on {socket.gethostname()} has waited {seconds:g} s for {what}")
