"""What few bits cost in CPU time."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from time import process_time

import numpy as np

from distspca import lasso
from distspca.core.monitor import Progress
from distspca.io.formats.variables import Array
from distspca.lasso.example import Example
from distspca.report.tables import Table
from distspca.study.benchmarks.lasso_peers import read_data
from distspca.study.benchmarks.measuring import require

_BITS, _PROCESSORS = (64, 32, 8, 4), 8
_MESSAGES = 4 * _PROCESSORS  # in an update of Fig. 5


def coding(
    files: Sequence[Path] = (),
    shapes: Sequence[tuple[int, int]] = ((40, 3000), (Example.rows, Example.cols)),
    updates: int = 30,
    repeats: int = 7,
) -> Iterator[tuple[str, Table]]:
    """Time an update of Fig. 5 at each precision, in one process, so that both ends of every message are included."""
    problems = [(f"example of {rows} x {columns}", *Example(rows, columns).arrays()) for rows, columns in shapes]
    problems += [(path.name, A, b) for path, A, b in map(read_data, files)]
    rows = []
    for name, A, b in problems:
        turns = [[_seconds_an_update(A, b, bits, updates) for bits in _BITS] for _ in range(repeats)]
        least = np.min(turns, axis=0).tolist()
        rows += [(name, bits, 1e6 * each / _MESSAGES, each / least[0]) for bits, each in zip(_BITS, least)]
    heads = ("problem", "bits", "microseconds a message", "over float64")
    yield (
        f"CPU time of an update of Fig. 5 with P = {_PROCESSORS}, over its {_MESSAGES} messages",
        Table(heads, rows, 3),
    )


def _seconds_an_update(A: Array, b: np.ndarray, bits: int, updates: int) -> float:
    """Return the CPU seconds of an update, without the set-up, the kernels' loading and the finish."""
    clocks = []

    def note(_: Progress) -> None:
        clocks.append(process_time())

    result = lasso.solve(A, b, processors=_PROCESSORS, bits=bits, tol=0, max_iter=updates, callback=note)
    require(len(clocks) == updates + 1 and result.objective < result.history["objective"][0], f"{bits} bits descend")
    return (clocks[-1] - clocks[0]) / updates
