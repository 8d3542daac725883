"""The time that `distspca report` takes, with and without its files."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from distspca.report.tables import Table
from distspca.study.benchmarks.measuring import best_times, output_of, require, run_job


def report(flags: Sequence[object] = (), repeats: int = 3) -> Iterator[tuple[str, Table]]:
    """Time the whole command, in a fresh process, on the runs of `distspca compare lasso` with these flags."""
    with tempfile.TemporaryDirectory() as folder:
        runs = run_job(1, "compare", "lasso", *flags, "--out", Path(folder, "runs"))["runs"]
        commands = {"report": [], "report --no-files": ["--no-files"]}
        pages = {name: Path(folder, str(number), "report.html") for number, name in enumerate(commands)}
        work = {name: partial(_run, Path(folder, "runs"), "--out", pages[name], *commands[name]) for name in commands}
        times = best_times(work, repeats)
        require(len({page.read_bytes() for page in pages.values()}) == 1, "the page is the same without the files")
        rows = [
            (name, times[name], len(list(page.parent.glob("report-files/[!.]*"))), page.stat().st_size / 2**10)
            for name, page in pages.items()
        ]
    yield f"The report of {len(runs)} LASSO runs", Table(("command", "seconds", "files", "page, KiB"), rows, 3)


def _run(*arguments: object) -> None:
    output_of([sys.executable, "-m", "distspca", "report", *arguments])
