"""Which runs solved the same problem, and what still sets those apart."""

from collections import defaultdict
from collections.abc import Callable
from math import isclose

from distspca.core.result import Result
from distspca.report.runs import Runs, precision

# Settings that say how a problem was solved. Any other setting is taken to be part of the problem.
_HOW = {"processors", "topology", "fan_out", "flow", "bits", "neighbours", "loss", "centre_memory", "qos_method"}
_HOW |= {"step", "step_size", "step_decay", "proximal", "starts", "x0", "Q0", "stop", "tol", "max_iter"}
_HOW |= {"mu_ratio", "content"}  # `mu` is recorded too, and only a run with checkpoints has its files' content
_UNSTATED = {"users_per_cell": 1, "carriers": 1}  # by older results
_SAME_OBJECTIVE = 1e-4


def differences(one: Result, other: Result) -> list[str]:
    """The settings in which the two problems differ."""
    if one.problem != other.problem:
        return [f"{one.problem}, not {other.problem}"]
    ours, theirs = _problem(one), _problem(other)
    names = [name for name in ours | theirs if not _is_same(ours.get(name), theirs.get(name))]
    if len({run.parameters.get("content") and tuple(run.parameters["content"]) for run in (one, other)} - {None}) > 1:
        names.append("content of the files")
    return [f"other {name}" for name in names]


def _problem(result: Result) -> dict[str, object]:
    ignored = _HOW | ({"seed"} if "files" in result.parameters else set())  # which then seeds only starts and losses
    settings = _UNSTATED | {name: value for name, value in result.parameters.items() if name not in ignored}
    return settings | {"path": result.solution["path_mu"].tolist() if "path_mu" in result.solution else None}


def _is_same(one: object, other: object) -> bool:
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return isclose(one, other, rel_tol=1e-6)  # mu is computed, in the precision of the run
    return one == other


def by_problem(runs: Runs) -> list[dict[str, Result]]:
    groups: list[dict[str, Result]] = []
    for label, result in runs.items():
        group = next((each for each in groups if not differences(result, next(iter(each.values())))), None)
        if group is None:
            groups.append({label: result})
        else:
            group[label] = result
    return groups


def caveats(runs: Runs) -> list[str]:
    """What a reader must know before comparing the costs of these runs of one problem."""
    traits: dict[str, Callable[[Result], object]] = {
        "precision": precision,
        "where they stop": _stop,
        "processors": lambda result: result.parameters.get("processors"),
    }
    notes = []
    for name, trait in traits.items():
        holders = defaultdict(list)
        for label, result in runs.items():
            holders[trait(result)].append(label)
        if len(holders) > 1:
            listed = (f"{value} ({_brief(labels)})" for value, labels in holders.items())
            notes.append(f"They differ in {name}: {'; '.join(listed)}.")
    (low, lowest), *_, (high, highest) = sorted((result.objective, label) for label, result in runs.items())
    agreed = min(result.details.get("cut_off", {}).get("accuracy", 0) for result in runs.values())
    if not isclose(low, high, rel_tol=max(_SAME_OBJECTIVE, 2 * agreed)):
        notes.append(
            f"They reach different objectives, from {low:.6g} ({lowest}) to {high:.6g} ({highest}), "
            "so a cheaper run may have a worse answer."
        )
    return notes


def _stop(result: Result) -> str:
    if "cut_off" in result.details:
        return f"objective within {result.details['cut_off']['accuracy']:g} of the best"
    tol = result.parameters.get("tol")
    return result.certificate_name + ("" if tol is None else f" at most {tol:g}")


def _brief(labels: list[str]) -> str:
    return ", ".join(labels) if len(labels) <= 3 else f"{len(labels)} runs"
