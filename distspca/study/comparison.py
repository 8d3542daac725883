"""Runs variants of one problem to the same accuracy."""

from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from distspca.cli.option_flags import option_values
from distspca.cli.solver import SolverCommand
from distspca.core.draws import has_draws
from distspca.core.result import Result
from distspca.errors import InputError
from distspca.net.state import Saved
from distspca.net.world import World

DEFAULT_ACCURACY = 1e-4
_COMPILED_METHODS = ("block", "working-set", "collect")
_SHORT_SECONDS = 60
Solve = Callable[[str, Sequence[str]], Result | None]  # given a label and flags


def refusal(command: SolverCommand, argv: Sequence[str]) -> str | None:
    """Why these options do not go together, found without reading data. Flags that do not parse raise."""
    arguments = command.problem_parser().parse_args(argv)
    try:
        if command.name == "lasso":
            from distspca.lasso.options import Options
            from distspca.lasso.settings import Settings

            Settings(**option_values(arguments, Options))
        elif command.name in ("ee", "sumrate"):
            _try_backhaul(command.name, arguments)
    except InputError as error:
        return str(error)
    return None


def _try_backhaul(problem: str, arguments: Namespace) -> None:
    """Sets the method up on two toy cells, so that the solver itself says whether it takes a thin backhaul."""
    from distspca import ee, sumrate
    from distspca.mimo.keywords import CellularOptions, check_backhaul

    backhaul = {name: vars(arguments)[name] for name in ("flow", "bits", "neighbours", "loss")}
    if check_backhaul(CellularOptions(**backhaul)) is None:
        return
    links = np.eye(2) + 0.1
    method: Saved = backhaul | {"method": arguments.method, "max_iter": 0}
    if problem == "ee":
        floor = 1e-3 * np.any(arguments.min_rate)
        ee.solve(links[..., None, None], min_rate=floor, qos_method=arguments.qos_method, **method)
    else:
        sumrate.solve(gains=links[..., None], **method)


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
    otherwise each is run again, for just as many updates as it took to come within `accuracy` of the best objective.
    Runs over draws are not cut off, since each draw would need a number of its own.
    """
    solve = solve or (lambda label, argv: command.solve_quietly(argv, world))
    runs = {}
    for label, argv in variants.items():
        announce(label)
        if (result := solve(label, argv)) is not None:
            runs[label] = result
        if accuracy is not None and world.broadcast(any(map(has_draws, runs.values()))):
            raise InputError("--accuracy compares runs on a single draw; over draws, set each run's --tol")
    tests = {(result.certificate_name, result.parameters["tol"]) for result in runs.values()}
    if world.broadcast(any(map(has_draws, runs.values()))):
        rules = " or ".join(f"{name} at most {tol:g}" for name, tol in sorted(tests))
        return runs, f"{rules}; the mean objective of the draws, and the sums of their costs"
    if accuracy is None and world.broadcast(len(tests) == 1 and "change" not in min(tests)[0]):
        runs |= _repeat_cold(solve, variants, runs, world)
        return runs, "".join(f"{name} at most {tol:g}" for name, tol in tests)

    accuracy = DEFAULT_ACCURACY if accuracy is None else accuracy
    pick = min if command.name in ("lasso", "basis_pursuit") else max
    best = pick((result.objective for result in runs.values() if result.status != "infeasible"), default=np.nan)
    needed = {label: _updates_to(best, accuracy, result) for label, result in runs.items()}
    is_certified = any(run.status == "converged" and _is_within(run.objective, best, accuracy) for run in runs.values())
    runs |= _repeat_cold(solve, variants, {label: runs[label] for label in runs if needed[label] is None}, world)
    for label, updates in world.broadcast(needed).items():
        if updates is None:
            if label in runs and runs[label].status == "converged":
                runs[label].status, runs[label].message = (
                    "stalled",
                    "It converged, but to a worse point than another run.",
                )
        elif result := solve(label, [*variants[label], "--tol", "0", "--max-iter", str(updates)]):
            runs[label] = _as_cut_off(result, best, accuracy, is_certified)
    return runs, f"objective within {accuracy:g} of the best, {best:.10g}"


def _as_cut_off(result: Result, best: float, accuracy: float, is_certified: bool) -> Result:
    """The best objective stands for the optimum only if a run has converged there."""
    result.details["cut_off"] = {"accuracy": accuracy, "best_objective": best}
    result.message = (
        f"Cut off by the comparison after {result.iterations} iterations, within {accuracy:g} of the best objective, "
        f"{best:.10g}. Its own {result.certificate_name} is {result.certificate:.3g}."
    )
    if not is_certified:
        result.message += " No run converged there, so that may be far from the optimum."
    elif _is_within(result.objective, best, accuracy * (1 + 1e-6)):
        result.status = "converged"
    return result


def _is_within(objective: float, best: float, accuracy: float) -> bool:
    return abs(objective - best) <= accuracy * abs(best)


def _repeat_cold(
    solve: Solve, variants: Mapping[str, Sequence[str]], runs: Mapping[str, Result], world: World
) -> dict[str, Result]:
    """Compiling or loading kernels would be most of a short run's time, so such runs are made again."""
    compiled = [label for label, result in runs.items() if result.method in _COMPILED_METHODS]
    cold = world.broadcast([label for label in compiled if runs[label].timing["solve_s"] < _SHORT_SECONDS])
    return {label: result for label in cold if (result := solve(label, variants[label]))}


def _updates_to(best: float, accuracy: float, result: Result) -> int | None:
    close = np.flatnonzero(abs(result.history["objective"] - best) <= accuracy * abs(best))
    return int(result.history["iteration"][close[0]]) if len(close) and result.status != "infeasible" else None
