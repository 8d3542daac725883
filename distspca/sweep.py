"""python -m distspca.sweep"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from distspca.cli import job
from distspca.cli.outputs import add_interval_flag
from distspca.cli.parsing import Parser
from distspca.cli.printing import print_table
from distspca.errors import InputError
from distspca.io import checkpoints, results
from distspca.io.atomic import check_writable, write_file
from distspca.net.runtime.world import World
from distspca.tasks.series import Interrupted, Series, series_of_solves
from distspca.tasks.store import Stored, find_stored, refuse_mixed, set_aside
from distspca.tasks.sweep_file import Sweep, Task, read_sweep
from distspca.tasks.sweep_tables import tabulate
from distspca.tasks.task_list import Slices, add_array_flags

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
_MOST_NAMED = 20


def _sweep(arguments: Namespace, world: World) -> int:
    with world.together():
        sweep = read_sweep(arguments.file, arguments.out)
    slices = Slices.of(len(sweep.tasks), arguments.per_job)
    if arguments.count or arguments.list or arguments.array:
        stored = Stored() if arguments.count else find_stored(sweep.tasks, world)
        if world.leads:
            stored.say_notes()
            slices.show(arguments, [task.label for task in sweep.tasks], stored.finished.__contains__)
        return job.CONVERGED
    chosen, status = slices.chosen(arguments), job.CONVERGED
    if not arguments.merge:
        with series_of_solves(world, "distspca sweep", arguments.checkpoint_every) as series:
            try:
                tasks = sweep.tasks if chosen is None else [sweep.tasks[n] for n in chosen]
                status = _run(sweep, tasks, series, arguments.quiet)
            except Interrupted:
                if world.leads:
                    job.say("Interrupted. The same command carries on.")
                return job.NOT_CONVERGED
    if chosen is not None:
        return status
    stored = find_stored(sweep.tasks, world)
    merged = _merge(sweep, stored, slices, arguments) if world.leads else job.CONVERGED
    return job.BAD_INPUT if status == job.BAD_INPUT else merged


def _run(sweep: Sweep, tasks: list[Task], series: Series, is_quiet: bool) -> int:
    """One task's bad input does not stop the others."""
    world, status = series.world, job.CONVERGED
    with world.together():
        if world.leads:
            check_writable(sweep.out, "--out")
    stored = find_stored(tasks, world)
    waiting = [task.number for task in tasks if task.number not in stored.finished]
    if stored.finished:
        job.say(f"skipping {len(stored.finished)} finished of {len(tasks)}")
    for task in (sweep.tasks[number] for number in world.broadcast(waiting)):
        checkpoint = task.folder.with_suffix(".ckpt")
        try:
            result = series.solve(sweep.command, task.argv, checkpoint)
        except InputError as error:
            status = job.BAD_INPUT
            if world.leads:
                job.say(f"task {task.number} ({task.label}): error: {error}")
            continue
        with series.writing():
            if result is not None:
                if task.number in stored.outdated:
                    set_aside(task)
                results.save(result, task.folder, overwrite=True)
                checkpoints.discard(checkpoint)
                if not is_quiet:
                    job.say(f"task {task.number} ({task.label}): {result.status}")
                status = status or (job.CONVERGED if result.status == "converged" else job.NOT_CONVERGED)
    return status


def _merge(sweep: Sweep, stored: Stored, slices: Slices, arguments: Namespace) -> int:
    finished = [(sweep.tasks[number], record) for number, record in stored.finished.items()]
    missing = [task for task in sweep.tasks if task.number not in stored.finished]
    refuse_mixed(finished)
    stored.say_notes()
    tasks, summary = tabulate(finished)
    if finished:
        write_file(sweep.out / "tasks.csv", tasks.to_csv())
        write_file(sweep.out / "summary.csv", summary.to_csv())
        write_file(sweep.out / "summary.tex", summary.to_latex())
    numbers = [task.number for task in missing]
    array = slices.array(numbers)
    if arguments.json:
        print(results.strict_json({"summary": summary.as_dicts(), "missing": numbers, "array": array}), end="")
    elif finished:
        print_table(summary)
    notes = [note for _, record in finished for note in record["details"].get("notes", ())]
    job.say(*(f"note: {note}" for note in list(dict.fromkeys(notes))[:_MOST_NAMED]))
    if missing:
        job.say(f"{slices.missing(numbers, arguments)}:")
        job.say(*(f"  task {task.number}: {task.label}" for task in missing[:_MOST_NAMED]))
        if len(missing) > _MOST_NAMED:
            job.say(f"  and {len(missing) - _MOST_NAMED} more; --list names them all")
    is_whole = not missing and all(record["status"] == "converged" for _, record in finished)
    return job.CONVERGED if is_whole else job.NOT_CONVERGED


def main(argv: Sequence[str] | None = None) -> int:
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
