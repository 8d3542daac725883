"""An experiment as tasks, each one draw of one setting. A finished task is a file, and is not run again."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, Protocol, TypeVar
from zipfile import BadZipFile

import numpy as np

from distspca.errors import InputError
from distspca.io.atomic import write_file
from distspca.report.plotting import Panel

Trace = dict[str, np.ndarray]  # one run: some columns of its history
Draw = dict[str, Trace]  # a task's runs, by the label of their curve


class Setting(Protocol):
    """A named tuple of all that a task depends on, but for its seed."""

    def _asdict(self) -> Mapping[str, object]: ...


S = TypeVar("S", bound=Setting)


@dataclass(frozen=True)
class Experiment(Generic[S]):
    """`quick` and `full` give each setting's number of draws. `panels` may be given only some of the settings.

    Experiments with the same `measure` share their tasks. `paper_draws` is None where our copy of the paper lacks it.
    """

    title: str
    measure: Callable[[S, int], Draw]
    panels: Callable[[dict[S, list[Draw]]], list[Panel]]
    quick: Mapping[S, int]
    full: Mapping[S, int]
    paper_draws: int | None = 20

    def tasks(self, out: Path, full: bool, draws: int | None = None) -> list["Task[S]"]:
        """Draw by draw, so that a run which is cut short has whole draws."""
        plan = {setting: draws or count for setting, count in (self.full if full else self.quick).items()}
        return [
            Task(self.measure, setting, seed, out / "tasks")
            for seed in range(max(plan.values()))
            for setting, count in plan.items()
            if seed < count
        ]


@dataclass(frozen=True)
class Task(Generic[S]):
    measure: Callable[[S, int], Draw]
    setting: S
    seed: int
    home: Path

    @property
    def label(self) -> str:
        return " ".join(f"{name}={value}" for name, value in {**self.setting._asdict(), "seed": self.seed}.items())

    @property
    def path(self) -> Path:
        """Named for the setting, not the task's number, so that more draws can be added."""
        return self.home / self.measure.__name__ / f"{self.label.replace(' ', ',')}.npz"

    @property
    def is_finished(self) -> bool:
        return self.path.exists()

    def run(self) -> None:
        draw = self.measure(self.setting, self.seed)
        arrays = {f"{label}|{name}": values for label, trace in draw.items() for name, values in trace.items()}
        write_file(self.path, lambda file: np.savez(file, allow_pickle=False, **arrays))

    def load(self) -> Draw:
        draw: Draw = {}
        try:
            with open(self.path, "rb") as file, np.load(file) as arrays:
                for key in arrays:
                    label, name = key.split("|")
                    draw.setdefault(label, {})[name] = arrays[key]
        except (OSError, ValueError, EOFError, BadZipFile):
            raise InputError(f"{self.path} cannot be read; delete it, and its task runs again") from None
        return draw


def whole_draws(tasks: Iterable[Task[S]]) -> list[Task[S]]:
    """The tasks of the draws that every setting has finished, so that all curves are of the same problems."""
    tasks = list(tasks)
    unfinished = {task.seed for task in tasks if not task.is_finished}
    return [task for task in tasks if task.seed not in unfinished]
