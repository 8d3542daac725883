"""What still sets runs of the same problem apart."""

from collections import defaultdict
from collections.abc import Callable
from math import isclose, isfinite

from distspca.core.result import Result, not_counted
from distspca.report.runs import UNCODED, Runs, is_measured, is_observed, precision

_SAME_OBJECTIVE = 1e-4  # relatively; runs that meet the default tolerances agree better than this
_NEGLIGIBLE = 1e-10  # of the objective at the start: about the square of the default tolerance, with room
_MOST_NAMED = 3


def caveats(runs: Runs) -> list[str]:
    """Return the warnings that a reader needs before comparing the costs of these runs of one problem."""
    traits: dict[str, Callable[[Result], object]] = {
        "precision": precision,
        "where they stop": _stop,
        "processors": lambda result: result.parameters.get("processors"),
        "their graph": lambda result: result.parameters.get("graph"),
    }
    notes = [
        f"Not counted in {label}: {calls}. It may cost more than is shown."
        for label, result in runs.items()
        if (calls := not_counted(result))
    ]
    for name, trait in traits.items():
        holders = defaultdict(list)
        for label, result in runs.items():
            if (value := trait(result)) is not None:
                holders[value].append(label)
        if len(holders) > 1 and holders.keys() != {"64 bits", UNCODED}:
            listed = (f"{value} ({_brief(labels)})" for value, labels in holders.items())
            notes.append(f"They differ in {name}: {'; '.join(listed)}.")
    observed = [label for label, result in runs.items() if is_observed(result)]
    if 0 < len(observed) < len(runs):
        notes.append(
            f"An observer stopped {_brief(observed)} at no cost. The counts of the other runs include what their nodes "
            "sent to decide when to stop."
        )
    if unmeasured := [label for label, result in runs.items() if not is_measured(result)]:
        notes.append(f"No error was measured for {_brief(unmeasured)}, so a cheaper run may have a worse answer.")
    return notes + _on_objectives({label: result for label, result in runs.items() if isfinite(result.objective)})


def _on_objectives(runs: Runs) -> list[str]:
    """Return a warning if the runs' objectives differ by more than their accuracy explains."""
    if len(runs) < 2:
        return []
    (low, lowest), *_, (high, highest) = sorted((result.objective, label) for label, result in runs.items())
    agreed = min(result.details.get("cut_off", {}).get("accuracy", 0) for result in runs.values())
    # A user's objective often tends to 0, where only its fall from the start gives it a scale.
    starts = [result.history["objective"][0] for result in runs.values() if "how" in result.parameters]
    negligible = _NEGLIGIBLE * min((abs(start) for start in starts if isfinite(start)), default=0.0)
    if isclose(low, high, rel_tol=max(_SAME_OBJECTIVE, 2 * agreed), abs_tol=negligible):
        return []
    return [
        f"They reach different objectives, from {low:.6g} ({lowest}) to {high:.6g} ({highest}), "
        "so a cheaper run may have a worse answer."
    ]


def _stop(result: Result) -> str | None:
    """Return the run's stopping rule in words, or None if it measured nothing."""
    if not is_measured(result):
        return None
    if "cut_off" in result.details:
        return f"objective within {result.details['cut_off']['accuracy']:g} of the best"
    tol = result.parameters.get("tol")
    return result.certificate_name + ("" if tol is None else f" at most {tol:g}")


def _brief(labels: list[str]) -> str:
    """Return the labels as a list in words, or their number if they are many."""
    return ", ".join(labels) if len(labels) <= _MOST_NAMED else f"{len(labels)} runs"
