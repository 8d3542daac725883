"""study reproduce: the papers' experiments, in a loop or as a job array. The flags are those of a sweep."""

import signal
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from distspca.cli import job
from distspca.cli.parsing import Parser, flag
from distspca.cli.printing import show
from distspca.core import checks
from distspca.errors import InputError
from distspca.io.atomic import check_writable
from distspca.study.experiments import EXPERIMENTS
from distspca.study.experiments.figures import merge
from distspca.study.experiments.tasks import Task
from distspca.tasks.task_list import Slices, add_array_flags

Tasks = list[Task[Any]]  # each experiment has its own kind of setting

DESCRIPTION = (
    "reproduce: rerun the papers' experiments, to a plot and a CSV each. A prefix names several.\n"
    "A task is one draw of one setting. Finished ones are kept in --out, and skipped.\n"
) + "".join(f"  {name:<17}{experiment.title}\n" for name, experiment in EXPERIMENTS.items())
_MOST_DRAWS = 10_000


def add_flags(parser: Parser) -> None:
    group = parser.group("for reproduce")
    group.add_argument("--full", action="store_true", help="at the papers' sizes, which takes far longer")
    group.add_argument("--draws", type=int, metavar="N", help="of each setting (default: a few; with --full 20 or 100)")
    add_array_flags(group, "draw the figures from what is there")


def refuse_flags(arguments: Namespace) -> None:
    """For any other action."""
    for name in ("draws", "per_job", "task", "job", "array", "merge", "count", "list"):
        if (value := vars(arguments)[name]) is not None and value is not False:
            raise InputError(f"{flag(name)} applies only to reproduce")


def reproduce(arguments: Namespace) -> int:
    """The exit status."""
    if arguments.draws is not None and checks.count("--draws", arguments.draws) > _MOST_DRAWS:
        raise InputError(f"--draws is at most {_MOST_DRAWS:,}, got {arguments.draws:,}")
    plans = {
        name: EXPERIMENTS[name].tasks(arguments.out, arguments.full, arguments.draws)
        for name in _names(arguments.names)
    }
    tasks = list({task.path: task for each in plans.values() for task in each}.values())  # some are shared
    slices = Slices.of(len(tasks), arguments.per_job)
    if arguments.count or arguments.list or arguments.array:
        slices.show(
            arguments, [f"{task.measure.__name__} {task.label}" for task in tasks], lambda n: tasks[n].is_finished
        )
        return job.CONVERGED
    chosen = slices.chosen(arguments)
    check_writable(arguments.out, "--out")
    try:
        with _interruptible():
            if chosen is None:
                _run_and_merge(plans, arguments)
            else:
                _run([tasks[number] for number in chosen], announces=True)
                return job.CONVERGED
    except KeyboardInterrupt:
        job.say("Interrupted. The same command carries on, and --merge draws what is there.")
        return job.NOT_CONVERGED
    if missing := [number for number, task in enumerate(tasks) if not task.is_finished]:
        job.say(f"{slices.missing(missing, arguments)}; --list names them")
    return job.NOT_CONVERGED if missing else job.CONVERGED


def _names(prefixes: Sequence[str]) -> list[str]:
    names = []
    for wanted in prefixes or [""]:
        names += [name for name in EXPERIMENTS if name.startswith(wanted)] or [
            checks.choice("NAME", wanted, EXPERIMENTS)
        ]
    return names


def _run(tasks: Tasks, announces: bool) -> None:
    waiting = [task for task in tasks if not task.is_finished]
    if len(waiting) < len(tasks):
        job.say(f"skipping {len(tasks) - len(waiting)} finished of {len(tasks)}")
    for task in waiting:
        started = perf_counter()
        task.run()
        if announces:
            job.say(f"{task.label}: {perf_counter() - started:.1f} s")


def _run_and_merge(plans: dict[str, Tasks], arguments: Namespace) -> None:
    skipped = []
    for name, tasks in plans.items():
        started, stem = perf_counter(), arguments.out / name
        try:
            if not arguments.merge:
                _run(tasks, announces=arguments.full)
            draws = merge(EXPERIMENTS[name], tasks, stem)
        except InputError as error:  # a missing extra, or too little memory for one, is no reason to lose the others
            skipped.append(f"{name}: {error}")
            continue
        if draws is None:
            job.say(f"{name}: no task is finished. Give --full and --out as they were for the run")
        else:
            show(f"{stem}.png, .pdf, .csv  ({perf_counter() - started:.0f} s)  {draws}")
    if skipped:
        raise InputError("; ".join(skipped))


@contextmanager
def _interruptible() -> Iterator[None]:
    """A scheduler's signals act as Ctrl-C. A task has no checkpoint, so there is nothing to wait for."""
    before = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGTERM, signal.SIGUSR1)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
