"""Whether a start treats some users, carriers or antennas alike, so that every iterate will.

Such a run can converge to a saddle point. Like the choice of a default step rule, this test reads only the input,
before the protocol. What it leads to, the further starts of `restarts.py`, is counted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distspca.mimo.maths.waterfilling import adjoint
from distspca.mimo.model.cells import ALL, Selection
from distspca.mimo.model.channels import InterferenceChannel

ALIKE = 3e-3  # a run breaks a larger relative difference by itself, before its certificate passes
_MARGIN = 1.5  # on the convex part of the curvature, as one number stands for each link's matrix


class Received(NamedTuple):
    """Powers over the noise: `signal[k, f]` of user k on carrier f, and `interference[k, l, f]` from user l."""

    signal: np.ndarray
    interference: np.ndarray

    @classmethod
    def of(cls, gains: np.ndarray, powers: np.ndarray) -> "Received":
        """Build it from `gains[k, l, f]`, what user k receives of a watt for user l, who has `powers[l, f]`."""
        interference, users = gains * powers, np.arange(len(gains))
        signal = interference[users, users]
        interference[users, users] = 0
        return cls(signal, interference)

    @property
    def sinr(self) -> np.ndarray:
        """Each user's ratio of signal to interference and noise on each carrier, (K, F)."""
        return np.asarray(self.signal / (1 + self.interference.sum(axis=1)))


