"""`distspca report`: writes one HTML page for saved runs, and its figures and tables as files."""

import gc
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from distspca.cli.job import run_job
from distspca.cli.parsing import Parser
from distspca.cli.printing import show
from distspca.errors import InputError
from distspca.io.atomic import check_writable, file_stem, write_file
from distspca.io.links import read_link_model
from distspca.net.ledger.cost import PRESETS
from distspca.net.runtime.world import World
from distspca.report.runs import load_runs
from distspca.report.trace import write_trace

_DESCRIPTION = """One self-contained HTML page for saved runs, side by side. Its figures are also written as PDF,
and its tables as CSV and LaTeX, in a folder beside it."""
_EXAMPLES = """
    distspca report runs/first --no-files
    distspca report runs/stela runs/block --out paper/signaling.html
"""


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Make the garbage collector run less often. Among Matplotlib's many objects it takes a sixth of the time."""
    before = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*before)


@_seldom_collecting()
def _report(arguments: Namespace, world: World) -> int:
    """Write the page and its folder of files, on the leading rank."""
    if arguments.trace and arguments.no_files:
        raise InputError("--trace writes its timelines into the folder that --no-files leaves out; give only one")
    if not world.leads:
        return 0
    from distspca.report.page import Report

    page = arguments.out if arguments.out.suffix in (".html", ".htm") else arguments.out / "report.html"
    runs, folder = load_runs(arguments.runs), page.with_name(f"{page.stem}-files")
    models = PRESETS | {name: read_link_model(name) for name in arguments.link}
    check_writable(page.parent if arguments.no_files else folder, "--out")
    problems = ", ".join(dict.fromkeys(result.problem for result in runs.values()))
    report = Report(runs, models, arguments.title or f"distspca report: {problems}", with_files=not arguments.no_files)
    traced = enumerate(runs.items() if arguments.trace else (), 1)
    traces = {f"{number}-{file_stem(label)}-trace.json": result for number, (label, result) in traced}
    _remove_earlier(folder, [*report.exports, *traces])
    for name, content in report.exports.items():
        write_file(folder / name, content)
    for name, result in traces.items():
        write_file(folder / name, partial(write_trace, result=result))
    write_file(page, report.html)
    show(str(page))
    if not arguments.no_files:
        show(f"figures and tables: {folder}")
    return 0


def _remove_earlier(folder: Path, names: Sequence[str]) -> None:
    """Remove the files that an earlier report wrote here and this one will not, and list these `names` for the next.

    A figure of other runs must not pass for one of these. Files that no report has listed stay.
    """
    listing = folder / ".written"
    earlier = listing.read_text(errors="replace").splitlines() if listing.exists() else []
    for path in folder.glob("*"):
        if path.name in earlier and path.name not in names and path.is_file():
            path.unlink()
    if names:
        write_file(listing, "\n".join(names))
    elif earlier:
        listing.unlink()
        with suppress(OSError):  # it holds files of the user's
            folder.rmdir()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = Parser("distspca report", _DESCRIPTION, _EXAMPLES)
    add = parser.add_argument
    add("runs", nargs="+", type=Path, metavar="DIR", help="what a solver's --out wrote, or a folder of those")
    add("-o", "--out", type=Path, default=Path("report.html"), metavar="PATH", help="the page, or a folder for it")
    add("--title", metavar="TEXT", help="of the page")
    add("--link", action="append", default=[], metavar="FILE", help="also predict for this file from `calibrate`")
    add("--no-files", action="store_true", help="write only the page, which is quicker")
    add("--trace", action="store_true", help="also write Perfetto timelines: whole for runs solved with --trace")
    return run_job(parser, _report, argv)


if __name__ == "__main__":
    sys.exit(main())
