"""Who hears that this process is held up by kernels. It is apart from `compiling`, which imports Numba.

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
    def keep_in_touch(self, is_news: bool) -> None:
        """Tell the other ranks that this one is alive. With `is_news`, the lead is to `announce` the reason."""

    def set_aside(self, seconds: float) -> None:
        """The running node has spent these on loading or compiling."""


@dataclass
class _Job:
    say: Callable[[str], None] | None
    knows: bool = False


_job: ContextVar[_Job | None] = ContextVar("job", default=None)
_run: ContextVar[Run | None] = ContextVar("run", default=None)


@contextmanager
def announced_by(say: Callable[[str], None] | None) -> Iterator[None]:
    """Around a job, on every rank. The leading rank gives the function that prints, and the others None."""
    token = _job.set(_Job(say))
    try:
        yield
    finally:
        _job.reset(token)


@contextmanager
def watched_by(run: Run) -> Iterator[None]:
    """A run inside a node of another leaves the watch to the outer one, which has the other ranks."""
    token = _run.set(_run.get() or run)
    try:
        yield
    finally:
        _run.reset(token)


def announce() -> bool:
    """Say that kernels are being compiled, if this rank speaks. True the first time in a job."""
    if (job := _job.get()) is None or job.knows:
        return False
    job.knows = True
    if job.say is not None:
        job.say(_WORDS)
    return True


def report() -> None:
    """Called many times a second while this process compiles a kernel, or waits for another process to."""
    is_news = announce()
    if (run := _run.get()) is not None:
        run.keep_in_touch(is_news)


@contextmanager
def not_computing() -> Iterator[None]:
    began = perf_counter()
    try:
        yield
    finally:
        if (run := _run.get()) is not None:
            run.set_aside(perf_counter() - began)
