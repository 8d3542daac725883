"""A comparison's runs, kept as they finish, so that the same command carries on where it was stopped."""

from collections import Counter
from collections.abc import Sequence
from glob import glob
from pathlib import Path

from distspca.cli import job
from distspca.cli.attempts import digest
from distspca.cli.solver import SolverCommand
from distspca.cli.sources import Contents, named_inputs, read_contents
from distspca.core.result import Result
from distspca.errors import RunError
from distspca.io import checkpoints, results
from distspca.io.atomic import file_stem
from distspca.tasks.series import Series, changed_files


class KeptRuns:
    """Only the leading rank touches `folder`. With None, nothing is kept."""

    def __init__(self, series: Series, command: SolverCommand, folder: Path | None) -> None:
        self._series, self._command, self._folder = series, command, folder
        self._asked = Counter[str]()

    def solve(self, label: str, argv: Sequence[str]) -> Result | None:
        """Collective; the result is on the leading rank."""
        world, result, name = self._series.world, None, ""
        if self._folder is None:
            return self._series.solve(self._command, argv, None)
        arguments = self._command.parse(argv)
        contents = read_contents(named_inputs(arguments), world)
        ranks_matter = vars(arguments).get("processors", 0) is None  # they then set the number of processors
        with world.together():
            if world.leads:
                name = self._name(label, argv)
                result = self._finished(label, self._folder / name, contents, ranks_matter)
        name, is_finished = world.broadcast((name, result is not None))
        if is_finished:
            return result
        checkpoint = self._folder / f"{name}.ckpt"
        solved = self._series.solve(self._command, argv, checkpoint)
        with self._series.writing():
            if solved is not None:
                try:
                    results.save(solved, self._folder / name, overwrite=True)
                    checkpoints.discard(checkpoint)
                except RunError as error:  # a full disk is no reason to give up the other runs
                    job.say(f"warning: {error}")
        return solved

    def _finished(self, label: str, place: Path, contents: Contents, ranks_matter: bool) -> Result | None:
        """The result that is kept there, if the same flags still mean the same run."""
        if not (place / results.MARKER).exists():
            return None
        record = results.read_record(place)
        ranks = record["environment"]["ranks"]
        if changed_files(record, contents):
            job.say(f"{label} is solved again: the content of its files has changed")
        elif ranks_matter and ranks != self._series.world.size:
            job.say(f"{label} is solved again: it ran on {ranks} rank(s), which without --processors set their number")
        else:
            job.say(f"{label} is finished in {place}")
            return results.load(place)
        return None

    def _name(self, label: str, argv: Sequence[str]) -> str:
        """For the flags, for the content of the files that they name, and for how often the run has been asked for."""
        words = [word.partition("=")[2] if word.startswith("--") else word for word in argv]
        paths = [Path(name) for word in words for name in sorted({word, *glob(word)})]
        contents = [checkpoints.fingerprint(path) for path in paths if path.is_file()]
        run = digest([self._command.name, list(argv), contents])
        self._asked[run] += 1
        return f"{file_stem(label)}-{run}-{self._asked[run]}"
