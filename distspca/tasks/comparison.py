"""Runs variants of one problem to the same accuracy."""

from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from distspca.cli.option_flags import option_values
from distspca.cli.solver import SolverCommand
from distspca.core.draws import has_draws
from distspca.core.identity import by_problem, problem_differences
from distspca.core.result import Result
from distspca.errors import InputError
from distspca.net.codecs.reals import SINGLE
from distspca.net.runtime.world import World
from distspca.net.state import Saved
from distspca.tasks.cut_off import Goal, cut_off

DEFAULT_ACCURACY = 1e-4
_COMPILED_METHODS = ("block", "working-set", "collect")
_SHORT_SECONDS = 60
_SINGLE_DRAW = "--accuracy compares runs on a single draw; over draws, set each run's --tol"
_OF_THE_METHOD = {"method", "flow", "bits", "neighbours", "loss", "starts", "objective", "qos_method", "proximal"}
_OF_THE_METHOD |= {"step", "step_size", "step_decay"}
Solve = Callable[[str, Sequence[str]], Result | None]  # given a label and flags


def refusal(command: SolverCommand, argv: Sequence[str]) -> str | None:
    """Why these options do not go together, found without reading data. Flags that do not parse raise."""
    arguments = command.parse(argv)
    try:
        if command.name == "lasso":
            from distspca.lasso.options import Options
            from distspca.lasso.settings import Settings

            Settings(**option_values(arguments, Options))
        elif command.name in ("ee", "sumrate"):
            _try_method(command.name, arguments)
        elif command.name == "uplink":
            from distspca import uplink

            uplink.solve(np.eye(2), np.zeros(2), method=arguments.method, flow=arguments.flow, max_iter=0)
    except InputError as error:
        return str(error)
    return None


def _try_method(problem: str, arguments: Namespace) -> None:
    """Sets the method up on two toy cells, so that the solver itself says whether it takes these options."""
    from distspca import ee, sumrate

    links = np.eye(2) + 0.1
    method: Saved = {name: vars(arguments)[name] for name in _OF_THE_METHOD if name in vars(arguments)}
    if problem == "ee":
        floor, cost = (1e-3 * np.any(each) for each in (arguments.min_rate, arguments.rate_cost))
        ee.solve(gains=links[..., None], min_rate=floor, rate_cost=cost, max_iter=0, **method)
    else:
        sumrate.solve(gains=links[..., None], max_iter=0, **method)


def compare(
    command: SolverCommand,
    variants: Mapping[str, Sequence[str]],
    accuracy: float | None,
    world: World,
    announce: Callable[[str], object],
    solve: Solve | None = None,
) -> tuple[dict[str, Result], str]:
    """The runs, on the leading rank, and what their common accuracy is.

    Runs that all stop on one certificate are alike as they are. A small change between iterates certifies nothing, so
    otherwise each is run again, until it is within `accuracy` of the best objective among the runs of its own problem.
    Runs over draws are not cut off, since each draw would need a number of its own.
    """
    solve = solve or (lambda label, argv: command.solve_quietly(argv, world))
    runs = {}
    if accuracy is not None and any(vars(command.parse(argv)).get("draws") for argv in variants.values()):
        raise InputError(_SINGLE_DRAW)
    for label, argv in variants.items():
        announce(label)
        if (result := solve(label, argv)) is not None:
            runs[label] = result
        if accuracy is not None and world.broadcast(any(map(has_draws, runs.values()))):
            raise InputError(_SINGLE_DRAW)  # they were in a file
    tests = {(result.certificate_name, result.parameters["tol"]) for result in runs.values()}
    if world.broadcast(any(map(has_draws, runs.values()))):
        rules = " or ".join(f"{name} at most {tol:g}" for name, tol in sorted(tests))
        return runs, f"{rules}; the mean objective of the draws, and the sums of their costs"
    if accuracy is None and world.broadcast(len(tests) == 1 and "change" not in min(tests)[0]):
        runs |= _repeat_cold(solve, variants, runs, world)
        return runs, "".join(f"{name} at most {tol:g}" for name, tol in tests)

    accuracy = DEFAULT_ACCURACY if accuracy is None else accuracy
    groups = by_problem(runs)
    goals = [Goal.of(list(group.values()), accuracy) for group in groups]
    goal_of = {label: goal for group, goal in zip(groups, goals) for label in group}
    for label, argv in variants.items():
        if not world.leads:
            while flags := world.broadcast(list[str]()):
                solve(label, [*argv, *flags])
        elif result := _cut_on_all_ranks(runs[label], goal_of[label], partial(solve, label), argv, world):
            runs[label] = result
    missed = {label: result for label, result in runs.items() if "cut_off" not in result.details}
    runs |= _repeat_cold(solve, variants, missed, world)
    for result in (runs[label] for label in missed if runs[label].status == "converged"):
        result.status = "stalled"
        result.message = f"It met its own --tol, but another run's objective is better by more than {accuracy:g}."
    if len(groups) == 1:
        return runs, str(goals[0])
    return runs, "; ".join(f"{goal} ({', '.join(group)})" for group, goal in zip(groups, goals))


def other_problems(runs: Mapping[str, Result]) -> str | None:
    """A note, if the variants do not all solve the same problem."""
    first, *others = by_problem(runs)
    usual = next(iter(first.values()))
    named = [
        f"{', '.join(group)} ({', '.join(problem_differences(next(iter(group.values())), usual))})" for group in others
    ]
    if not named:
        return None
    return f"Not the problem of {next(iter(first))}: {'; '.join(named)}. A run is judged only within its own problem."


def _cut_on_all_ranks(
    whole: Result, goal: Goal, solve: Callable[[Sequence[str]], Result | None], argv: Sequence[str], world: World
) -> Result | None:
    """On the leading rank, which tells the others the flags of each run that it needs, and then that it is done."""

    def rerun(flags: Sequence[str]) -> Result:
        result = solve([*argv, *world.broadcast(flags)])
        assert result is not None
        return result

    result = cut_off(whole, goal, rerun)
    world.broadcast([])
    return result


def _loads_kernels(result: Result) -> bool:
    return result.method in _COMPILED_METHODS or result.parameters.get("bits", SINGLE) < SINGLE


def _repeat_cold(
    solve: Solve, variants: Mapping[str, Sequence[str]], runs: Mapping[str, Result], world: World
) -> dict[str, Result]:
    """Compiling or loading kernels would be most of a short run's time, so such runs are made again."""
    compiled = [label for label, result in runs.items() if _loads_kernels(result)]
    cold = world.broadcast([label for label in compiled if runs[label].timing["solve_s"] < _SHORT_SECONDS])
    return {label: result for label in cold if (result := solve(label, variants[label]))}
