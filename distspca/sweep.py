"""python -m distspca.sweep: run every combination of flags in a TOML file, and merge the results."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from distspca.cli import job
from distspca.cli.outputs import add_interval_flag
from distspca.cli.parsing import Parser
from distspca.cli.printing import print_table
from distspca.core.result import Result
from distspca.errors import InputError
from distspca.io import results
from distspca.io.atomic import check_writable, write_file
from distspca.net.runtime.world import World
from distspca.tasks.formats import ResultFolder
from distspca.tasks.series import Interrupted, Series, series_of_solves
from distspca.tasks.store import Store, Survey
from distspca.tasks.sweep_file import Combination, read_sweep
from distspca.tasks.sweep_tables import refuse_mixed, tabulate
from distspca.tasks.task_list import TaskList, add_array_flags

_DESCRIPTION = """Run every combination in a TOML file, a result for each, and merge them into means and spreads over
seeds. Finished tasks are skipped. The file:

  command = "lasso"
  [fixed]
  density = 0.05
  [vary]
  size = [{rows = 200, cols = 400}, {rows = 400, cols = 800}]
  processors = [2, 8]
  method = ["stela", "block"]
  seed = [0, 1, 2]"""
_EXAMPLES = """
    distspca sweep study.toml
    jobs=$(distspca sweep study.toml --array)
    [ -z "$jobs" ] || sbatch --array="$jobs" launch/slurm-array.sh study.toml
    distspca sweep study.toml --merge
"""
_MOST_NAMED = 20  # missing tasks, or notes: about a screen of them


def _sweep(arguments: Namespace, world: World) -> int:
    """Do what the flags ask on every rank, and return the exit status."""
    with world.together():
        sweep = read_sweep(arguments.file, arguments.out)
    tasks, store = TaskList(sweep.tasks, arguments), Store(world, ResultFolder(), is_product=True)
    if tasks.is_queried:
        tasks.answer_query(store.survey, world)
        return job.CONVERGED
    chosen, status = tasks.chosen(), job.CONVERGED
    if not arguments.merge:
        with series_of_solves(world, "distspca sweep", arguments.checkpoint_every) as series:
            with world.together():
                if world.leads:
                    check_writable(sweep.out, "--out")
            try:
                status = _run(sweep.tasks if chosen is None else chosen, store, series, arguments.quiet)
            except Interrupted:
                if world.leads:
                    job.say("Interrupted. The same command carries on.")
                return job.NOT_CONVERGED
    if chosen is not None:
        return status
    survey = store.survey(sweep.tasks)
    merged = _merge(tasks, survey, sweep.out, arguments.json) if world.leads else job.CONVERGED
    return job.BAD_INPUT if status == job.BAD_INPUT else merged


def _run(tasks: Sequence[Combination], store: Store[Result], series: Series, is_quiet: bool) -> int:
    """Solve the unfinished tasks, and return the exit status. One task's bad input does not stop the others."""
    refused, status = [], job.CONVERGED

    def solve(task: Combination) -> Result | None:
        try:
            return series.solve(task.variant, task.checkpoint)
        except InputError as error:
            refused.append(task)
            if series.world.leads:
                job.say(f"{task}: error: {error}")
            return None

    for task, result in replace(store, writing=series.writing).run_unfinished(tasks, solve):
        if result is None:
            continue
        if not is_quiet:
            job.say(f"{task}: {result.status}")
        if result.status != "converged":
            status = job.NOT_CONVERGED
    return job.BAD_INPUT if refused else status


def _merge(tasks: TaskList[Combination], survey: Survey, out: Path, as_json: bool) -> int:
    """Write and print the tables of the finished tasks, name the missing ones, and return the exit status."""
    finished = [(task, survey.finished[task.place]) for task in tasks.tasks if task.place in survey.finished]
    missing = tasks.missing(survey)
    refuse_mixed(finished)
    survey.say_notes()
    by_task, summary = tabulate(finished)
    if finished:
        write_file(out / "tasks.csv", by_task.to_csv())
        write_file(out / "summary.csv", summary.to_csv())
        write_file(out / "summary.tex", summary.to_latex())
    if as_json:
        merged = {"summary": summary.as_dicts(), "missing": missing, "array": tasks.array(missing)}
        print(results.strict_json(merged), end="")
    elif finished:
        print_table(summary)
    notes = [note for _, record in finished for note in record["details"].get("notes", ())]
    job.say(*(f"note: {note}" for note in list(dict.fromkeys(notes))[:_MOST_NAMED]))
    if missing:
        job.say(f"{tasks.describe_missing(missing)}:")
        job.say(*(f"  task {number}: {tasks.tasks[number].label}" for number in missing[:_MOST_NAMED]))
        if len(missing) > _MOST_NAMED:
            job.say(f"  and {len(missing) - _MOST_NAMED} more; --list names them all")
    is_whole = not missing and all(record["status"] == "converged" for _, record in finished)
    return job.CONVERGED if is_whole else job.NOT_CONVERGED


def main(argv: Sequence[str] | None = None) -> int:
    """Run `distspca sweep` with these arguments, and return the exit status."""
    parser = Parser("distspca sweep", _DESCRIPTION, _EXAMPLES)
    parser.add_argument("file", type=Path, metavar="FILE", help="the sweep, in TOML")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the results (default: the file's `out`, or runs/NAME)"
    )
    parser.add_argument("--json", action="store_true", help="print the merged table as one JSON object")
    parser.add_argument("--quiet", action="store_true", help="do not name each task as it ends")
    add_interval_flag(parser)
    add_array_flags(parser.group("tasks"), "tabulate what is there")
    return job.run_job(parser, _sweep, argv)


if __name__ == "__main__":
    sys.exit(main())
