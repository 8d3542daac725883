"""How a rank waits for the others: politely, and with a timeout not for ever."""

import faulthandler
import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic, sleep
from typing import NoReturn

from distspca.net.world import TimedOut, World

SPIN_SECONDS = 0.02  # waking from a sleep can take a millisecond, more than most rounds
_give_way = getattr(os, "sched_yield", lambda: None)
_CRIER = (
    "import select, sys; select.select([0], [], [], float(sys.argv[1]))[0] or sys.stderr.write(sys.argv[2] + '\\n')"
)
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
                continue
            now = monotonic()
            if self.seconds is not None and (late := now - max(began, self.advanced) - self.seconds) > 0:
                who, what, deference = describe()
                if late > deference and not done():
                    self._give_up(overdue(who, what, self.seconds))
            if (idle := now - idle_since) < spin:
                _give_way()
            else:
                sleep(min(1e-4 + idle / 20, 0.002))

    def check(self) -> None:
        if self.failure is not None:
            raise self.failure

    def _give_up(self, failure: TimedOut) -> NoReturn:
        self.failure = failure
        self.on_timeout(failure)
        raise failure


def stagger(world: World) -> float:
    """Seconds to hold back, so that one rank ends the job before the rest repeat it."""
    return 0.0 if world.leads else 1 + 2 * world.rank / world.size


def overdue(who: str, what: str, seconds: float) -> TimedOut:
    return TimedOut(f"timed out: {who} on {socket.gethostname()} has waited {seconds:g} s for {what}")


@contextmanager
def bounded(seconds: float, last_words: str) -> Iterator[None]:
    """For a call that cannot be polled. If it outlasts `seconds` the process ends, and the launcher ends the rest.

    MPI's start and end keep the interpreter's lock, so no thread of ours can run. A child process says the last words,
    and the fault handler's watchdog, which needs no lock, exits.
    """
    seconds = min(seconds, 1e8)  # the timers overflow
    crier = [sys.executable, "-I", "-S", "-c", _CRIER, str(seconds), last_words]
    with subprocess.Popen(crier, stdin=subprocess.PIPE) as child, open(os.devnull, "w") as nowhere:
        faulthandler.dump_traceback_later(seconds + 0.5, exit=True, file=nowhere)
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()
            child.kill()
