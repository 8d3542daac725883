"""The runs of a comparison as tasks, so that the same command carries on where it was stopped."""

from collections import Counter
from dataclasses import dataclass
from glob import glob
from pathlib import Path

from distspca.cli.attempts import digest
from distspca.cli.sources import named_inputs
from distspca.core.result import Result
from distspca.io import checkpoints
from distspca.io.atomic import file_stem
from distspca.net.state import Saved
from distspca.tasks.formats import ResultFolder
from distspca.tasks.series import Series
from distspca.tasks.store import Store, Task
from distspca.tasks.variant import Variant


@dataclass(frozen=True)
class _Run(Task):
    """One run of a comparison. `ranks` is the size of this job if that sets the number of processors, else None."""

    ranks: int | None

    def objection(self, record: Saved) -> str | None:
        then = record["environment"]["ranks"]
        if self.ranks is not None and then != self.ranks:
            return f"it ran on {then} rank(s), which without --processors set their number"
        return None


class KeptRuns:
    """Solves the runs of a comparison, and keeps them in `folder` as they finish. With None, nothing is kept."""

    def __init__(self, series: Series, folder: Path | None) -> None:
        self._series, self._folder = series, folder
        self._store = Store(series.world, ResultFolder(), is_product=False, writing=series.writing)
        self._asked = Counter[str]()

    def solve(self, label: str, variant: Variant) -> Result | None:
        """Return the variant's result on the leading rank, and solve it only if it is not kept. Collective."""
        if self._folder is None:
            return self._series.solve(variant, None)
        world, arguments = self._series.world, variant.parse()
        with world.together():
            name = self._name(label, variant) if world.leads else ""
        ranks = world.size if vars(arguments).get("processors", 0) is None else None
        task = _Run(label, self._folder / world.broadcast(name), ranks, inputs=named_inputs(arguments))
        return self._store.obtain(task, lambda task: self._series.solve(variant, task.checkpoint))

    def _name(self, label: str, variant: Variant) -> str:
        """Return the name of the run's folder.

        It depends on the command, its flags, the content of the files that they name, and how often the comparison has
        asked for this run, since it repeats some to time them.
        """
        words = [word.partition("=")[2] if word.startswith("--") else word for word in variant.argv]
        paths = [Path(name) for word in words for name in sorted({word, *glob(word)})]
        contents = [checkpoints.fingerprint(path) for path in paths if path.is_file()]
        run = digest([variant.command.label, list(variant.argv), contents])
        self._asked[run] += 1
        return f"{file_stem(label)}-{run}-{self._asked[run]}"
