"""Tries every pair of options together: each pair works, or is refused in a message that names both.

One trial sets up to `width` options, and so covers many pairs. A trial that is refused, or that fails, is cut down to
the options that cause it. DISTSPCA_TEST_SEED groups the pairs into other trials, on other data.
"""

import os
import random
import re
import tempfile
import traceback
from collections import defaultdict
from contextlib import chdir, contextmanager
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations, permutations
from math import prod

SEED = int(os.environ.get("DISTSPCA_TEST_SEED", 0))
MOST_FAULTS = int(os.environ.get("DISTSPCA_TEST_FAULTS", 5))
MOST_COST = 4
LEAST_GAIN_IF_SLOW = 4  # pairs; fewer are cheaper to try in a later trial that has the setting anyway
_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


@contextmanager
def in_empty_folder():
    """Work in a new folder, in memory where that can be had: on a disk a fifth of a trial goes to its files."""
    with tempfile.TemporaryDirectory(dir=_MEMORY) as folder, chdir(folder):
        yield


class Refused(Exception):
    """The product has refused the input, with this message."""


@dataclass(frozen=True, eq=False)
class Setting:
    """One value of one option. `needs` are options without which it means nothing; another setting may overrule them.

    A refusal may call it by its option, its value, what it needs, or one of `aliases`.
    """

    option: str
    value: object
    needs: dict = field(default_factory=dict)
    aliases: tuple = ()

    def __repr__(self):
        return f"{self.option}={self.value}"

    def is_named_in(self, message):
        words = [self.option, self.value, *self.needs, *self.needs.values(), *self.aliases]
        names = (re.sub("[_ ]", "-", word) for word in words if isinstance(word, str) and word)
        return any(re.search(rf"(?<![a-z]){re.escape(name)}", re.sub("[_ ]", "-", message), re.I) for name in names)


def settings_of(declared, values, needs=None, aliases=None):
    """`declared` has each option's choices, or None if `values` must say what to try. An empty list leaves it out.

    `needs` and `aliases` are by option, or by option and value.
    """
    unknown = [option for option, choices in declared.items() if choices is None and option not in values]
    assert not unknown, f"the walk has no values to try for {unknown}; add them, and teach its oracle what they mean"
    assert not values.keys() - declared.keys(), "the walk has values for options that are not declared"

    def entry(table, option, value, default):
        return (table or {}).get((option, value), (table or {}).get(option, default))

    return [
        Setting(option, value, entry(needs, option, value, {}), entry(aliases, option, value, ()))
        for option, choices in declared.items()
        for value in values.get(option, choices)
    ]


def options_of(trial):
    needed = {option: value for setting in reversed(trial) for option, value in setting.needs.items()}
    return needed | {setting.option: setting.value for setting in trial}


