"""How a rank waits for the others: politely, and with a timeout not for ever."""

import faulthandler
import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic, sleep
from typing import NoReturn

from distspca.net.world import TimedOut

SPIN_SECONDS = 0.02  # waking from a sleep can take a millisecond, more than most rounds
_give_way = getattr(os, "sched_yield", lambda: None)
# Who waits, for what, and for how many more seconds to leave the word to a rank that may know the cause better.
Describe = Callable[[], tuple[str, str, float]]


@dataclass
class Patience:
    """One for all the communicators of a job, since after a timeout none of them is of any use."""

    seconds: float | None
    on_timeout: Callable[[TimedOut], None]
    advanced: float = 0.0  # when the run was last known to be getting on
    failure: TimedOut | None = None

    def wait(
        self, progress: Callable[[], object], done: Callable[[], object], describe: Describe, spin: float = SPIN_SECONDS
    ) -> None:
        """MPI's blocking calls spin, which starves busy ranks on shared cores and shuts out signal handlers."""
        began = idle_since = monotonic()
        while not done():
            if progress():
                idle_since = monotonic()
            elif (idle := monotonic() - idle_since) < spin:
                _give_way()
            else:
                if self.seconds is not None and (late := monotonic() - max(began, self.advanced) - self.seconds) > 0:
                    who, what, deference = describe()
                    if late > deference and not done():
                        self._give_up(overdue(who, what, self.seconds))
                sleep(min(1e-4 + idle / 20, 0.002))

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure

    def _give_up(self, failure: TimedOut) -> NoReturn:
        self.failure = failure
        self.on_timeout(failure)
        raise failure


def overdue(who: str, what: str, seconds: float) -> TimedOut:
    return TimedOut(f"timed out: {who} on {socket.gethostname()} has waited {seconds:g} s for {what}")


@contextmanager
def bounded(seconds: float | None, what: str, complain: Callable[[TimedOut], object]) -> Iterator[None]:
    """For a call that cannot be polled. If it outlasts `seconds` the process ends, and the launcher ends the rest."""
    if seconds is None:
        yield
        return
    seconds = min(seconds, 1e9)  # the timers overflow
    finished = threading.Event()

    def watch() -> None:
        if not finished.wait(seconds):
            complain(overdue("a rank", what, seconds))
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    with open(os.devnull, "w") as nowhere:
        # If the call keeps the interpreter's lock, only this watchdog can run.
        faulthandler.dump_traceback_later(seconds + 1, exit=True, file=nowhere)
        try:
            yield
        finally:
            finished.set()
            faulthandler.cancel_dump_traceback_later()
