"""Runs variants of one problem to the same accuracy."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from distspca.core.draws import has_draws
from distspca.core.identity import by_problem, problem_differences
from distspca.core.result import NOT_MEASURED, Result
from distspca.errors import InputError
from distspca.net.codecs.reals import SINGLE
from distspca.net.runtime.world import World
from distspca.tasks.cut_off import Goal, cut_off
from distspca.tasks.solvers import traits_of
from distspca.tasks.variant import Variant

DEFAULT_ACCURACY = 1e-4
_SHORT_SECONDS = 60  # in a longer run, the seconds that kernels take to compile are a small share
_SINGLE_DRAW = "--accuracy compares runs on a single draw; over draws, set each run's --tol"
Solve = Callable[[str, Variant], Result | None]  # collective; given a label, it returns the result on the leading rank


def compare(
    variants: Mapping[str, Variant],
    accuracy: float | None,
    world: World,
    announce: Callable[[str], object],
    solve: Solve,
) -> tuple[dict[str, Result], str]:
    """Run the variants, collectively. Return their results by label, on the leading rank, and their common accuracy.

    Runs that all stop on one certificate are alike as they are. A small change between iterates certifies nothing, so
    otherwise each is run again, until it is within `accuracy` of the best objective among the runs of its own problem.
    Runs over draws are not cut off, since each draw would need a number of its own.
    """
    runs = {}
    if accuracy is not None and any(vars(variant.parse()).get("draws") for variant in variants.values()):
        raise InputError(_SINGLE_DRAW)
    for label, variant in variants.items():
        announce(label)
        if (result := solve(label, variant)) is not None:
            runs[label] = result
        if accuracy is not None and world.broadcast(any(map(has_draws, runs.values()))):
            raise InputError(_SINGLE_DRAW)  # they were in a file
    tests = {(result.certificate_name, result.parameters["tol"]) for result in runs.values()}
    if world.broadcast(any(map(has_draws, runs.values()))):
        rules = " or ".join(f"{name} at most {tol:g}" for name, tol in sorted(tests))
        return runs, f"{rules}; the mean objective of the draws, and the sums of their costs"
    if world.broadcast(any(result.certificate_name == NOT_MEASURED for result in runs.values())):
        return runs, "each run as it ended, since some have no measure"
    if accuracy is None and world.broadcast(len(tests) == 1 and "change" not in min(tests)[0]):
        runs |= _repeat_cold(solve, variants, runs, world)
        return runs, "".join(f"{name} at most {tol:g}" for name, tol in tests)
    return _cut_all(variants, runs, DEFAULT_ACCURACY if accuracy is None else accuracy, world, solve)


def _cut_all(
    variants: Mapping[str, Variant], runs: dict[str, Result], accuracy: float, world: World, solve: Solve
) -> tuple[dict[str, Result], str]:
    """Replace each of the whole `runs` by one that ends within `accuracy` of the best. Return as `compare` does."""
    groups = by_problem(runs)
    goals = [Goal.of(list(group.values()), accuracy) for group in groups]
    goal_of = {label: goal for group, goal in zip(groups, goals) for label in group}
    for label, variant in variants.items():
        if not world.leads:
            while flags := world.broadcast(list[str]()):
                solve(label, variant.with_flags(flags))
        elif result := _cut_on_all_ranks(runs[label], goal_of[label], partial(solve, label), variant, world):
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
    """Return a note if the runs do not all solve the same problem, and otherwise None."""
    first, *others = by_problem(runs)
    usual = next(iter(first.values()))
    named = [
        f"{', '.join(group)} ({', '.join(problem_differences(next(iter(group.values())), usual))})" for group in others
    ]
    if not named:
        return None
    return f"Not the problem of {next(iter(first))}: {'; '.join(named)}. A run is judged only within its own problem."


def _cut_on_all_ranks(
    whole: Result, goal: Goal, solve: Callable[[Variant], Result | None], variant: Variant, world: World
) -> Result | None:
    """Return the run cut off at its goal, or None if it never meets it.

    Only the leading rank calls this. It tells the others the flags of each run that it needs, and then that it is done.
    """

    def rerun(flags: Sequence[str]) -> Result:
        result = solve(variant.with_flags(world.broadcast(flags)))
        assert result is not None
        return result

    result = cut_off(whole, goal, rerun)
    world.broadcast([])
    return result


def _loads_kernels(result: Result) -> bool:
    is_compiled = result.method in traits_of(result.problem).compiled_methods
    return is_compiled or result.parameters.get("bits", SINGLE) < SINGLE


def _repeat_cold(
    solve: Solve, variants: Mapping[str, Variant], runs: Mapping[str, Result], world: World
) -> dict[str, Result]:
    """Solve the short runs that use compiled kernels again, and return the new results by label.

    Compiling or loading the kernels would otherwise be most of their time.
    """
    compiled = [label for label, result in runs.items() if _loads_kernels(result)]
    cold = world.broadcast([label for label in compiled if runs[label].timing["solve_s"] < _SHORT_SECONDS])
    return {label: result for label in cold if (result := solve(label, variants[label]))}
