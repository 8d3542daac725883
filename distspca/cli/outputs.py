"""Where a solver command writes: the flags, the checks before the solve, and the writing after it."""

import os
import shutil
import socket
import tempfile
from argparse import Namespace
from pathlib import Path

from distspca.cli.attempts import Attempt
from distspca.cli.parsing import Parser
from distspca.core.draws import has_draws
from distspca.core.result import Result
from distspca.errors import InputError, RunError
from distspca.io import checkpoints, results
from distspca.io.atomic import check_writable, write_file
from distspca.report.trace import write_trace

_BESIDE_THE_RESULT = Path()


def add_output_flags(parser: Parser, can_checkpoint: bool) -> None:
    """Add the flags under "output". Those for checkpoints are added only if the command `can_checkpoint`."""
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of the summary")
    add("--out", type=Path, metavar="DIR", help="write result.json, solution.npz, history.csv and traffic.csv")
    add("--overwrite", action="store_true", help="replace an earlier result in --out")
    add("--mat", action="store_true", help="also write solution.mat in --out")
    trace_help = "record every message for Perfetto, in FILE or trace.json in --out"
    add("--trace", type=Path, nargs="?", const=_BESIDE_THE_RESULT, metavar="FILE", help=trace_help)
    add("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(checkpoint=None)
    if can_checkpoint:
        add("--checkpoint", type=Path, metavar="DIR", help="save here at intervals and on a signal; resume from it")
        add_interval_flag(parser)


def add_interval_flag(parser: Parser) -> None:
    """Add --checkpoint-every."""
    add = parser.group("output").add_argument
    add("--checkpoint-every", type=float, default=60, metavar="SECONDS", help="the interval between checkpoints")


def _trace_file(arguments: Namespace) -> Path | None:
    """Return the file that --trace asks for, or None without that flag."""
    if arguments.trace == _BESIDE_THE_RESULT:
        return (arguments.out or Path()) / "trace.json"
    named: Path | None = arguments.trace
    return named


def _may_overwrite(arguments: Namespace, attempt: Attempt) -> bool:
    """Return whether this run may replace what is in --out: by --overwrite, or as it resumes an interrupted run."""
    if arguments.out is not None and attempt.status_left_in(arguments.out) == "interrupted":
        return True
    if arguments.overwrite or arguments.checkpoint is None or not (arguments.checkpoint / checkpoints.FILE).exists():
        return bool(arguments.overwrite)
    if arguments.out is None or not (arguments.out / results.MARKER).exists():
        return True
    status: str = results.read_record(arguments.out)["status"]
    return status == "interrupted"


def check(arguments: Namespace, attempt: Attempt) -> None:
    """Refuse outputs that exist or cannot be written, and settle `arguments.overwrite`.

    Call it before the solve, so that hours of work are not lost to a typing error.
    """
    if arguments.out is None and arguments.mat:
        raise InputError("--mat needs --out")
    arguments.overwrite = _may_overwrite(arguments, attempt)
    if arguments.out is not None:
        if not arguments.overwrite:
            results.refuse_to_overwrite(arguments.out, "add --overwrite")
        check_writable(arguments.out, "--out")
    if arguments.checkpoint is not None:
        check_writable(arguments.checkpoint, "--checkpoint")
    if (trace := _trace_file(arguments)) is not None:
        if trace.exists() and not arguments.overwrite:
            raise InputError(f"{trace} exists; choose another --trace file, or add --overwrite")
        check_writable(trace.parent, "--trace")


def store(result: Result, arguments: Namespace) -> None:
    """Write the result and the trace that the flags ask for. A result that cannot go to --out is saved elsewhere."""
    if arguments.out is not None:
        try:
            if not arguments.overwrite:  # another job may have finished here meanwhile
                results.refuse_to_overwrite(arguments.out, "add --overwrite")
            results.save(result, arguments.out, overwrite=True, mat=arguments.mat)
        except (InputError, RunError) as error:
            raise RunError(f"{error}{_rescue(result)}") from None
        if has_draws(result):
            _draw_distributions(result, arguments.out)
    if (trace := _trace_file(arguments)) is not None:
        write_file(trace, lambda file: write_trace(file, result))


def _draw_distributions(result: Result, folder: Path) -> None:
    """Write cdf.pdf and cdf.png, the distributions over a result's draws."""
    from distspca.report.cellular import cdf_panels
    from distspca.report.plotting import draw_panels, write_figure

    if panels := cdf_panels({result.method: result}):
        write_figure(folder / "cdf", lambda: draw_panels(panels))


def _rescue(result: Result) -> str:
    """Save the result somewhere else, and say where. A scheduler may delete a job's TMPDIR, so that comes last."""
    submitted_from = os.environ.get("PBS_O_WORKDIR") or os.environ.get("SLURM_SUBMIT_DIR")
    for place in (submitted_from or os.curdir, os.path.expanduser("~")):
        if folder := _save_in_new_folder(result, place):
            return f". This run's result is in {folder}"
    if folder := _save_in_new_folder(result, None):
        return f". This run's result is in {folder} on {socket.gethostname()}, which may be deleted when the job ends"
    return ""


def _save_in_new_folder(result: Result, place: str | None) -> str | None:
    """Save the result in a new folder in `place`, or among the temporary files. Return it, or None on failure."""
    folder = None
    try:
        folder = os.path.abspath(tempfile.mkdtemp(prefix="distspca-result-", dir=place))
        results.save(result, folder)
    except (OSError, RunError):
        if folder is not None:
            shutil.rmtree(folder, ignore_errors=True)
        return None
    return folder
