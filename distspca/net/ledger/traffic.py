"""The traffic of a finished run, and the views of it that people ask for."""

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from distspca.net.ledger.record import MESSAGES, NODE, PEER, RECEIVED, SILENCE, STEP, WHAT, Pattern, Patterns, summed
from distspca.net.ledger.replay import Clock, replay
from distspca.net.ledger.work import with_steps
from distspca.net.messages.steps import PHASES, Step
from distspca.net.state import Saved

# Rounds depend only on the order of events, which short runs share, and replaying it would be a tenth of their time.
_KNOWN_ROUNDS: dict[tuple[bytes, ...], np.ndarray] = {}
_FEW_EVENTS, _MOST_KNOWN = 1000, 256


@dataclass(frozen=True)
class Counts:
    """The messages, the bytes of their payloads, and the rounds of some part of a run. `counts["bytes"]` works too."""

    messages: int
    bytes: int
    rounds: int

    def __getitem__(self, name: str) -> int:
        return int(asdict(self)[name])


@dataclass(frozen=True)
class NodeBytes:
    """A node's name, and the bytes that it sent and received."""

    name: str
    bytes: int


@dataclass(frozen=True, eq=False)
class Traffic:
    """Who sent how much to whom, in which step of which iteration.

    Iteration i did `patterns[pattern_of[i]]`. Most iterations repeat a pattern, which is what keeps ten million
    messages small. Iteration 0 is all before the first. The first `unordered` iterations come from a file of format 1,
    which recorded the sends alone, in no order. `work` is what a `Stopwatch` measured, and no part of any count.

    A counted program's iterations may be of any length, so its record is cut into pieces. `pattern_of` then has an
    entry for each piece, the methods below take a piece for an iteration, and `iteration_of` says which it belongs to.
    """

    nodes: Sequence[str]
    declared: Sequence[Step]
    patterns: Sequence[Pattern]
    pattern_of: np.ndarray
    formula: str = ""
    unordered: int = 0
    work: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    iteration_of: np.ndarray | None = None

    @cached_property
    def steps(self) -> dict[str, Counts]:
        """Counts of each step that was used."""
        used = zip(self.declared, self._by_step.tolist())
        return {step.name: Counts(*counts) for step, counts in used if counts[0]}

    @cached_property
    def phases(self) -> dict[str, Counts]:
        """Counts of each phase, used or not."""
        return {phase: Counts(*self._by_step[self._phase_of == phase].sum(axis=0).tolist()) for phase in PHASES}

    @cached_property
    def total(self) -> Counts:
        """Counts of the whole run: every phase but `data`."""
        return Counts(*self._by_step[self.counted].sum(axis=0).tolist())

    @cached_property
    def busiest_node(self) -> NodeBytes | None:
        """The node that sent and received most of the total's bytes; of equals, the last. None if none travelled."""
        handled = np.zeros(len(self.nodes), np.int64)
        for pattern, times in zip(self.patterns, self._times.tolist()):
            sends = pattern.sends
            sizes = times * pattern.sizes * self.counted[sends[:, WHAT]]
            np.add.at(handled, sends[:, NODE], sizes)
            np.add.at(handled, sends[:, PEER], sizes)
        node = len(handled) - 1 - int(handled[::-1].argmax())
        return NodeBytes(self.nodes[node], int(handled[node])) if handled[node] else None

    def __getitem__(self, name: str) -> Any:
        return self.as_dict()[name]

    def as_dict(self) -> Saved:
        """Return `total`, `phases` and `steps` as plain dicts, as result.json has them."""
        return {
            "total": asdict(self.total),
            "phases": {name: asdict(counts) for name, counts in self.phases.items()},
            "steps": {name: asdict(counts) for name, counts in self.steps.items()},
        }

    def cumulative(self) -> np.ndarray:
        """Return the total's (messages, bytes, rounds) up to and including each iteration, as (iterations, 3)."""
        sent = self._by_pattern[:, self.counted].sum(axis=1)[self.pattern_of]
        iterations, steps = self._rounds
        rounds = np.bincount(iterations[self.counted[steps]], minlength=len(sent))
        return np.column_stack([sent, rounds]).cumsum(axis=0)

    def repeats(self) -> Iterator[tuple[np.ndarray, int]]:
        """Yield each pattern's `rows` outside the `data` phase, and how many iterations sent them."""
        for pattern, times in zip(self.patterns, self._times.tolist()):
            if times:
                rows = pattern.rows()
                yield rows[self.counted[rows[:, STEP]]], times

    def patterns_by_iteration(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        """Yield each whole iteration's number, and the numbers of the patterns of its pieces."""
        iterations = range(len(self.pattern_of)) if self.iteration_of is None else map(int, self.iteration_of)
        for iteration, pieces in groupby(zip(iterations, self.pattern_of.tolist()), itemgetter(0)):
            yield iteration, tuple([number for _, number in pieces])

    def rows_of(self, numbers: Sequence[int]) -> np.ndarray:
        """Return the sum of the `rows` of the patterns with these numbers."""
        if len(numbers) == 1:
            return self.patterns[numbers[0]].rows()
        each = [self.patterns[number].rows() * [1, 1, 1, times, times] for number, times in Counter(numbers).items()]
        return summed(np.concatenate(each))

    def unread(self) -> list[tuple[int, int, str, int]]:
        """Return (sender, receiver, step, count) for each edge with messages that were sent and never received.

        The step is that of the last one sent.
        """
        nodes, edges, balances, steps = len(self.nodes), [], [], []
        last_use = np.zeros(len(self.patterns), np.int64)
        last_use[self.pattern_of] = np.arange(len(self.pattern_of))
        times: dict[int, tuple[np.ndarray, int]] = {}  # of each order of events, by when it was last used
        for number in np.argsort(last_use).tolist():
            events = self.patterns[number].events
            if self._times[number]:
                times[id(events)] = events, times.pop(id(events), (events, 0))[1] + self._times[number]
        for events, count in times.values():
            node, peer, step = events.astype(np.int64).T
            edges.append(np.where(step == RECEIVED, peer * nodes + node, node * nodes + peer))
            balances.append(np.where(step == RECEIVED, -count, count))
            steps.append(step)
        distinct, edge_of = np.unique(np.concatenate(edges), return_inverse=True)
        left = np.bincount(edge_of, np.concatenate(balances), len(distinct)).astype(np.int64)
        step, last_step = np.concatenate(steps), np.zeros(len(distinct), np.int64)
        last_step[edge_of[step != RECEIVED]] = step[step != RECEIVED]
        return [
            (*divmod(int(distinct[edge]), nodes), self.declared[last_step[edge]].name, int(left[edge]))
            for edge in np.flatnonzero(left > 0)
        ]

    def ordered_iterations(self) -> Iterator[tuple[int, Pattern]]:
        """Yield (iteration, pattern), for a replay, of each iteration that has events in a known order."""
        for iteration, number in enumerate(self.pattern_of[self.unordered :].tolist(), self.unordered):
            if len(self.patterns[number].events):
                yield iteration, self.patterns[number]

    def between(self, start: int, stop: int | None = None) -> "Traffic":
        """Return the same run without the messages of the iterations outside [start, stop)."""
        pattern_of = self.pattern_of[:stop].copy()
        pattern_of[:start] = len(self.patterns)
        return replace(self, patterns=[*self.patterns, SILENCE], pattern_of=pattern_of)

    @cached_property
    def counted(self) -> np.ndarray:
        """A mask of the declared steps that belong to the total."""
        return np.array([step.phase != "data" for step in self.declared], bool)

    @cached_property
    def _phase_of(self) -> np.ndarray:
        return np.array([step.phase for step in self.declared], dtype=str)

    @cached_property
    def _times(self) -> np.ndarray:
        """How many iterations did each pattern."""
        return np.bincount(self.pattern_of, minlength=len(self.patterns))

    @cached_property
    def _by_pattern(self) -> np.ndarray:
        """Messages and bytes, with shape (patterns, steps, 2)."""
        counts = np.zeros((len(self.patterns), len(self.declared), 2), np.int64)
        for into, pattern in zip(counts, self.patterns):
            steps = pattern.events[:, WHAT]
            steps = steps[steps != RECEIVED]
            into[:, 0] = np.bincount(steps, minlength=len(into))
            np.add.at(into[:, 1], steps, pattern.sizes)
        return counts

    @cached_property
    def _by_step(self) -> np.ndarray:
        """Messages, bytes and rounds of the whole run, with shape (steps, 3)."""
        sent = (self._times[:, None, None] * self._by_pattern).sum(axis=0)
        return np.column_stack([sent, np.bincount(self._rounds[1], minlength=len(sent))])

    @cached_property
    def _rounds(self) -> np.ndarray:
        """The iteration and the step of each round, as (2, rounds). The `data` phase has a longest chain of its own."""
        if self.unordered or len(self.pattern_of) * max(len(each.events) for each in self.patterns) > _FEW_EVENTS:
            return self._replayed_rounds()
        orders = [pattern.events.tobytes() for pattern in self.patterns]
        key = self.counted.tobytes(), *[orders[number] for number in self.pattern_of.tolist()]
        if (rounds := _KNOWN_ROUNDS.get(key)) is None:
            if len(_KNOWN_ROUNDS) >= _MOST_KNOWN:
                _KNOWN_ROUNDS.clear()
            rounds = _KNOWN_ROUNDS[key] = self._replayed_rounds()
        return rounds

    def _replayed_rounds(self) -> np.ndarray:
        """Compute `_rounds` by a replay in which each message takes time 1, and nothing else takes any."""
        rounds = array("i", [entry for pair in self._rounds_by_batches() for entry in pair])  # there may be millions
        for takes_time in (self.counted, ~self.counted):
            if self._by_pattern[:, takes_time].any():
                latency = takes_time.astype(float).tolist()
                _, chain = replay(self.ordered_iterations(), len(self.nodes), Clock(latency))
                for at, hops in chain:
                    rounds.extend([entry for hop in hops if latency[hop.step] for entry in (at - hop.age, hop.step)])
        return np.frombuffer(rounds, np.intc).reshape(-1, 2).T

    def _rounds_by_batches(self) -> Iterator[tuple[int, int]]:
        """Yield (iteration, step) for each round of the `unordered` iterations.

        By the rule of format 1, the n-th messages of a step, over all pairs of nodes, are one round.
        """
        batches = {}
        for iteration, number in enumerate(self.pattern_of[: self.unordered].tolist()):
            if number not in batches:
                rows, most = self.patterns[number].rows(), np.zeros(len(self.declared), np.int64)
                np.maximum.at(most, rows[:, STEP], rows[:, MESSAGES])
                batches[number] = np.repeat(np.arange(len(most)), most * [step.own_round for step in self.declared])
            yield from ((iteration, step) for step in batches[number].tolist())

    def to_tree(self) -> Saved:
        """Return the record as a dict for `write_archive`. Events that patterns share are stored once."""
        distinct = {id(pattern.events): pattern.events for pattern in self.patterns}
        numbers = {key: number for number, key in enumerate(distinct)}
        return {
            "nodes": list(self.nodes),
            "steps": [asdict(step) for step in self.declared],
            "events": np.concatenate(list(distinct.values())),
            "event_ends": np.cumsum([len(events) for events in distinct.values()], dtype=np.int64),
            "events_of": np.array([numbers[id(pattern.events)] for pattern in self.patterns], np.int64),
            "sizes": np.concatenate([pattern.sizes for pattern in self.patterns]),
            "size_ends": np.cumsum([len(pattern.sizes) for pattern in self.patterns], dtype=np.int64),
            "pattern_of": self.pattern_of,
            "formula": self.formula,
            "unordered": self.unordered,
            "work": self.work,
        } | ({} if self.iteration_of is None else {"iteration_of": self.iteration_of})

    @classmethod
    def from_tree(cls, tree: Saved) -> "Traffic":
        """Undo `to_tree`."""
        events, sizes = np.split(tree["events"], tree["event_ends"]), np.split(tree["sizes"], tree["size_ends"])
        patterns = [Pattern(events[number], each) for number, each in zip(tree["events_of"].tolist(), sizes)]
        steps = [Step(**step) for step in tree["steps"]]
        optional = {name: tree[name] for name in ("work", "iteration_of") if name in tree}
        return cls(tree["nodes"], steps, patterns, tree["pattern_of"], tree["formula"], tree["unordered"], **optional)


def merge(parts: Sequence[Traffic]) -> Traffic:
    """Join records that share their nodes but no event: those of several ranks, or earlier and later parts of a run."""
    if len(parts) == 1:
        return parts[0]
    declared = list({step.name: step for part in parts for step in part.declared}.values())
    number = {step.name: index for index, step in enumerate(declared)}
    # RECEIVED, being -1, picks the last entry and so stays what it is.
    renumbered = [np.array([*(number[step.name] for step in part.declared), RECEIVED], np.int32) for part in parts]
    choices = np.full((max(len(part.pattern_of) for part in parts), len(parts)), -1)
    for column, part in enumerate(parts):
        choices[: len(part.pattern_of), column] = part.pattern_of
    numbers: dict[tuple[int, ...], int] = {}
    pattern_of = np.array([numbers.setdefault(each, len(numbers)) for each in map(tuple, choices.tolist())])
    patterns, maker = [], Patterns()
    for combination in numbers:
        pieces = [SILENCE]
        for part, steps, choice in zip(parts, renumbered, combination):
            if choice >= 0:
                events = part.patterns[choice].events.copy()
                events[:, WHAT] = steps[events[:, WHAT]]
                pieces.append(Pattern(events, part.patterns[choice].sizes))
        patterns.append(maker.joined(pieces))
    work = np.concatenate([with_steps(part.work, steps) for part, steps in zip(parts, renumbered)])
    unordered = max(part.unordered for part in parts)
    return Traffic(parts[-1].nodes, declared, patterns, pattern_of, parts[-1].formula, unordered, work)
