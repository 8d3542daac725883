"""Results by label, from whatever a caller of `table` or `plot` gives."""

import os
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from distspca.core.result import Result
from distspca.errors import InputError
from distspca.report.runs import brief, load_runs

Label = TypeVar("Label", bound=Hashable)
Given = Result | str | os.PathLike[str]  # a result, or a folder that holds some
Results = Given | Iterable[Given] | Mapping[Label, Given]
_LONGEST_VALUE = 24  # characters; a longer setting is a list or a digest, which makes no label


def labelled(results: Results[Label]) -> dict[Hashable, Result]:
    """Return the results by distinct labels: a dict's own keys, the names of folders, or what sets the runs apart."""
    runs: dict[Hashable, Result] = {}
    if isinstance(results, Mapping):
        for label, given in results.items():
            found = _found(given, f"results[{label!r}]")
            if len(found) > 1:
                raise InputError(f"results[{label!r}] is a folder of {len(found)} results, and one label needs one")
            runs[label] = found[0][1]
    else:
        if isinstance(results, str | bytes) or not isinstance(results, Iterable):
            found = _found(results, "results")
        else:
            found = [run for number, given in enumerate(results) for run in _found(given, f"results[{number}]")]
        unnamed = iter(_described([result for name, result in found if name is None]))
        names = _numbered([next(unnamed) if name is None else name for name, _ in found])
        runs.update(zip(names, (result for _, result in found)))
    if not runs:
        raise InputError("results is empty; give at least one result")
    return runs


def _found(given: object, name: str) -> Sequence[tuple[str | None, Result]]:
    """Return the results that one entry stands for, each with its label if it was saved."""
    if isinstance(given, Result):
        return [(None, given)]
    if isinstance(given, str | os.PathLike):
        return list(load_runs([Path(given)]).items())
    raise InputError(f"{name} must be a result or the folder of a saved one, not {type(given).__name__}")


def _described(results: Sequence[Result]) -> list[str]:
    """Name each result by its method, its problem if there are several, and the settings that tell it from its like."""
    has_several = len({result.problem for result in results}) > 1
    names = [f"{r.problem} {r.method}" if has_several and r.problem != r.method else r.method for r in results]
    settings = [{name: brief(value) for name, value in result.parameters.items()} for result in results]
    for setting in dict.fromkeys(name for each in settings for name in each):
        alike: dict[str, set[str]] = {}
        for name, own in zip(names, settings):
            alike.setdefault(name, set()).add(own.get(setting, "None"))
        for number, (name, own) in enumerate(zip(names, settings)):
            value = own.get(setting, "None")
            if len(alike[name]) > 1 and value not in ("None", "") and len(value) <= _LONGEST_VALUE:
                names[number] += f", {setting}={value}"
    return names


def _numbered(names: Sequence[str]) -> list[str]:
    """Return the names, with its place in the list after each that occurs twice."""
    counts = Counter(names)
    if len(counts) == len(names):
        return list(names)
    return _numbered([name if counts[name] == 1 else f"{name} ({place})" for place, name in enumerate(names, 1)])
