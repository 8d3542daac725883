"""An experiment as tasks, each one draw of one setting. A finished task is a file, and is not run again."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, Protocol, TypeVar

import numpy as np

from distspca.net.runtime.world import World
from distspca.report.plotting import Panel
from distspca.tasks.formats import ArrayFile
from distspca.tasks.store import Store, Survey, Task

Trace = dict[str, np.ndarray]  # one run: some columns of its history
Draw = dict[str, Trace]  # a task's runs, by the label of their curve
STORE: Store[Draw] = Store(World(), ArrayFile(), is_product=True)  # a study runs in one process


class Setting(Protocol):
    """A named tuple of all that a task depends on, but for its seed."""

    def _asdict(self) -> Mapping[str, object]: ...


S = TypeVar("S", bound=Setting)


@dataclass(frozen=True)
class Experiment(Generic[S]):
    """One figure or table of a paper: how to `measure` one draw of a setting, and how to make `panels` of the draws.

    `quick` and `full` give each setting's number of draws. `panels` may be given only some of the settings. Experiments
    with the same `measure` share their tasks. `paper_draws` is the paper's number of draws, or None if that is not
    known.
    """

    title: str
    measure: Callable[[S, int], Draw]
    panels: Callable[[dict[S, list[Draw]]], list[Panel]]
    quick: Mapping[S, int]
    full: Mapping[S, int]
    paper_draws: int | None = 20

    def tasks(self, out: Path, full: bool, draws: int | None = None) -> list["Measurement[S]"]:
        """Return the tasks seed by seed, so that a run which is cut short has finished some seeds for every setting.

        `draws` overrides each setting's own number.
        """
        plan = {setting: draws or count for setting, count in (self.full if full else self.quick).items()}
        return [
            Measurement.of(self.measure, setting, seed, out / "tasks")
            for seed in range(max(plan.values()))
            for setting, count in plan.items()
            if seed < count
        ]


@dataclass(frozen=True)
class Measurement(Task, Generic[S]):
    """One task of an experiment: the draw with this `seed` of one `setting`."""

    measure: Callable[[S, int], Draw]
    setting: S
    seed: int

    @classmethod
    def of(cls, measure: Callable[[S, int], Draw], setting: S, seed: int, home: Path) -> "Measurement[S]":
        """Return the task, with a file under `home` that is named for its measure, its setting and its seed."""
        values = " ".join(f"{name}={value}" for name, value in {**setting._asdict(), "seed": seed}.items())
        place = home / measure.__name__ / f"{values.replace(' ', ',')}.npz"
        return cls(f"{measure.__name__} {values}", place, measure, setting, seed)

    def solve(self) -> Draw:
        """Make the task's runs, and return what is kept of them."""
        return self.measure(self.setting, self.seed)

    def __str__(self) -> str:
        return self.label.removeprefix(f"{self.measure.__name__} ")


def whole_draws(tasks: Sequence[Measurement[S]], survey: Survey) -> list[Measurement[S]]:
    """Return the tasks of the seeds that every setting has finished, so that all curves are of the same problems."""
    unfinished = {task.seed for task in tasks if task.place not in survey.finished}
    return [task for task in tasks if task.seed not in unfinished]
