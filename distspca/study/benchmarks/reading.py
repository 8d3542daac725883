"""Reading time and memory, at a usual size and at ten times that."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from distspca.io.options import ReadOptions
from distspca.io.regression import read_matrix
from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import best_times, require


def _write_libsvm(path: Path, A: np.ndarray) -> None:
    path.write_text("".join("1 " + " ".join(f"{k}:{v!r}" for k, v in enumerate(row, 1)) + "\n" for row in A.tolist()))


def _write_workbook(path: Path, A: np.ndarray) -> None:
    from openpyxl import Workbook

    sheet = (workbook := Workbook(write_only=True)).create_sheet()
    for row in A.tolist():
        sheet.append(row)
    workbook.save(path)


def _read(path: Path) -> np.ndarray:
    matrix = read_matrix(path, ReadOptions())
    return matrix.blocks([(0, matrix.shape[1])])[0]


def reading(
    text_rows: int = 1000, workbook_rows: int = 100, binary_rows: int = 50_000, columns: int = 200
) -> Iterator[tuple[str, Table]]:
    """Measure the time and memory of reading each format, with the given rows and with ten times as many."""
    from scipy.io import mmwrite, savemat

    writers: dict[str, tuple[int, Callable[[Path, np.ndarray], object]]] = {
        "csv": (text_rows, partial(np.savetxt, delimiter=",")),
        "libsvm": (text_rows, _write_libsvm),
        "mtx": (text_rows, mmwrite),
        "xlsx": (workbook_rows, _write_workbook),
        "mat": (binary_rows, lambda path, A: savemat(path, {"A": A})),
        "npy": (binary_rows, np.save),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for kind, (height, write) in writers.items():
            costs = []
            for factor in (1, 10):
                A = np.random.default_rng(0).standard_normal((factor * height, columns))
                write(path := Path(folder, f"A.{kind}"), A)
                time = best_times({kind: partial(_read, path)}, 2)[kind]
                tracemalloc.start()
                read = _read(path)
                costs.append((time, tracemalloc.get_traced_memory()[1]))
                tracemalloc.stop()
                require(abs(read - A).max() < 1e-14, f"{kind} reads back")
            size = path.stat().st_size
            rows.append(
                (kind, A.size, size / 1e6, costs[1][0], costs[1][1] / size, *np.divide(costs[1], costs[0]).tolist())
            )
    heads = ("format", "numbers", "file, MB", "seconds", "memory / file", "time x", "memory x")
    yield "The larger file, and its cost over that of a tenth of it", Table(heads, rows, 3)
