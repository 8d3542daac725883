"""Deadlines that count only the time in which this process runs.

A scheduler suspends a job by stopping all its processes, perhaps for hours. No rank has then been silent for another.
"""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil
from time import monotonic, process_time

TICK_SECONDS = 0.1  # whoever sleeps before a deadline wakes this often
_LONGEST_SLEEP_SECONDS = 2 * TICK_SECONDS  # leaves room for waking late

# It counts ticks, so a suspension of any length costs one. Its input closes when the watched process ends.
_WATCHDOG = f"""
import os, select, signal, sys

def sleep(ticks):
    for _ in range(ticks):
        if select.select([0], [], [], {TICK_SECONDS})[0]:
            sys.exit()

watched, ticks, last_words = sys.argv[1:]
sleep(int(ticks))
sys.stderr.write(last_words + "\\n")
for number in (signal.SIGHUP, signal.SIGKILL):  # the second, in case MPI has taken over the first
    sleep(5)  # the launcher must first forward those words
    os.kill(int(watched), number)
"""


class RunningClock:
    """A clock that stands still while the process is suspended. Calling it returns the seconds since it was made.

    Read it at least once a tick, unless computing. A longer gap with no CPU time to show for it is a suspension.
    """

    def __init__(self) -> None:
        self._seconds = 0.0
        self._wall, self._cpu = monotonic(), process_time()

    def __call__(self) -> float:
        wall = monotonic()
        if wall - self._wall < TICK_SECONDS:  # a polling rank is spared the system call for the CPU time
            return self._seconds + wall - self._wall
        cpu = process_time()
        self._seconds += min(wall - self._wall, cpu - self._cpu + _LONGEST_SLEEP_SECONDS)
        self._wall, self._cpu = wall, cpu
        return self._seconds


@contextmanager
def bounded(seconds: float, last_words: str) -> Iterator[None]:
    """End the process with `last_words` if the body outlasts `seconds`. The launcher then ends the other ranks.

    It is for calls that cannot be polled. MPI's start and end keep the interpreter's lock, so no Python thread or
    signal handler can run. A child process keeps the time, prints the words and sends SIGHUP, which is signal 1. Its
    handler is C's `_exit`, so the exit status is 1.
    """
    libc = ctypes.CDLL(None)
    libc.signal.argtypes, libc.signal.restype = (ctypes.c_int, ctypes.c_void_p), ctypes.c_void_p
    ticks = ceil(min(seconds / TICK_SECONDS, sys.maxsize))
    watchdog = [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(os.getpid()), str(ticks), last_words]
    with subprocess.Popen(watchdog, stdin=subprocess.PIPE) as child:
        handler = libc.signal(signal.SIGHUP, libc._exit)
        try:
            yield
        finally:
            child.kill()
            libc.signal(signal.SIGHUP, handler)
