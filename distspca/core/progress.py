"""Progress as one line that rewrites itself on a terminal or in a notebook, and as plain periodic lines in a log."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import isnan
from pathlib import Path
from time import monotonic

from distspca.core.monitor import Progress

PROGRESS = "show the iteration, objective and certificate while it runs, on one line"  # the keyword's help
# Seconds between lines. In a log the pause doubles each time, so that a long run does not fill it.
_TERMINAL_PAUSE, _NOTEBOOK_PAUSE, _FIRST_LOG_PAUSE, _LONGEST_LOG_PAUSE = 0.1, 0.25, 1.0, 30.0
_BAR_WIDTH = 30


def in_a_notebook() -> bool:
    """Return whether this process is a Jupyter kernel."""
    kernels = sys.modules.get("ipykernel.kernelapp")
    return kernels is not None and bool(kernels.IPKernelApp.initialized())


def _reaches_a_terminal() -> bool:
    """Return whether standard error ends on a terminal.

    A launcher gives its ranks pipes, so under one it is the launcher's own standard error that counts.
    """
    if sys.stderr.isatty():
        return True
    try:
        if not os.readlink("/proc/self/fd/2").startswith("pipe:"):
            return False
        parent = os.getppid()
        for _ in range(2):  # the launcher is the parent, or the parent of its proxy
            process = Path("/proc", str(parent))
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec", "orterun", "prterun")):
                return os.readlink(process / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
            parent = int((process / "stat").read_text().rpartition(")")[2].split()[1])
    except (OSError, ValueError):
        pass
    return False


class ProgressLine:
    """A callback that shows each `Progress`, unless the last was shown too recently. `heading` begins the line.

    It writes to standard error, except in a notebook, which paints that red.
    """

    def __init__(self) -> None:
        self.heading = ""
        if in_a_notebook():
            self._stream, self._live, self._pause = sys.stdout, True, _NOTEBOOK_PAUSE
        else:
            self._stream, self._live = sys.stderr, _reaches_a_terminal() and os.environ.get("TERM") != "dumb"
            self._pause = _TERMINAL_PAUSE if self._live else _FIRST_LOG_PAUSE
        self._due = 0.0
        self._unshown: Callable[[], str] | None = None
        self._width = 0  # of what stands on the line

    def __call__(self, progress: Progress) -> None:
        self._offer(partial(_iterate_line, self.heading, progress))

    def show_bar(self, done: int, count: int, noun: str, seconds: float, seconds_left: float | None) -> None:
        """Show a bar of how many of `count` things are done. A full bar is shown however recent the last line is."""
        if done == count:
            self._due = 0.0
        self._offer(partial(_bar_line, done, count, noun, seconds, seconds_left))

    def finish(self) -> None:
        """Show the last iterate, and leave the line standing."""
        if self._unshown is not None:
            self._show(self._unshown())
        self._end("\n")

    def clear(self) -> None:
        """Erase the line, before something else is printed."""
        self._end(f"\r{' ' * self._width}\r")

    def _offer(self, line: Callable[[], str]) -> None:
        self._unshown = line
        if (now := monotonic()) < self._due:
            return
        self._due = now + self._pause
        self._show(line())
        if not self._live:
            self._pause = min(2 * self._pause, _LONGEST_LOG_PAUSE)

    def _show(self, line: str) -> None:
        self._unshown = None
        if not self._live:
            self._write(line + "\n")
            return
        with suppress(OSError, ValueError):  # a line that wraps cannot be rewritten
            if self._stream.isatty() and (columns := os.get_terminal_size(self._stream.fileno()).columns):
                line = line if len(line) < columns else " ".join(line.split())[: columns - 1]
        # Spaces cover the earlier line, since a notebook does not obey the escape code that erases it.
        self._width = max(self._width, len(line))
        self._write("\r" + line.ljust(self._width))

    def _end(self, text: str) -> None:
        if self._width:
            self._write(text)
        self._width = 0

    def _write(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()


def _iterate_line(heading: str, progress: Progress) -> str:
    line = f"{heading}iteration {progress.iteration:>6}"
    if not (isnan(progress.objective) and isnan(progress.certificate)):  # a user's run may measure nothing
        line += f"  objective {progress.objective:<14.8g}  certificate {progress.certificate:<8.2e}"
    return f"{line}  {progress.seconds:6.1f} s"


def _bar_line(done: int, count: int, noun: str, seconds: float, seconds_left: float | None) -> str:
    bar = ("#" * (_BAR_WIDTH * done // count)).ljust(_BAR_WIDTH, ".")
    line = f"[{bar}] {done:,} of {count:,} {noun}  {seconds:6.1f} s"
    return line if seconds_left is None else f"{line}, about {seconds_left:,.0f} s left"
