"""Whether two runs are of the same problem. Checkpoints, draws, comparisons, sweeps and reports all ask here.

A run is known by its parameters: the value of every option, given or not, and the content of its files.
"""

from collections.abc import Mapping
from math import isclose
from typing import NamedTuple

from distspca.core.result import Result
from distspca.net.state import Saved

Parameters = Mapping[str, object]

# What a run had if its parameters do not say, for it is older than the option. Any other option was None.
_UNSTATED: Parameters = {
    "bits": 64,
    "loss": 0.0,
    "starts": 1,
    "ridge": 0.0,
    "positive": False,
    "users_per_cell": 1,
    "carriers": 1,
}
# These say how a problem is solved. Any other parameter is taken to be part of the problem.
_HOW = {"processors", "topology", "fan_out", "flow", "bits", "neighbours", "loss", "centre_memory", "qos_method"}
_HOW |= {"step", "step_size", "step_decay", "proximal", "starts", "x0", "Q0", "stop", "tol", "max_iter", "cut_offs"}
_COMPUTED = 1e-6  # a mu that follows from a ratio is computed, in the precision of the run


class Difference(NamedTuple):
    """A parameter, with its value in an earlier run and in this one."""

    name: str
    then: object
    now: object

    def __str__(self) -> str:
        if self.name == "content":
            return "the content of its files has changed"
        if self.name == "arrays":
            return "the arrays that it was given have changed"
        then, now = ("not given" if value is None else value for value in (self.then, self.now))
        return f"{self.name} was {then}, and is now {now}"


def differences(then: Parameters, now: Parameters, tolerance: float = 0.0) -> list[Difference]:
    """Return the parameters in which two runs differ, also those that only one of them has. `tolerance` is relative."""
    pairs = {name: [run.get(name, _UNSTATED.get(name)) for run in (then, now)] for name in {**then, **now}}
    return [Difference(name, old, new) for name, (old, new) in pairs.items() if not _is_same(old, new, tolerance)]


def _is_same(one: object, other: object, tolerance: float) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(_is_same(*pair, tolerance) for pair in zip(one, other))
    if isinstance(one, float) and isinstance(other, float):
        return isclose(one, other, rel_tol=tolerance)
    return one == other


def problem_differences(one: Result, other: Result) -> list[str]:
    """Return in words how the problems behind two results differ. How each was solved does not count."""
    if one.problem != other.problem:
        return [f"{one.problem}, not {other.problem}"]
    ignored = _HOW | {"mu_ratio"}  # `mu` is recorded too
    both = one.parameters.keys() & other.parameters.keys()
    ignored |= _unstated_by_own_protocols(one.parameters, other.parameters)
    ignored |= {"files"} if "content" in both else {"content"}  # a result that was not stored has only the names
    if "files" in both or "seed" not in both:  # it then seeds only starts and losses
        ignored |= {"seed"}
    found = differences(_problem(one, ignored), _problem(other, ignored), _COMPUTED)
    return [f"other {'content of the files' if each.name == 'content' else each.name}" for each in found]


def _unstated_by_own_protocols(one: Saved, other: Saved) -> set[str]:
    """Return the parameters that do not count because a run is of a user's own protocol.

    Such a run lists under `how` those that say how it solves. Unless it was given a built-in problem's data,
    what it does not state of its problem is taken on trust.
    """
    own = [run for run in (one, other) if "how" in run]
    unstated = {"how", "is_built_in"} | {name for run in own for name in run["how"]}
    return unstated | (one.keys() ^ other.keys() if any("is_built_in" not in run for run in own) else set())


def _problem(result: Result, ignored: set[str]) -> Parameters:
    parameters = {name: value for name, value in result.parameters.items() if name not in ignored}
    if "path_mu" in result.solution:
        parameters["path"] = result.solution["path_mu"].tolist()
    if isinstance(cells := parameters.get("cells"), int):  # by its method, a run on gains states these or does not
        parameters = {"rx": 1, "tx": 1, "users": cells, "serving": list(range(cells))} | parameters
    return parameters


def by_problem(runs: Mapping[str, Result]) -> list[dict[str, Result]]:
    """Return the runs of each problem, by label, in the order given."""
    groups: list[dict[str, Result]] = []
    for label, result in runs.items():
        group = next((each for each in groups if not problem_differences(result, next(iter(each.values())))), None)
        if group is None:
            groups.append({label: result})
        else:
            group[label] = result
    return groups
