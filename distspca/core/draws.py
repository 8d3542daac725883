"""Independent draws of one problem as one result: sums of the costs, and means with confidence intervals."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from math import nan

import numpy as np

from distspca.core.means import Sample
from distspca.core.result import Result, Status
from distspca.net.ledger.traffic import Traffic
from distspca.net.messages.steps import Step

COUNTS = ("messages", "bytes", "rounds")
_WORST_FIRST: tuple[Status, ...] = ("interrupted", "infeasible", "stalled", "max_iter", "converged")
_MOST_NAMED, _MOST_NOTES = 12, 5  # draws in one list, and notes on single draws: a summary should fit a screen


@dataclass(frozen=True, eq=False)
class SummedTraffic(Traffic):
    """The traffic of runs made one after another. It keeps no single message, so it cannot be replayed.

    `by_draw` is (draws, declared steps, 3), with messages, bytes and rounds.
    """

    by_draw: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 3), np.int64))

    @classmethod
    def of(cls, declared: Sequence[Step], by_draw: np.ndarray) -> "SummedTraffic":
        """Return the traffic that has these counts of the `declared` steps."""
        return cls((), declared, (), np.zeros(0, np.int64), by_draw=by_draw)

    @cached_property
    def _by_step(self) -> np.ndarray:
        return np.asarray(self.by_draw.sum(axis=0))

    @cached_property
    def busiest_node(self) -> None:
        return None


class Keeper:
    """Keeps finished draws for a later run, by their numbers from 0. This one keeps none; see `tasks/kept_draws.py`."""

    def load(self, number: int) -> Result | None:
        """Return the draw's result if it is kept. Only the leading rank calls this."""
        return None

    def solve(self, number: int, solve: Callable[[int], Result | None]) -> Result | None:
        """Return what `solve` does for the draw, and save its progress meanwhile. Collective."""
        return solve(number)

    def keep(self, number: int, result: Result) -> None:
        """Keep the result of a draw, unless that was interrupted. Only the leading rank calls this."""

    def give_up(self) -> None:
        """Note that the run has been refused. Only the leading rank calls this."""


def has_draws(result: Result) -> bool:
    """Return whether the result combines several draws."""
    return "draws" in result.details and "draw_status" in result.solution


def without_ledger(result: Result) -> Result:
    """Reduce a draw's traffic to its counts by step, in place, so that a thousand draws fit in memory."""
    if result.traffic is not None:
        result.traffic, result._events = _summed([result.traffic]), None
    return result


def combine(draws: Sequence[Result], asked: int) -> Result:
    """Return one result for these draws, with the mean objective, the summed costs and the worst status.

    `draws` are the first of `asked`: all of them, unless the run was interrupted.
    """
    statuses = np.array([draw.status for draw in draws])
    status = next(each for each in _WORST_FIRST if each in statuses or len(draws) < asked)
    is_averaged = statuses == "converged"
    if not is_averaged.any():  # as with a fixed number of iterations
        is_averaged = np.isin(statuses, ("max_iter", "stalled"))
    measures = {name: np.array([_measures(draw)[name] for draw in draws]) for name in _measures(draws[0])}
    means = {name: Sample.of(values[is_averaged]).with_interval() for name, values in measures.items()}
    failed = {each: (np.flatnonzero(statuses == each) + 1).tolist() for each in _WORST_FIRST[:-1] if each in statuses}
    summary = {"count": asked, "converged": int((statuses == "converged").sum()), "averaged": int(is_averaged.sum())}

    first = draws[0]
    solution = {name: _stacked([draw.solution[name] for draw in draws]) for name in first.solution}
    solution |= {"draw_status": statuses, "draw_averaged": is_averaged}
    solution |= {f"draw_{name}": values for name, values in measures.items()}
    details = {name: value for name, value in first.details.items() if name.endswith("_unit")}
    details |= {"notes": _notes(draws), "draws": summary | {"not_converged": failed, "means": means}}
    shared = {
        name: value
        for name, value in first.parameters.items()
        if name == "seed" or all(draw.parameters.get(name) == value for draw in draws)
    }
    ledgers = [draw.traffic for draw in draws if draw.traffic is not None]
    return Result(
        status,
        iterations=sum(draw.iterations for draw in draws),
        objective=means["objective"]["mean"],
        certificate=float(np.max([draw.certificate for draw in draws])),
        solution=solution,
        history=_history(draws, is_averaged),
        certificate_name=first.certificate_name,
        message=_verdict(draws, asked, failed, is_averaged),
        details=details,
        problem=first.problem,
        method=first.method,
        parameters=shared | {"draws": asked},
        environment=draws[-1].environment,
        timing={"solve_s": sum(draw.timing["solve_s"] for draw in draws)},
        traffic=_summed(ledgers) if ledgers else None,
    )