class Walk:
    """`attempt(options, is_probe)` raises Refused, or fails, or returns. A probe need only find whether it is refused.

    With `focus`, only the pairs that have one of those options must be covered. `hides(one, other)` says that `other`
    has no effect beside `one`. A trial with both covers no other pair of `other`.
    `cost(setting)` is a factor on a trial's time. Only the pair that a trial begins with may exceed MOST_COST.
    """

    def __init__(self, settings, attempt, width=20, focus=None, hides=lambda one, other: False, cost=lambda setting: 1):
        self.settings, self.attempt, self.width, self.cost = settings, attempt, width, cache(cost)
        self.random = random.Random(SEED)
        self.untried = defaultdict(set)
        for one, other in combinations(settings, 2):
            if one.option != other.option and (focus is None or {one.option, other.option} & set(focus)):
                self.untried[one].add(other), self.untried[other].add(one)
        self.pairs = sum(map(len, self.untried.values())) // 2
        self.avoided = defaultdict(list)  # for each setting, the sets of others with which it is refused or fails
        self.hidden_by = {one: {other for other in settings if hides(one, other)} for one in settings}
        self.hiders = {other: {one for one in settings if other in self.hidden_by[one]} for other in settings}
        self.worked, self.refused, self.faults = [], {}, []

    def run(self):
        while any(self.untried.values()) and len(self.faults) < MOST_FAULTS:
            trial = self._next_trial()
            refusal, fault = self._outcome(trial, is_probe=False)
            if refusal:
                self._note_refusal(trial, refusal)
            elif fault:
                self._note_fault(trial, fault)
            else:
                self.worked.append(trial)
                self._cover_worked(set(trial))
        refused = sum(len(cause) == 2 for cause in self.refused)
        print(f"{len(self.settings)} settings, {self.pairs} pairs, {refused} refused; {len(self.worked)} trials worked")
        assert not self.faults, "\n\n".join(self.faults)
        assert {setting for trial in self.worked for setting in trial} == set(self.settings)
        assert refused < self.pairs / 3
        return self

    def _outcome(self, trial, is_probe):
        """The message of a refusal, and the traceback of a fault; at most one of them."""
        try:
            with in_empty_folder():
                self.attempt(options_of(trial), is_probe)
        except Refused as refusal:
            return str(refusal), None
        except Exception:
            return None, traceback.format_exc(limit=-2)
        return None, None

    def _next_trial(self):
        """Return the pair that is hardest to fit into a trial, and then whichever settings add most pairs."""
        free = self.random.sample(self.settings, len(self.settings))
        pairs = [(one, other) for one in free if self.untried[one] for other in free if other in self.untried[one]]
        trial = set(max(pairs, key=self._difficulty))
        while len(trial) < self.width:
            in_effect = self._in_effect(trial)
            free = [each for each in free if self._fits(each, trial) and not self.hidden_by[each] & in_effect]
            gains = {each: len(self.untried[each] & self._partners(each, trial, in_effect)) for each in free}
            worthwhile = [each for each in free if gains[each] >= self._least_gain(each)]
            if worthwhile:
                trial.add(max(worthwhile, key=gains.get))
            elif pair := self._another_pair(free, trial):
                trial |= pair
            else:
                break
        return tuple(sorted(trial, key=self.settings.index))

    def _difficulty(self, pair):
        one, other = pair
        return other in self.hidden_by[one], self.cost(one) * self.cost(other), len(self.untried[one])

    def _least_gain(self, setting):
        """Return how many new pairs a setting must add to a trial. A slow one must add several, or all its last."""
        return 1 if self.cost(setting) == 1 else max(1, min(LEAST_GAIN_IF_SLOW, len(self.untried[setting])))

    def _fits(self, setting, trial):
        """Return whether the trial may have this setting too: it is quick enough, and not known to be refused."""
        if any(each.option == setting.option for each in trial):
            return False
        is_quick = self.cost(setting) == 1 or prod(map(self.cost, [setting, *trial])) <= MOST_COST
        return is_quick and not any(others <= trial for others in self.avoided[setting])

    def _another_pair(self, free, trial):
        """Return an untried pair for a trial that has room, but to which no single setting adds one."""
        quick = [each for each in free if self.cost(each) == 1 and not self.hiders[each] & trial]
        for one, other in combinations(quick, 2) if len(trial) + 2 <= self.width else ():
            if other in self.untried[one] and self._fits(other, trial | {one}):
                return {one, other}
        return None

    def _in_effect(self, trial):
        return {each for each in trial if not self.hiders[each] & trial}

    def _partners(self, setting, trial, in_effect):
        """Return the settings with which the trial tries this one. If it is hidden, those that hide it."""
        if hiders := self.hiders[setting] & trial:
            return hiders & in_effect
        return in_effect | (self.hidden_by[setting] & trial)

    def _cover_worked(self, trial):
        in_effect = self._in_effect(trial)
        for setting in trial:
            self.untried[setting] -= self._partners(setting, trial, in_effect)

    def _cover(self, trial):
        for setting in trial:
            self.untried[setting] -= set(trial)

    def _avoid(self, cause):
        for setting in cause:
            self.avoided[setting].append(set(cause) - {setting})
        if len(cause) == 1:
            for other in self.untried.pop(cause[0], ()):
                self.untried[other].discard(cause[0])
        if len(cause) == 2:
            self._cover(cause)

    def _refusal(self, trial):
        refusal, fault = self._outcome(trial, is_probe=True)
        assert not fault, f"{trial} fails:\n{fault}"
        return refusal

    def _fault(self, trial):
        return self._outcome(trial, is_probe=False)[1]

    def _note_refusal(self, trial, message):
        """A probe that is refused is quick, so the settings that the message names are the last to be left out."""
        named = tuple(setting for setting in trial if setting.is_named_in(message))
        if 2 <= len(named) < len(trial) and (again := self._refusal(named)):
            trial, message = named, again
        suspects = sorted(trial, key=lambda setting: (setting.is_named_in(message), f"--{setting.option}" in message))
        cause, message = _fewest(trial, suspects, message, self._refusal, least=2)
        self._keep_refusal(cause, message)
        for one, other in permutations(cause) if len(cause) == 2 else ():
            for alike in self.settings:  # one probe each, where a trial would take several to cut down
                is_alike = alike.option == other.option or (alike.needs and alike.needs == other.needs)
                pair = tuple(each for each in self.settings if each in (one, alike))
                if is_alike and alike in self.untried[one] and (message := self._refusal(pair)):
                    self._keep_refusal(pair, message)

    def _keep_refusal(self, cause, message):
        self._avoid(cause)
        self.refused[cause] = message
        if len(cause) == 2 and not all(setting.is_named_in(message) for setting in cause):
            self.faults.append(f"{cause} is refused, but not by name: {message}")

    def _note_fault(self, trial, text):
        cause, text = _fewest(trial, trial, text, self._fault, least=1)
        self._avoid(cause)
        self.faults.append(f"{cause} fails:\n{text}")


def _fewest(trial, order, outcome, outcome_of, least):
    """Leaves out each setting without which there is still an outcome, down to `least` of them."""
    for setting in order:
        fewer = tuple(other for other in trial if other is not setting)
        if len(fewer) >= least and (again := outcome_of(fewer)):
            trial, outcome = fewer, again
    return trial, outcome