@dataclass(frozen=True)
class Symmetry:
    """Which users, carriers and antennas a start treats alike.

    `sinr`, (K, F), is that at the start, with matched beams. As a rule it shows that nothing is alike.

    Only otherwise are `at_start` and `in_the_end` called. The latter guesses at a symmetric solution.
    """

    sinr: np.ndarray
    at_start: Callable[[], Received]
    in_the_end: Callable[[], Received]
    weights: np.ndarray
    has_equal_antennas: bool = False

    @cached_property
    def twins(self) -> np.ndarray:
        """For each user, a number that it shares with the users that are alike."""
        sinr = np.sort(self.sinr, axis=1)
        return _groups(sinr, lambda users: np.sort(self._shares(users, ALL).mean(axis=2), axis=1)[:, None])

    @cached_property
    def has_equal_carriers(self) -> bool:
        """Whether some carriers are alike for all users."""
        groups = _groups(self.sinr.T, lambda carriers: np.moveaxis(self._shares(ALL, carriers), 2, 0))
        return len(set(groups)) < len(groups)

    def __bool__(self) -> bool:
        """Return whether anything is alike, among links that interfere at all."""
        has_twins = len(set(self.twins)) < len(self.twins)
        is_alike = has_twins or self.has_equal_carriers or self.has_equal_antennas
        return is_alike and bool(self._interference.any())

    def twins_at(self, rates: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the pairs of users that began alike and still have the same rate, as two arrays."""
        is_alike = (self.twins[:, None] == self.twins) & (abs(rates[:, None] - rates) < 10 * ALIKE * rates)
        return np.nonzero(np.triu(is_alike & is_on(rates), 1))

    def may_have_saddle(self, in_use: np.ndarray) -> bool:
        """Return whether the weighted sum rate is not safely concave in the powers on some carrier.

        A rate is log(received) - log(disturbance). Where interference is weak, the even point is the best one.
        `in_use`, (K,), is the share of its full power that each user has at the end.
        """
        signal, interference = self.in_the_end()
        harm = np.moveaxis(interference, 2, 0) * in_use
        everything = harm + (signal.T * in_use)[:, :, None] * np.eye(len(signal))

        def curvature(powers: np.ndarray) -> np.ndarray:
            shares = powers / (1 + powers.sum(axis=2, keepdims=True))
            return np.asarray(adjoint(shares) @ (self.weights[:, None] * shares))

        values = np.linalg.eigvalsh(_MARGIN * curvature(harm) - curvature(everything))
        return bool(values.max() > 1e-9 * abs(values).max())

    @cached_property
    def _interference(self) -> np.ndarray:
        return self.at_start().interference

    def _shares(self, users: Selection, carriers: Selection) -> np.ndarray:
        """Return each interferer's share of a user's noise and interference.

        Links that differ only in scale are alike once the noise is small.
        """
        interference = self._interference[users][:, :, carriers]
        return np.asarray(interference / (1 + interference.sum(axis=1, keepdims=True)))


def is_on(rates: np.ndarray) -> np.ndarray:
    """Return for each user whether its rate is more than a millionth of the largest."""
    return np.asarray(rates > 1e-6 * rates.max())


def symmetry_of(channel: InterferenceChannel, powers: np.ndarray, weights: np.ndarray) -> Symmetry:
    """Return what is alike at a start that gives user l `powers[l, f]` watts on carrier f."""
    cells = channel.cells
    direct = channel.matrices[np.arange(cells.users), cells.serving]
    powers, headroom = spending(powers, channel.budgets, cells.serving)
    values = np.linalg.svd(direct, compute_uv=False)
    is_double = (values[..., 1:] > (1 - ALIKE / 10) * values[..., :-1]) & (values[..., 1:] > 1e-6 * values[..., :1])

    matched = _beams(adjoint(direct))

    def at_start() -> Received:
        return Received.of(_gains(channel, matched), powers)

    def in_the_end() -> Received:
        at_full_power = powers * headroom[:, None]
        return Received.of(_gains(channel, _beams(_zero_forcing(channel, direct, at_full_power))), at_full_power)

    return Symmetry(_sinr(channel, matched, powers), at_start, in_the_end, weights, bool(is_double.any()))


def spending(powers: np.ndarray, budgets: np.ndarray, serving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the powers, (K, F), and each user's headroom. A base station that starts silent will spread its budget."""
    spent = np.bincount(serving, powers.sum(axis=1))
    even = budgets / (np.bincount(serving) * powers.shape[1])
    headroom = budgets / np.where(spent > 1e-30 * budgets, spent, budgets)
    return np.where((spent > 1e-30 * budgets)[serving, None], powers, even[serving, None]), headroom[serving]


def _beams(precoders: np.ndarray) -> np.ndarray:
    """Return precoders of 1 W with the same range, and equal power in each stream. Columns beyond the rank are zero."""
    beams, values, _ = np.linalg.svd(precoders, full_matrices=False)
    is_stream = values > 1e-6 * values[..., :1]
    return np.asarray(beams * (is_stream / np.sqrt(np.maximum(is_stream.sum(axis=2, keepdims=True), 1)))[:, :, None])


def _streams(beams: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(beams.any(axis=2).sum(axis=2), 1))


def _energy(matrices: np.ndarray) -> np.ndarray:
    return np.asarray((abs(matrices) ** 2).sum(axis=(-1, -2)))


def _gains(channel: InterferenceChannel, beams: np.ndarray) -> np.ndarray:
    """Return what a stream of user k receives, (K, K, F), of a watt along the `beams` of user l."""
    gains = [_energy(channel.matrices[:, j] @ each) for j, each in zip(channel.cells.serving, beams)]
    return np.asarray(np.stack(gains, axis=1) / _streams(beams)[:, None])


def _sinr(channel: InterferenceChannel, beams: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Return the SINR, (K, F), that `_gains` would give, at a cost of only users x base stations."""
    cells, total = channel.cells, np.zeros(powers.shape)
    precoders = beams * np.sqrt(powers)[..., None, None]
    for station in range(cells.stations):
        own, links = precoders[cells.serving == station], channel.matrices[:, station]
        total += (links @ (own @ adjoint(own)).sum(axis=0) * links.conj()).real.sum(axis=(2, 3))
    signal = _energy(channel.matrices[np.arange(cells.users), cells.serving] @ precoders)
    return np.asarray(signal / (_streams(beams) + np.maximum(total - signal, 0)))


def _zero_forcing(channel: InterferenceChannel, direct: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Return regularised zero-forcing precoders. They leave users together whose channels are nearly the same."""
    leakage = (adjoint(channel.matrices) @ channel.matrices).sum(axis=0)[channel.cells.serving]
    leakage *= powers[..., None, None]
    noise = 1 + ALIKE * np.einsum("kfii->kf", leakage).real
    return np.linalg.solve(leakage + noise[..., None, None] * np.eye(leakage.shape[-1]), adjoint(direct))


def _groups(sinr: np.ndarray, shares_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return a number for each row of `sinr`. Rows with the same one are alike in it, and in `shares_of(rows)`."""
    totals, groups = sinr.sum(axis=1), np.arange(len(sinr))
    order = np.argsort(totals)
    ends = np.searchsorted(totals[order], (1 + ALIKE) * totals[order])
    for place in np.flatnonzero(ends > np.arange(len(order)) + 1):
        if groups[row := order[place]] != row:
            continue
        others = order[place + 1 : ends[place]]
        others = others[(abs(sinr[others] - sinr[row]) <= ALIKE * sinr[row] + 1e-6 * totals[row]).all(axis=1)]
        if len(others):
            distances = abs(shares_of(others) - shares_of(order[place : place + 1])).sum(axis=2)
            groups[others[(distances <= ALIKE).all(axis=1)]] = row
    return groups
