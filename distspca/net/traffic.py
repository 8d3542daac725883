"""The traffic of a finished run, and the views of it that people ask for."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distspca.net.protocol import PHASES, Step

STEP, SENDER, RECEIVER, MESSAGES, BYTES = range(5)
SILENCE = np.zeros((0, 5), np.int64)


@dataclass(frozen=True)
class Counts:
    messages: int
    bytes: int
    rounds: int

    def __getitem__(self, name: str) -> int:
        return asdict(self)[name]


@dataclass(frozen=True, eq=False)
class Traffic:
    """Who sent how much to whom, in which step of which iteration.

    Iteration i sent `patterns[pattern_of[i]]`, whose rows are (step, sender, receiver, messages, bytes). Most
    iterations repeat a pattern, which is what keeps ten million messages small. Iteration 0 is all before the first.
    """

    nodes: Sequence[str]
    declared: Sequence[Step]
    patterns: Sequence[np.ndarray]
    pattern_of: np.ndarray
    formula: str = ""

    @cached_property
    def steps(self) -> dict[str, Counts]:
        """Counts of each step that was used."""
        used = zip(self.declared, self._by_step.tolist())
        return {step.name: Counts(*counts) for step, counts in used if counts[0]}

    @cached_property
    def phases(self) -> dict[str, Counts]:
        return {phase: Counts(*self._by_step[self._phase_of == phase].sum(axis=0).tolist()) for phase in PHASES}

    @cached_property
    def total(self) -> Counts:
        """Every phase but `data`."""
        return Counts(*self._by_step[self.counted].sum(axis=0).tolist())

    def __getitem__(self, name: str) -> Any:
        return self.as_dict()[name]

    def as_dict(self) -> dict[str, Any]:
        return {
            "total": asdict(self.total),
            "phases": {name: asdict(counts) for name, counts in self.phases.items()},
            "steps": {name: asdict(counts) for name, counts in self.steps.items()},
        }

    def cumulative(self) -> np.ndarray:
        """(messages, bytes, rounds) of the total, up to and including each iteration."""
        return self._by_pattern[:, self.counted].sum(axis=1)[self.pattern_of].cumsum(axis=0)

    def repeats(self) -> Iterator[tuple[np.ndarray, int]]:
        """Each pattern's rows outside the `data` phase, and how many iterations sent them."""
        for pattern, times in zip(self.patterns, self._times.tolist()):
            if times:
                yield pattern[self.counted[pattern[:, STEP]]], times

    def between(self, start: int, stop: int | None = None) -> "Traffic":
        """The same run with the iterations outside [start, stop) silent."""
        pattern_of = self.pattern_of[:stop].copy()
        pattern_of[:start] = len(self.patterns)
        return Traffic(self.nodes, self.declared, [*self.patterns, SILENCE], pattern_of, self.formula)

    @cached_property
    def counted(self) -> np.ndarray:
        """Which of the declared steps belong to the total."""
        return self._phase_of != "data"

    @cached_property
    def _phase_of(self) -> np.ndarray:
        return np.array([step.phase for step in self.declared], dtype=str)

    @cached_property
    def _times(self) -> np.ndarray:
        return np.bincount(self.pattern_of, minlength=len(self.patterns))

    @cached_property
    def _by_pattern(self) -> np.ndarray:
        counts = np.zeros((len(self.patterns), len(self.declared), 3), np.int64)
        for into, pattern in zip(counts, self.patterns):
            np.add.at(into[:, :2], pattern[:, STEP], pattern[:, MESSAGES:])
            # The n-th messages of a step, over all pairs of nodes, form one batch: one round.
            np.maximum.at(into[:, 2], pattern[:, STEP], pattern[:, MESSAGES])
        counts[:, [not step.own_round for step in self.declared], 2] = 0
        return counts

    @cached_property
    def _by_step(self) -> np.ndarray:
        return (self._times[:, None, None] * self._by_pattern).sum(axis=0)

    def to_tree(self) -> dict[str, Any]:
        return {
            "nodes": list(self.nodes),
            "steps": [asdict(step) for step in self.declared],
            "rows": np.concatenate([SILENCE, *self.patterns]),
            "pattern_ends": np.cumsum([len(pattern) for pattern in self.patterns], dtype=np.int64),
            "pattern_of": self.pattern_of,
            "formula": self.formula,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Traffic":
        patterns = np.split(tree["rows"], tree["pattern_ends"])[:-1]
        steps = [Step(**step) for step in tree["steps"]]
        return cls(tree["nodes"], steps, patterns, tree["pattern_of"], tree["formula"])


def merge(parts: Sequence[Traffic]) -> Traffic:
    """One ledger from parts that share their nodes but no row: different ranks, steps or iterations."""
    if len(parts) == 1:
        return parts[0]
    declared = list({step.name: step for part in parts for step in part.declared}.values())
    number = {step.name: index for index, step in enumerate(declared)}
    renumbered = [np.array([number[step.name] for step in part.declared], np.int64) for part in parts]
    choices = np.full((max(len(part.pattern_of) for part in parts), len(parts)), -1)
    for column, part in enumerate(parts):
        choices[: len(part.pattern_of), column] = part.pattern_of
    combinations, pattern_of = np.unique(choices, axis=0, return_inverse=True)
    patterns = []
    for combination in combinations:
        pieces = [SILENCE]
        for part, steps, choice in zip(parts, renumbered, combination):
            if choice >= 0:
                pieces.append(part.patterns[choice].copy())
                pieces[-1][:, STEP] = steps[pieces[-1][:, STEP]]
        rows = np.concatenate(pieces)
        patterns.append(rows[np.lexsort(rows[:, RECEIVER::-1].T)])
    return Traffic(parts[-1].nodes, declared, patterns, pattern_of.reshape(-1), parts[-1].formula)
