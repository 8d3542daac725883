"""The limits that Linux control groups, and so schedulers and containers, put on this process."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROC = Path("/proc/self")


def memory_limits() -> dict[int, float]:
    """Return the memory limit, in bytes, of each control group of this process that has one.

    A group's key is its inode, which is the same from inside any container.
    """
    limits = {}
    for folder in _groups("memory"):
        if (words := _read(folder / "memory.max") or _read(folder / "memory.limit_in_bytes")) and words[0].isdigit():
            limits[folder.stat().st_ino] = float(words[0])
    return limits


def cpu_limits() -> dict[int, float]:
    """Return the quota, in CPUs' worth of time, of each control group of this process that has one, by inode."""
    limits = {}
    for folder in _groups("cpu"):
        words = _read(folder / "cpu.max") or _read(folder / "cpu.cfs_quota_us") + _read(folder / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdigit() for word in words):
            limits[folder.stat().st_ino] = int(words[0]) / int(words[1])
    return limits


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group for a controller, and of those above it, whose limits bind too.

    In version 2 of control groups no controller is named.
    """
    own = {}
    for line in _read(PROC / "cgroup", "\n"):
        _, names, group = line.split(":", 2)
        if not names or controller in names.split(","):
            own["cgroup" if names else "cgroup2"] = PurePosixPath(group)
    for line in _read(PROC / "mountinfo", "\n"):
        words = line.split(" ")
        root, mount, kind, options = words[3], Path(words[4]), words[-3], words[-1].split(",")
        if kind in own and (kind == "cgroup2" or controller in options) and own[kind].is_relative_to(root):
            below = own[kind].relative_to(root)
            yield from (mount / each for each in (below, *below.parents))


def _read(path: Path, separator: str | None = None) -> list[str]:
    """Return the words of a file, or its parts between separators. There are none if it cannot be read."""
    try:
        return list(filter(None, path.read_text(errors="replace").split(separator)))
    except OSError:
        return []
