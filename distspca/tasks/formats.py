"""How a task's outcome lies on disk: as a result's folder, or as one file of arrays."""

from pathlib import Path
from typing import Protocol, TypeVar
from zipfile import BadZipFile

import numpy as np

from distspca.core.result import Result
from distspca.errors import InputError
from distspca.io import results
from distspca.io.atomic import write_file
from distspca.net.state import Saved

R = TypeVar("R")
Arrays = dict[str, dict[str, np.ndarray]]  # by group, and then by name


class Format(Protocol[R]):
    """Reads and writes outcomes of type R, on one rank."""

    def record(self, place: Path) -> Saved | None:
        """Return what can be read cheaply about the complete outcome at `place`, or None if there is none."""

    def is_complete(self, outcome: R) -> bool:
        """Return whether the task ran to its end, so that this outcome is worth keeping."""

    def load(self, place: Path) -> R:
        """Return the outcome at `place`."""

    def save(self, outcome: R, place: Path) -> None:
        """Write the outcome, all or nothing, in place of any that is there."""


class ResultFolder(Format[Result]):
    """A folder such as `--out` writes. Its record is result.json."""

    def record(self, place: Path) -> Saved | None:
        if not (place / results.MARKER).exists():
            return None
        record = results.read_record(place)
        return None if record["status"] == "interrupted" else record

    def is_complete(self, outcome: Result) -> bool:
        return outcome.status != "interrupted"

    def load(self, place: Path) -> Result:
        return results.load(place)

    def save(self, outcome: Result, place: Path) -> None:
        results.save(outcome, place, overwrite=True)


class ArrayFile(Format[Arrays]):
    """An .npz file whose keys are `group|name`. Its record is empty: the file's name says all that it depends on."""

    def record(self, place: Path) -> Saved | None:
        return {} if place.exists() else None

    def is_complete(self, outcome: Arrays) -> bool:
        return True

    def load(self, place: Path) -> Arrays:
        outcome: Arrays = {}
        try:
            with open(place, "rb") as file, np.load(file) as arrays:
                for key in arrays:
                    group, name = key.split("|")
                    outcome.setdefault(group, {})[name] = arrays[key]
        except (OSError, ValueError, EOFError, BadZipFile):
            raise InputError(f"{place} cannot be read; delete it, and its task runs again") from None
        return outcome

    def save(self, outcome: Arrays, place: Path) -> None:
        arrays = {f"{group}|{name}": values for group, named in outcome.items() for name, values in named.items()}
        write_file(place, lambda file: np.savez(file, allow_pickle=False, **arrays))
