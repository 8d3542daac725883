"""python -m distspca.sweep"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from distspca.cli import job
from distspca.cli.outputs import add_interval_flag
from distspca.cli.parsing import Parser
from distspca.cli.printing import print_table, show
from distspca.cli.series import Interrupted, Series, series_of_solves
from distspca.errors import InputError
from distspca.io import checkpoints, results
from distspca.io.atomic import check_writable, write_file
from distspca.net.world import World
from distspca.study.slices import Slices
from distspca.study.sweep_file import Sweep, Task, read_sweep
from distspca.study.sweep_tables import finished_record, tabulate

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
    sbatch --array=$(distspca sweep study.toml --array) launch/slurm-array.sh study.toml
    distspca sweep study.toml --merge
"""
_MOST_NAMED = 20


def _sweep(arguments: Namespace, world: World) -> int:
    with world.together():
        sweep = read_sweep(arguments.file, arguments.out)
    slices = Slices.of(len(sweep.tasks), arguments.per_job)
    if arguments.count or arguments.list or arguments.array:
        if world.leads:
            _show(sweep, slices, arguments)
        return job.CONVERGED
    tasks, status = _chosen(sweep, slices, arguments), job.CONVERGED
    if not arguments.merge:
        with series_of_solves(world, "distspca sweep", arguments.checkpoint_every) as series:
            try:
                status = _run(sweep, sweep.tasks if tasks is None else tasks, series)
            except Interrupted:
                if world.leads:
                    job.say("Interrupted. The same command carries on.")
                return job.NOT_CONVERGED
    if tasks is not None:
        return status
    merged = _merge(sweep, slices, arguments) if world.leads else job.CONVERGED
    return job.BAD_INPUT if status == job.BAD_INPUT else merged


def _show(sweep: Sweep, slices: Slices, arguments: Namespace) -> None:
    if arguments.count:
        show(str(len(sweep.tasks)))
    elif arguments.list:
        show(*(f"{t.number:>4}  {'done' if finished_record(t) else 'to do':<6} {t.label}" for t in sweep.tasks))
    elif array := slices.array(task.number for task in sweep.tasks if finished_record(task) is None):
        show(array)
    else:
        job.say("Every task is finished: there is nothing to submit.")


def _chosen(sweep: Sweep, slices: Slices, arguments: Namespace) -> list[Task] | None:
    """None for the whole sweep."""
    if arguments.job is not None:
        return [sweep.tasks[number] for number in slices.of_job(arguments.job)]
    if arguments.task is None:
        return None
    if not 0 <= arguments.task < len(sweep.tasks):
        raise InputError(f"--task {arguments.task} does not exist: the tasks are 0 to {len(sweep.tasks) - 1}")
    return [sweep.tasks[arguments.task]]


def _run(sweep: Sweep, tasks: list[Task], series: Series) -> int:
    """One task's bad input does not stop the others."""
    world, waiting, status = series.world, [], job.CONVERGED
    with world.together():
        if world.leads:
            check_writable(sweep.out, "--out")
            waiting = [task.number for task in tasks if finished_record(task) is None]
            if len(waiting) < len(tasks):
                job.say(f"skipping {len(tasks) - len(waiting)} finished of {len(tasks)}")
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
                results.save(result, task.folder, overwrite=True)
                checkpoints.discard(checkpoint)
                job.say(f"task {task.number} ({task.label}): {result.status}")
                status = status or (job.CONVERGED if result.status == "converged" else job.NOT_CONVERGED)
    return status


def _merge(sweep: Sweep, slices: Slices, arguments: Namespace) -> int:
    records = [(task, finished_record(task)) for task in sweep.tasks]
    finished = [(task, record) for task, record in records if record is not None]
    missing = [task for task, record in records if record is None]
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
    if missing:
        per_job = "" if arguments.per_job is None else f", with --per-job {arguments.per_job}"
        job.say(f"{len(missing)} of {len(records)} tasks are missing (--array={array}{per_job}):")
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
    per_job = "tasks in each job of an array (default: the fewest that need at most 1001 jobs)"
    parser.add_argument("--per-job", type=int, metavar="M", help=per_job)
    add_interval_flag(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--task", type=int, metavar="N", help="run only this task, counting from 0")
    add("--job", type=int, metavar="J", help="run only this job of an array: M tasks from J x M on")
    add("--array", action="store_true", help="print the jobs that have unfinished tasks, for sbatch --array")
    add("--merge", action="store_true", help="run nothing: tabulate what is there, and name what is missing")
    add("--count", action="store_true", help="print the number of tasks")
    add("--list", action="store_true", help="print the tasks")
    return job.run_job(parser, _sweep, argv)


if __name__ == "__main__":
    sys.exit(main())
