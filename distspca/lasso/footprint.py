"""The least memory that a LASSO run's nodes need, beside A."""

from distspca.core import checks
from distspca.core.memory import MESSAGE_BYTES, NODE_BYTES

_STAGE_BYTES = 400  # the numbers kept for one mu of a path, as Python objects


def node_bytes(rows: int, processors: int, hosted: float, has_centre: bool) -> float:
    """Return the bytes that `hosted` of the processors need.

    Each has a product of its own, and in a mesh a message from every other.
    """
    return hosted * (NODE_BYTES + 8 * rows + (0 if has_centre else MESSAGE_BYTES * processors))


def check_nodes(processors: int, ranks: int = 1, has_centre: bool = True, rows: int = 0) -> None:
    """Raise InputError if this rank's share of the processors cannot fit in memory.

    Call it before anything is made for each processor, which for millions of them would itself take minutes.
    """
    what = f"{'running' if has_centre else 'a mesh of'} {checks.count('processors', processors):,} processors"
    checks.fits_in_memory(what, node_bytes(rows, processors, processors // max(ranks - has_centre, 1), has_centre))


def check_path(count: int, x_bytes: int = 0) -> None:
    """Raise InputError if a path of `count` values of mu cannot fit in memory. `x_bytes` is the size of one x.

    The lead keeps the x of each mu, and at the end copies them into one array.
    """
    checks.fits_in_memory(f"a path of {count:,} values of mu", count * (_STAGE_BYTES + x_bytes * min(count, 2)))
