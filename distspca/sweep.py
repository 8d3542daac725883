"""python -m distspca.sweep"""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from distspca.cli import job
from distspca.cli.parsing import Parser
from distspca.cli.printing import print_table, show
from distspca.errors import InputError
from distspca.io import results
from distspca.io.atomic import check_writable, write_file
from distspca.net.world import World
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
    sbatch --array=0-$(($(distspca sweep study.toml --count) - 1)) launch/slurm-array.sh study.toml
    distspca sweep study.toml --merge
"""


def _sweep(arguments: Namespace, world: World) -> int:
    with world.together():
        sweep = read_sweep(arguments.file, arguments.out)
    if arguments.count or arguments.list:
        lines = [f"{t.number:>4}  {'done' if finished_record(t) else 'to do':<6} {t.label}" for t in sweep.tasks]
        if world.leads:
            show(*([str(len(sweep.tasks))] if arguments.count else lines))
        return job.CONVERGED
    if arguments.task is not None:
        if not 0 <= arguments.task < len(sweep.tasks):
            raise InputError(f"--task {arguments.task} does not exist: the tasks are 0 to {len(sweep.tasks) - 1}")
        return _run(sweep, [sweep.tasks[arguments.task]], world)
    status = job.CONVERGED if arguments.merge else _run(sweep, sweep.tasks, world)
    merged = _merge(sweep, arguments.json) if world.leads else job.CONVERGED
    return job.BAD_INPUT if status == job.BAD_INPUT else merged


def _run(sweep: Sweep, tasks: list[Task], world: World) -> int:
    """One task's bad input does not stop the others."""
    waiting, status = [], job.CONVERGED
    with world.together():
        if world.leads:
            check_writable(sweep.out, "--out")
            waiting = [task.number for task in tasks if finished_record(task) is None]
            if len(waiting) < len(tasks):
                job.say(f"skipping {len(tasks) - len(waiting)} finished of {len(tasks)}")
    for task in (sweep.tasks[number] for number in world.broadcast(waiting)):
        try:
            result = sweep.command.solve_quietly(task.argv, world)
        except InputError as error:
            status = job.BAD_INPUT
            if world.leads:
                job.say(f"task {task.number} ({task.label}): error: {error}")
            continue
        with world.together():
            if result is not None:
                results.save(result, task.folder, overwrite=True)
                job.say(f"task {task.number} ({task.label}): {result.status}")
                status = status or (job.CONVERGED if result.status == "converged" else job.NOT_CONVERGED)
    return status


def _merge(sweep: Sweep, as_json: bool) -> int:
    records = [(task, finished_record(task)) for task in sweep.tasks]
    finished = [(task, record) for task, record in records if record is not None]
    missing = [task for task, record in records if record is None]
    tasks, summary = tabulate(finished)
    if finished:
        write_file(sweep.out / "tasks.csv", tasks.to_csv())
        write_file(sweep.out / "summary.csv", summary.to_csv())
        write_file(sweep.out / "summary.tex", summary.to_latex())
    if as_json:
        print(results.strict_json({"summary": summary.as_dicts(), "missing": [t.number for t in missing]}), end="")
    elif finished:
        print_table(summary)
    if missing:
        job.say(
            f"{len(missing)} of {len(records)} tasks are missing (--array={','.join(str(t.number) for t in missing)}):"
        )
        job.say(*(f"  task {task.number}: {task.label}" for task in missing))
    is_whole = not missing and all(record["status"] == "converged" for _, record in finished)
    return job.CONVERGED if is_whole else job.NOT_CONVERGED


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser("distspca sweep", _DESCRIPTION, _EXAMPLES)
    parser.add_argument("file", type=Path, metavar="FILE", help="the sweep, in TOML")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the results (default: the file's `out`, or runs/NAME)"
    )
    parser.add_argument("--json", action="store_true", help="print the merged table as one JSON object")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--task", type=int, metavar="N", help="run only this task, counting from 0")
    add("--merge", action="store_true", help="run nothing: tabulate what is there, and name what is missing")
    add("--count", action="store_true", help="print the number of tasks")
    add("--list", action="store_true", help="print the tasks")
    return job.run_job(parser, _sweep, argv)


if __name__ == "__main__":
    sys.exit(main())
