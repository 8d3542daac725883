"""Progress on standard error: one line that rewrites itself on a terminal, plain periodic lines in a log."""

import os
import sys
from pathlib import Path
from time import monotonic

from distspca.core.monitor import Progress


def _reaches_a_terminal() -> bool:
    """A launcher gives its ranks pipes, so under one it is the launcher's own standard error that counts."""
    if sys.stderr.isatty():
        return True
    try:
        if not os.readlink("/proc/self/fd/2").startswith("pipe:"):
            return False
        parent = os.getppid()
        for _ in range(2):
            process = Path("/proc", str(parent))
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec", "orterun", "prterun")):
                return os.readlink(process / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
            parent = int((process / "stat").read_text().rpartition(")")[2].split()[1])
    except (OSError, ValueError):
        pass
    return False


class ProgressLine:
    def __init__(self) -> None:
        self._live = _reaches_a_terminal() and os.environ.get("TERM") != "dumb"
        self.heading = ""
        self._due = 0.0
        self._pause = 0.1 if self._live else 1.0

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
            self._pause = min(2 * self._pause, 30.0)

    def clear(self) -> None:
        if self._live and self._due:
            sys.stderr.write("\r\x1b[K")
            sys.stderr.flush()
