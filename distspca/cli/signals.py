"""Ctrl-C and a scheduler's signals: end at the next iterate, and keep what there is.

Ctrl-C and SIGTERM must not take long. SIGUSR1 is a warning: the run may use all the time that the job has left.
"""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from distspca.cli.job import FAILED, say
from distspca.core.progress import in_a_notebook
from distspca.core.session import Session
from distspca.net.runtime.deadlines import TICK_SECONDS, RunningClock

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
# How long a run may take to reach an iterate before it is aborted. Where that saves its work, it is worth a wait.
_SECONDS_TO_STOP, _SECONDS_TO_CHECKPOINT = 3, 120


class Stopper:
    """The signal handlers of one command. They ask the run to stop, and abort the job if that takes too long."""

    def __init__(self, session: Session, program: str) -> None:
        self._session, self._program = session, program
        self._is_warned = self._is_writing = False
        self._clock = RunningClock()
        self._deadline: float | None = None  # on that clock

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Keep signals from cutting the body short, and every rank from leaving before the lead has written.

        Collective.
        """
        self._is_writing = True
        self._lift_deadline()
        try:
            with self._session.world.together():
                yield
        finally:
            self._is_writing = False

    def stop_soon(self, number: int, frame: object) -> None:
        """Handle a signal: ask the run to stop, and start a deadline for that unless the signal is only a warning."""
        session, world = self._session, self._session.world
        if not session.stop_requested:
            session.request_stop()
            world.signal_lead()  # it decides when to stop, and may not have been signalled
        # The other ranks pass a warning on as SIGTERM, which may reach the lead before its own or after.
        is_passed_on = self._is_warned and number == signal.SIGTERM and world.leads and world.size > 1
        if number == signal.SIGUSR1:
            self._is_warned = True
            self._lift_deadline()
        elif self._deadline is None and not (self._is_writing or is_passed_on):
            patience = _SECONDS_TO_STOP if session.checkpoints is None else _SECONDS_TO_CHECKPOINT
            # The leading rank has the first word; the others end the job only if the signal missed it.
            self._deadline = self._clock() + patience + (not world.leads)
            signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS)

    def stop_if_overdue(self, number: int, frame: object) -> None:
        """Handle a tick of the timer: abort the job if the deadline has passed.

        It ticks because one alarm for the whole time would go off in a suspension too.
        """
        if self._deadline is None:
            return
        if self._clock() < self._deadline:
            signal.setitimer(signal.ITIMER_REAL, TICK_SECONDS)
            return
        if in_a_notebook():  # an exit would take the kernel's variables with it
            raise KeyboardInterrupt
        world = self._session.world
        say(f"{self._program}: error: interrupted on rank {world.rank} before an iteration could finish")
        world.abort(FAILED)
        os._exit(FAILED)

    def _lift_deadline(self) -> None:
        if self._deadline is not None:
            self._deadline = None
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _retire(self) -> None:
        """Let no later signal start a deadline."""
        self._is_writing = True
        self._lift_deadline()


@contextmanager
def stopping_on_signals(session: Session, program: str) -> Iterator[Stopper]:
    """Install a `Stopper` for the body. The earlier handlers come back afterwards, unless the process is to end."""
    stopper = Stopper(session, program)
    before = {number: signal.signal(number, stopper.stop_soon) for number in _SIGNALS}
    before[signal.SIGALRM] = signal.signal(signal.SIGALRM, stopper.stop_if_overdue)
    try:
        yield stopper
    finally:
        if session.stop_requested:  # the command is about to end, and a launcher may repeat its signal
            stopper._retire()
        if not session.stop_requested or in_a_notebook():
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
