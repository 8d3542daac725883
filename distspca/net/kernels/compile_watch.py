"""Tells the command and the run that this process is compiling kernels. Unlike `compiling`, it needs no Numba.

A command says so once. A run keeps its other ranks from timing out, and does not book the time as computing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import perf_counter
from typing import Protocol

_WORDS = "Compiling kernels, which takes some seconds. Later runs load them from Numba's cache, if that is writable."


class Run(Protocol):
    """What a running protocol must offer in order to hear of compiling."""

    def keep_in_touch(self, is_news: bool) -> None:
        """Tell the other ranks that this one is alive. With `is_news`, the lead is to `announce` the reason."""

    def set_aside(self, seconds: float) -> None:
        """Take these seconds of loading or compiling out of the running node's computing time."""


@dataclass
class _Job:
    """How this rank prints, if it does, and whether it `knows` already that kernels are being compiled."""

    say: Callable[[str], None] | None
    knows: bool = False


_job: ContextVar[_Job | None] = ContextVar("job", default=None)
_run: ContextVar[Run | None] = ContextVar("run", default=None)


@contextmanager
def announced_by(say: Callable[[str], None] | None) -> Iterator[None]:
    """Have compiling in the body announced once. The leading rank gives a function that prints, and the others None."""
    token = _job.set(_Job(say))
    try:
        yield
    finally:
        _job.reset(token)


@contextmanager
def watched_by(run: Run) -> Iterator[None]:
    """Report compiling in the body to `run`.

    Inside another run the outer one keeps hearing, as it has the other ranks.
    """
    token = _run.set(_run.get() or run)
    try:
        yield
    finally:
        _run.reset(token)


def announce() -> bool:
    """Say that kernels are being compiled, if this rank prints. Return True only the first time in a job."""
    if (job := _job.get()) is None or job.knows:
        return False
    job.knows = True
    if job.say is not None:
        job.say(_WORDS)
    return True


def report() -> None:
    """Tell the job and the run that this process is compiling a kernel, or is waiting for another process to.

    It is called many times a second while that lasts.
    """
    is_news = announce()
    if (run := _run.get()) is not None:
        run.keep_in_touch(is_news)


@contextmanager
def not_computing() -> Iterator[None]:
    """Keep the time that the body takes out of the running node's computing time."""
    began = perf_counter()
    try:
        yield
    finally:
        if (run := _run.get()) is not None:
            run.set_aside(perf_counter() - began)
