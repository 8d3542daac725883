"""python -m distspca.compare: solve one problem in several ways, and tabulate what each sends."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path

from distspca.cli import job
from distspca.cli.attempts import Attempt
from distspca.cli.outputs import add_interval_flag
from distspca.cli.parsing import Parser
from distspca.cli.printing import print_table
from distspca.core import checks
from distspca.core.result import Result
from distspca.errors import InputError
from distspca.io import checkpoints, results
from distspca.io.atomic import check_writable, file_stem, write_file
from distspca.net.runtime.world import World
from distspca.report.runs import overview_table
from distspca.tasks.axes import overruled_notes, skipped_note, variants_of
from distspca.tasks.comparison import compare, other_problems
from distspca.tasks.kept_runs import KeptRuns
from distspca.tasks.series import Interrupted, series_of_solves
from distspca.tasks.solvers import SOLVERS, is_script, solver_command, traits_of

_DESCRIPTION = """Solve one problem by several methods, flows, precisions or topologies, and tabulate what each
sends to reach the same accuracy. Flags that are not listed here go to the solver."""
_EXAMPLES = """
    distspca compare lasso --bits 32 --out runs/methods
    distspca compare lasso --methods stela,block --bits 64,3 --topologies star,tree --processors 64
    distspca compare ee --flows cran,per-bs,relay --cells 19
    distspca compare ee --flows per-bs --methods spca,accelerated --bits 64,6 --out runs/signaling
    distspca compare lasso --variant="--step exact" --variant="--step diminishing" --rows 500
    distspca compare lasso --methods "stela,block,mine.py --step 0.1" --data golub.npz
    distspca compare gossip.py tracking.py --bits 64,4
