"""Who serves whom. Base stations and users each have numbers of their own, from 0."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distspca.mimo.maths import budget

Selection = budget.Selection
ALL = budget.ALL


@dataclass(frozen=True)
class Batch:
    """The base stations that one node computes for: all of them at a CRAN unit, otherwise one.

    `stations` and `users` are their numbers in the whole network, ascending. `serving` has each user's base station.
    """

    stations: np.ndarray
    users: np.ndarray
    serving: np.ndarray

    @property
    def cell_of(self) -> np.ndarray:
        """Each user's base station, by its position in the batch."""
        return np.searchsorted(self.stations, self.serving)

    def split_links(self, outgoing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split each base station's links to all K users, (stations, K, ...).

        Returns the direct ones, (users, ...), and the cross links, (K, stations, ...), zero at a station's own users.
        """
        cross = np.array(outgoing.swapaxes(0, 1), order="C")
        own = self.users, self.cell_of
        direct = cross[own]
        cross[own] = 0
        return direct, cross


@dataclass(frozen=True)
class Cells:
    """A base station is a node and has a power budget. A user has a rate, and a covariance block on each carrier.

    `serving[u]` is the base station of user u, and each serves at least one. All its blocks share its budget.
    `numbers` are those of the base stations in the caller's data, which may also have idle ones.
    """

    serving: np.ndarray
    numbers: np.ndarray

    @classmethod
    def one_to_one(cls, count: int) -> Self:
        """Return the papers' model, in which base station k serves user k."""
        return cls(np.arange(count), np.arange(count))

    @classmethod
    def of(cls, serving: np.ndarray) -> Self:
        """Return the cells in which user u has base station `serving[u]`. Idle base stations are left out."""
        numbers, renumbered = np.unique(serving, return_inverse=True)
        return cls(renumbered, numbers)

    @property
    def stations(self) -> int:
        """The number of base stations."""
        return len(self.numbers)

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.serving)

    @property
    def loads(self) -> np.ndarray:
        """For each user, how many users its base station has."""
        loads: np.ndarray = np.bincount(self.serving)[self.serving]
        return loads

    def batch(self, *stations: int) -> Batch:
        """Return the batch of these base stations, which must be in ascending order."""
        users = np.flatnonzero((self.serving[:, None] == stations).any(axis=1))
        return Batch(np.array(stations), users, self.serving[users])

    def whole(self) -> Batch:
        """Return the batch of all base stations."""
        return Batch(np.arange(self.stations), np.arange(self.users), self.serving)
