"""The answer that a report opens with: which run is cheapest in bytes, in rounds and in predicted time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from distspca.core.identity import by_problem, problem_differences
from distspca.core.result import not_counted
from distspca.report.comparable import caveats
from distspca.report.runs import Runs
from distspca.report.tables import Table, duration

Times = Mapping[str, Mapping[str, float]]  # predicted seconds, by network and then by run


@dataclass(frozen=True)
class Ranking:
    """The cheapest of the `runs` that converged on one problem, and the warnings that go with comparing them."""

    runs: list[str]
    table: Table
    caveats: list[str]


def rankings(runs: Runs, times: Times) -> tuple[list[Ranking], list[str]]:
    """Return a ranking for each problem that two runs or more have solved, and notes on why any run is in none."""
    notes, entered = [], {}
    for label, result in runs.items():
        if result.status != "converged":
            notes.append(f"{label} is not ranked: it did not converge ({result.status}).")
        elif result.traffic is None or not result.traffic.total.messages:
            reason = f"none of its calls was counted ({calls})" if (calls := not_counted(result)) else None
            notes.append(f"{label} is not ranked: {reason or 'it sent no messages'}.")
        else:
            entered[label] = result
    groups = sorted(by_problem(entered), key=len, reverse=True)
    for group in groups[1:]:
        (first, usual), other = next(iter(groups[0].items())), next(iter(group.values()))
        reasons = ", ".join(problem_differences(other, usual))
        notes.append(f"Not comparable with {first}: {', '.join(group)} ({reasons}).")
    return [_ranking(group, times) for group in groups if len(group) > 1], notes


def _ranking(runs: Runs, times: Times) -> Ranking:
    """Rank runs of one problem by bytes, by rounds, and by time on each network for which all have a prediction."""
    totals = {label: result.traffic.total for label, result in runs.items() if result.traffic is not None}
    rows = [
        _row(count, {label: total[count] for label, total in totals.items()}, "{:,}".format)
        for count in ("bytes", "rounds")
    ]
    for network, seconds in times.items():
        if runs.keys() <= seconds.keys():
            rows.append(_row(f"time on {network}", {label: seconds[label] for label in runs}, duration))
    return Ranking(list(runs), Table(("in", "cheapest", "cost", "next", "its cost"), rows), caveats(runs))


def _row(measure: str, costs: Mapping[str, float], show: Callable[[float], str]) -> tuple[str | None, ...]:
    """Return the cheapest runs and their cost, then the next and theirs. Runs that tie share their place."""
    cells: list[str | None] = []
    for cost in sorted(set(costs.values()))[:2]:
        cells += [", ".join(label for label in costs if costs[label] == cost), show(cost)]
    return (measure, *cells, None, None)[:5]