"""
_UNFINISHED = "unfinished"


def _check_out(arguments: Namespace, folders: list[Path], kept: Path, attempt: Attempt) -> None:
    """Refuse to replace results in `folders`, unless this comparison left them when it was stopped while writing."""
    check_writable(arguments.out, "--out")
    for folder in () if arguments.overwrite else folders:
        if not (kept.exists() and attempt.status_left_in(folder)):
            results.refuse_to_overwrite(folder, "add --overwrite")


def _compare(attempt: Attempt, arguments: Namespace, world: World) -> int:
    """Run the comparison on every rank, and return the exit status."""
    command, out = solver_command(arguments.problem), arguments.out
    arguments.problem, arguments.scripts = command.name, list(takewhile(is_script, arguments.others))
    del arguments.others[: len(arguments.scripts)]
    if any(word.partition("=")[0] == "--trace" for word in arguments.others):
        raise InputError(f"--trace records a single run; give it to `{command.program}`, not to compare")
    if arguments.mat and out is None:
        raise InputError("--mat needs --out")
    variants, skipped = variants_of(arguments, command)
    if arguments.accuracy is not None:
        checks.number("--accuracy", arguments.accuracy, positive=True)
    kept, statuses = arguments.checkpoint or (out and out / _UNFINISHED), set()
    with world.together():
        if world.leads and arguments.checkpoint is not None:
            check_writable(kept, "--checkpoint")
        if world.leads and out is not None:
            folders = [out / file_stem(label) for label in variants]
            if not kept.exists() and all(map(attempt.has_finished_in, folders)):
                statuses = set(map(attempt.status_left_in, folders))
                job.say(f"This job had finished before it was requeued. Its results are in {out}.")
            else:
                _check_out(arguments, folders, kept, attempt)
    if statuses := world.broadcast(statuses):
        return job.CONVERGED if statuses == {"converged"} else job.NOT_CONVERGED
    if world.leads:
        job.say(*overruled_notes(arguments.others, variants))
        if skipped:
            job.say(skipped_note(skipped))

    def announce(label: str) -> None:
        if world.leads and not arguments.quiet:
            job.say(f"running {label}")

    with series_of_solves(world, "distspca compare", arguments.checkpoint_every) as series:
        try:
            solve = KeptRuns(series, kept).solve
            runs, accuracy = compare(variants, arguments.accuracy, world, announce, solve)
        except Interrupted:
            if world.leads:
                outlook = f"The same command carries on from {kept}." if kept else "Without --out nothing is kept."
                job.say(f"Interrupted. {outlook}")
            return job.NOT_CONVERGED
        with series.writing():
            if world.leads:
                _write(runs, accuracy, skipped, arguments, attempt)
    if not world.leads:
        return job.CONVERGED
    job.say(*dict.fromkeys(f"note: {note}" for result in runs.values() for note in result.details.get("notes", ())))
    if note := other_problems(runs):
        job.say(f"note: {note}")
    if missed := [label for label, result in runs.items() if result.status != "converged"]:
        job.say(f"Not known to be that accurate: {', '.join(missed)}. Their counts are those up to where they stopped.")
    return job.NOT_CONVERGED if missed else job.CONVERGED


def _write(
    runs: dict[str, Result], accuracy: str, skipped: dict[str, str], arguments: Namespace, attempt: Attempt
) -> None:
    """Print the table, and save it and the runs if --out is given. The unfinished work there is then removed."""
    table, out = overview_table(runs), arguments.out
    if arguments.json:
        print(results.strict_json({"accuracy": accuracy, "runs": table.as_dicts(), "skipped": skipped}), end="")
    else:
        print(f"{arguments.problem}: {accuracy}\n")
        print_table(table)
    if out is None:
        return
    for label, result in runs.items():
        attempt.sign(result)
        folder = out / file_stem(label)
        may_replace = arguments.overwrite or attempt.status_left_in(folder) is not None
        results.save(result, folder, overwrite=may_replace, mat=arguments.mat)
    write_file(out / "compare.csv", table.to_csv())
    write_file(out / "compare.tex", table.to_latex())
    if any(traits_of(result.problem).plots_signaling for result in runs.values()):
        _draw_signaling(runs, out)
    if arguments.checkpoint is None:
        checkpoints.discard(out / _UNFINISHED)


def _draw_signaling(runs: dict[str, Result], out: Path) -> None:
    """Plot each run's objective against the bytes that it has sent, if the runs have such a history."""
    from distspca.report.cellular import signaling_panel
    from distspca.report.plotting import draw_panels, write_figure

    if (panel := signaling_panel(runs)) is not None:
        write_figure(out / "objective-bytes", lambda: draw_panels([panel]))


def main(argv: Sequence[str] | None = None) -> int:
    """Run `distspca compare` with these arguments, and return the exit status."""
    parser = Parser("distspca compare", _DESCRIPTION, _EXAMPLES)
    parser.keeps_others = True
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help=f"comes first: {', '.join(SOLVERS)}, or the scripts of your own protocols")
    add("--methods", metavar="A,B,...", help="values of --method, or scripts; flags after one are for it alone")
    add("--flows", metavar="A,B,...", help="values of --flow")
    add("--bits", metavar="A,B,...", help="values of --bits; a single one puts all runs at that precision")
    add("--topologies", metavar="A,B,...", help="values of --topology")
    add("--fan-out", metavar="F", help="of the tree among --topologies")
    add("--variant", action="append", default=[], metavar="FLAGS", help="any flags, in quotes; once for each variant")
    add("--accuracy", type=float, help="compare at this relative distance from the best objective, not at --tol")
    add = parser.group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of the table")
    add("--out", type=Path, metavar="DIR", help="save each run, and the table as CSV and LaTeX")
    add("--overwrite", action="store_true", help="replace earlier results in --out")
    add("--mat", action="store_true", help="also write solution.mat for each run in --out")
    add("--quiet", action="store_true", help="do not name each run as it begins")
    kept = f"keep finished runs and the one in progress here, to carry on (default: {_UNFINISHED} in --out)"
    add("--checkpoint", type=Path, metavar="DIR", help=kept)
    add_interval_flag(parser)
    return job.run_job(parser, partial(_compare, Attempt.of("compare", argv)), argv)


if __name__ == "__main__":
    sys.exit(main())
