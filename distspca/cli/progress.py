"""Progress on standard error: one line that rewrites itself on a terminal, plain periodic lines in a log."""

import os
import sys
from pathlib import Path
from time import monotonic

from distspca.core.monitor import Progress

# Seconds between lines. In a log the pause doubles each time, so that a long run does not fill it.
_TERMINAL_PAUSE, _FIRST_LOG_PAUSE, _LONGEST_LOG_PAUSE = 0.1, 1.0, 30.0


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
    """A callback that shows each `Progress`, unless the last was shown too recently. `heading` begins the line."""

    def __init__(self) -> None:
        self._live = _reaches_a_terminal() and os.environ.get("TERM") != "dumb"
        self.heading = ""
        self._due = 0.0
        self._pause = _TERMINAL_PAUSE if self._live else _FIRST_LOG_PAUSE

    def __call__(self, progress: Progress) -> None:
        if (now := monotonic()) < self._due:
            return
        self._due = now + self._pause
        line = (
            f"{self.heading}iteration {progress.iteration:>6}  objective {progress.objective:<14.8g}"
            f"  certificate {progress.certificate:<8.2e}  {progress.seconds:6.1f} s"
        )
        sys.stderr.write(f"\r{line}\x1b[K" if self._live else line + "\n")
        sys.stderr.flush()
        if not self._live:
            self._pause = min(2 * self._pause, _LONGEST_LOG_PAUSE)

    def clear(self) -> None:
        """Erase the line from a terminal, before something else is printed."""
        if self._live and self._due:
            sys.stderr.write("\r\x1b[K")
            sys.stderr.flush()
