"""What rank 0 does when the program has ended: it saves the result, and prints the summary to standard error."""

import os
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from dataclasses import replace
from itertools import count
from math import isnan
from pathlib import Path

from distspca.cli import outputs
from distspca.cli.job import say
from distspca.cli.printing import show
from distspca.cli.summary import print_traffic
from distspca.core.result import Result
from distspca.core.wording import plural
from distspca.count.collecting import Collected
from distspca.count.result import result_of
from distspca.count.settings import Settings
from distspca.errors import RunError
from distspca.net.runtime.launcher import detect_launch
from distspca.net.runtime.mpi import LIBRARY


def save(collected: Collected, settings: Settings, exit_status: int, uses_mpi4py: bool) -> bool:
    """Save and show the result, unless the program failed before it communicated. Return False if saving fails.

    `exit_status` is this rank's, which its record does not have if the program went on after ending MPI.
    """
    records = collected.records
    records[0] = replace(records[0], exit_status=exit_status)
    has_begun = any(record.rows or record.not_counted for record in records)
    if not has_begun and any(record.exit_status for record in records):  # it would be in the way of the corrected run
        return True
    result = result_of(collected, settings, LIBRARY)
    result.environment["versions"]["mpi4py"] = sys.modules["mpi4py"].__version__
    if not uses_mpi4py:
        result.details["notes"].append("the program did not import mpi4py, so there was nothing to count")
    if (launch := detect_launch()) is not None and len(records) == 1 and (launch.tasks or 1) + launch.task > 1:
        result.details["notes"].append("the launcher started separate one-rank jobs. Use the mpirun of " + LIBRARY)

    sys.stderr = sys.__stderr__  # the program may have redirected its own
    failure, folder = None, Path(settings.out)
    try:
        folder = _free_folder(folder) if settings.is_numbered else folder
        outputs.store(result, Namespace(out=folder, overwrite=settings.overwrite, mat=False, trace=None))
    except RunError as error:
        failure = error
    if not settings.quiet or result.details["not_counted"] or failure:
        with redirect_stdout(sys.stderr):
            _print_summary(result, None if failure else folder)
    say(*(f"note: {note}" for note in result.details["notes"]), *filter(None, [result.message]))
    if failure:
        say(f"distspca count: error: {failure}")
    return failure is None


def _free_folder(folder: Path) -> Path:
    """Return this folder, or if it exists the first of FOLDER-2, FOLDER-3 and so on that does not."""
    names = (folder if number == 1 else Path(f"{folder}-{number}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _print_summary(result: Result, folder: Path | None) -> None:
    ranks, details = result.environment["ranks"], result.details
    lines = {"time": f"{result.timing['solve_s']:.3g} s from the first call of MPI to the last"}
    if result.iterations:
        lines["iterations"] = f"{result.iterations:,}"
    if not isnan(result.objective):
        lines["objective"] = f"{result.objective:.12g}"
    if not isnan(result.certificate):
        lines["error"] = f"{result.certificate:.2e}"
    if details["new_communicators"]:
        lines["set-up"] = f"{', '.join(details['new_communicators'])} made communicators; that sends no payload"
    lines["not counted"] = ", ".join(details["not_counted"]) or "nothing"
    if folder is not None:
        lines["saved in"] = str(folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder)
    show(
        "", f"{result.method} on {ranks} MPI {plural('rank', ranks)}", *(f"  {n:<12} {v}" for n, v in lines.items()), ""
    )
    print_traffic(result)
    if details["not_counted"]:
        show("", 'These counts leave out what is named under "not counted", so the true ones may be higher.')
