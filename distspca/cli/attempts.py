"""Tells a result that an earlier attempt of this job has left from anyone else's."""

import json
import os
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from hashlib import sha256
from pathlib import Path

from distspca.core.result import Result
from distspca.errors import InputError
from distspca.io import results
from distspca.net.state import Saved


def digest(value: object) -> str:
    """Return twelve hexadecimal digits that identify a value which JSON can hold. Stored names depend on them."""
    return sha256(json.dumps(value).encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Attempt:
    """One start of a command, perhaps by Slurm.

    `command` is a digest of the command line. `restarts` counts how often Slurm has requeued the `job`.
    """

    command: str
    job: str | None
    restarts: int

    @classmethod
    def of(cls, name: str, argv: Sequence[str] | None) -> "Attempt":
        """Return this process's attempt at the command `name`. With no `argv`, its flags are the process's own."""
        words = [name, *(sys.argv[1:] if argv is None else argv)]
        return cls(digest(words), os.environ.get("SLURM_JOB_ID"), int(os.environ.get("SLURM_RESTART_COUNT") or 0))

    def sign(self, result: Result) -> None:
        """Record in the result that this attempt made it."""
        result.environment["attempt"] = asdict(self)

    def status_left_in(self, folder: Path) -> str | None:
        """Return the status of the result in the folder if the same command wrote it, and otherwise None."""
        record = self._record_in(folder)
        return None if record is None else str(record["status"])

    def has_finished_in(self, folder: Path) -> bool:
        """Return whether this very job wrote its answer to the folder, and was requeued all the same."""
        if (record := self._record_in(folder)) is None or record["status"] == "interrupted":
            return False
        earlier = record["environment"]["attempt"]
        return bool(earlier["job"] == self.job and earlier["restarts"] < self.restarts)

    def _record_in(self, folder: Path) -> Saved | None:
        try:
            record = results.read_record(folder)
        except InputError:
            return None
        return record if record.get("environment", {}).get("attempt", {}).get("command") == self.command else None