def _measures(draw: Result) -> dict[str, float]:
    """Return the numbers of one draw that are averaged, by name."""
    rates = draw.solution["rates"]
    measures = {"objective": draw.objective, "sum_rate": rates.sum(), "user_rate": rates.mean()}
    measures |= {"least_rate": rates.min(), "iterations": draw.iterations}
    return measures | ({} if draw.traffic is None else {name: draw.traffic.total[name] for name in COUNTS})


def _stacked(values: Sequence[np.ndarray]) -> np.ndarray:
    """Stack the draws' arrays along a new first axis. Zeros pad the precoders of a draw that has fewer streams."""
    shape = np.max([np.shape(each) for each in values], axis=0)
    return np.array([np.pad(each, [(0, more) for more in shape - np.shape(each)]) for each in values])


def _summed(ledgers: Sequence[Traffic]) -> SummedTraffic:
    """Return the counts of these ledgers by draw and step. A step that a draw lacks counts as zero."""
    declared = list({step.name: step for ledger in ledgers for step in ledger.declared}.values())
    rows = [
        [astuple(ledger.steps[step.name]) if step.name in ledger.steps else (0, 0, 0) for step in declared]
        for ledger in ledgers
    ]
    return SummedTraffic.of(declared, np.array(rows, np.int64))


def _history(draws: Sequence[Result], is_averaged: np.ndarray) -> dict[str, np.ndarray]:
    """Return the history of all draws: the mean objective, the worst certificate and the summed costs.

    Row i has every draw after i updates, or at its end if that came sooner.
    """
    rows = np.arange(max(len(draw.history["objective"]) for draw in draws))

    def held(name: str) -> np.ndarray:
        return np.array([draw.history[name].take(rows, mode="clip") for draw in draws])

    objective = held("objective")[is_averaged].mean(axis=0) if is_averaged.any() else np.full(len(rows), nan)
    history = {"iteration": rows, "objective": objective, "certificate": held("certificate").max(axis=0)}
    return history | {name: held(name).sum(axis=0) for name in ("time_s", *COUNTS) if name in draws[0].history}


def _named(numbers: Sequence[int]) -> str:
    """Return a list of draws in words, such as `draws 2, 5`."""
    rest = f" and {len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else ""
    noun = "draws" if len(numbers) > 1 else "draw"
    return f"{noun} {', '.join(map(str, numbers[:_MOST_NAMED]))}{rest}"


def _notes(draws: Sequence[Result]) -> list[str]:
    """Return the notes that all draws share, and then the first few on single draws."""
    where = defaultdict(list)
    for number, draw in enumerate(draws, 1):
        for note in draw.details.get("notes", ()):
            where[note].append(number)
    common = [note for note, numbers in where.items() if len(numbers) == len(draws)]
    others = [f"In {_named(numbers)}: {note}" for note, numbers in where.items() if len(numbers) < len(draws)]
    if len(others) > _MOST_NOTES:
        others[_MOST_NOTES:] = [f"There are {len(others) - _MOST_NOTES} more notes on single draws."]
    return common + others


def _verdict(draws: Sequence[Result], asked: int, failed: dict[Status, list[int]], is_averaged: np.ndarray) -> str:
    """Return the result's message: which draws did not converge, and what the means therefore cover."""
    sentences = []
    if len(draws) < asked:
        sentences.append(f"Interrupted after {len(draws)} of {asked} draws.")
    if failed:
        numbers = [number for each in failed.values() for number in each]
        listed = "; ".join(f"{status} in {_named(each)}" for status, each in failed.items())
        sentences.append(f"{len(numbers)} of {asked} draws did not converge (counting from 1): {listed}.")
        if len(numbers) < len(draws):
            sentences.append(f"The means cover only the {is_averaged.sum()} that did, which may bias them.")
        elif is_averaged.any():
            sentences.append(f"The means are of the last iterates of {is_averaged.sum()} draws, not of solutions.")
        sentences.append(f"Draw {min(numbers)}: {draws[min(numbers) - 1].message}")
    return " ".join(sentences)
