"""Ctrl-C and a scheduler's warnings: end at the next iterate and keep what there is, but never take long."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from distspca.cli.job import FAILED, say
from distspca.core.session import Session

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_SECONDS_TO_STOP, _SECONDS_TO_CHECKPOINT = 3, 120


@contextmanager
def stopping_on_signals(session: Session, program: str) -> Iterator[None]:
    def stop_soon(number: int, frame: object) -> None:
        if not session.stop_requested:
            session.request_stop()
            session.world.signal_lead()  # it decides when to stop, and may not have been signalled
            patience = _SECONDS_TO_STOP if session.checkpoints is None else _SECONDS_TO_CHECKPOINT
            # The leading rank has the first word; the others end the job only if the signal missed it.
            signal.alarm(patience + (not session.world.leads))

    def stop_now(number: int, frame: object) -> None:
        say(f"{program}: error: interrupted on rank {session.world.rank} before an iteration could finish")
        session.world.abort(FAILED)
        os._exit(FAILED)

    before = {number: signal.signal(number, stop_soon) for number in _SIGNALS}
    before[signal.SIGALRM] = signal.signal(signal.SIGALRM, stop_now)
    try:
        yield
    finally:
        if session.stop_requested:  # results are about to be written, and a launcher may repeat its signal
            signal.alarm(0)
        else:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
