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
from distspca.study.experiments.tasks import STORE, Measurement
from distspca.tasks.task_list import ARRAY_FLAGS, TaskList, add_array_flags

Tasks = list[Measurement[Any]]  # each experiment has its own kind of setting

DESCRIPTION = (
    "reproduce: rerun the papers' experiments, to a plot and a CSV each. A prefix names several.\n"
    "A task is one draw of one setting. Finished ones are kept in --out, and skipped.\n"
) + "".join(f"  {name:<17}{experiment.title}\n" for name, experiment in EXPERIMENTS.items())
_MOST_DRAWS = 10_000  # a hundred times the most that --full runs; each draw is a file for every setting


def add_flags(parser: Parser) -> None:
    """Add the flags that only `study reproduce` takes."""
    group = parser.group("for reproduce")
    group.add_argument("--full", action="store_true", help="at the papers' sizes, which takes far longer")
    group.add_argument("--draws", type=int, metavar="N", help="of each setting (default: a few; with --full 20 or 100)")
    add_array_flags(group, "draw the figures from what is there")


def refuse_flags(arguments: Namespace) -> None:
    """Raise InputError if one of those flags is given to another action of `study`."""
    for name in ("draws", *ARRAY_FLAGS):
        if (value := vars(arguments)[name]) is not None and value is not False:
            raise InputError(f"{flag(name)} applies only to reproduce")


def reproduce(arguments: Namespace) -> int:
    """Run the named experiments, or do what the flags of a job array ask, and return the exit status."""
    if arguments.draws is not None and checks.count("--draws", arguments.draws) > _MOST_DRAWS:
        raise InputError(f"--draws is at most {_MOST_DRAWS:,}, got {arguments.draws:,}")
    plans = {
        name: EXPERIMENTS[name].tasks(arguments.out, arguments.full, arguments.draws)
        for name in _names(arguments.names)
    }
    distinct = {task.place: task for each in plans.values() for task in each}  # experiments may share tasks
    tasks = TaskList(list(distinct.values()), arguments)
    if tasks.is_queried:
        tasks.answer_query(STORE.survey, STORE.world)
        return job.CONVERGED
    chosen = tasks.chosen()
    check_writable(arguments.out, "--out")
    try:
        with _interruptible():
            if chosen is None:
                _run_and_merge(plans, arguments)
            else:
                _run(chosen, announces=True)
                return job.CONVERGED
    except KeyboardInterrupt:
        job.say("Interrupted. The same command carries on, and --merge draws what is there.")
        return job.NOT_CONVERGED
    if missing := tasks.missing(STORE.survey(tasks.tasks)):
        job.say(f"{tasks.describe_missing(missing)}; --list names them")
    return job.NOT_CONVERGED if missing else job.CONVERGED


def _names(prefixes: Sequence[str]) -> list[str]:
    """Return the experiments whose names begin with these prefixes, or all if there is no prefix."""
    names = []
    for wanted in prefixes or [""]:
        matches = [name for name in EXPERIMENTS if name.startswith(wanted)]
        names += matches or [checks.choice("NAME", wanted, EXPERIMENTS)]
    return names


def _run(tasks: Sequence[Measurement[Any]], announces: bool) -> None:
    """Run the unfinished tasks. If it `announces`, say how long each took."""
    started = perf_counter()
    for task, _ in STORE.run_unfinished(tasks, Measurement.solve):
        if announces:
            job.say(f"{task}: {perf_counter() - started:.1f} s")
        started = perf_counter()


def _run_and_merge(plans: dict[str, Tasks], arguments: Namespace) -> None:
    """Run each experiment's tasks, unless --merge is given, and draw its figure."""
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
    """Make a scheduler's signals act as Ctrl-C. A task has no checkpoint, so there is nothing to wait for."""
    before = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGTERM, signal.SIGUSR1)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
