"""Who serves whom. Base stations, users and covariance blocks each have numbers of their own, from 0."""

from dataclasses import dataclass
from typing import Self

import numpy as np

Selection = np.ndarray | slice
ALL = slice(None)


@dataclass(frozen=True)
class Batch:
    """The base stations that one node computes for: all of them at a CRAN unit, otherwise one.

    `stations`, `users` and `blocks` are their numbers in the whole network, ascending.
    `block_users` and `block_stations` give, for each of these blocks, whose signal it carries and whose budget it uses.
    """

    stations: np.ndarray
    users: np.ndarray
    blocks: np.ndarray
    block_users: np.ndarray
    block_stations: np.ndarray

    def split_links(self, outgoing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each base station's links to all K users, (stations, K, ...), the links of each block.

        Returns the direct ones, (blocks, ...), and the cross links, (K, blocks, ...), zero at a block's own user.
        """
        of_blocks = outgoing[np.searchsorted(self.stations, self.block_stations)]
        cross = np.array(of_blocks.swapaxes(0, 1), order="C")
        own = self.block_users, np.arange(len(self.blocks))
        direct = cross[own]
        cross[own] = 0
        return direct, cross


@dataclass(frozen=True)
class Cells:
    """A base station is a node and has a power budget. A user has a rate. A block is one variable Q.

    `serving[u]` is the base station of user u, and `block_users[b]` the user whose signal block b carries.
    The blocks of one base station share its budget. The flows and the channel maths follow any such assignment;
    the responses and the power model need `one_to_one`.
    """

    stations: int
    serving: np.ndarray
    block_users: np.ndarray

    @classmethod
    def one_to_one(cls, count: int) -> Self:
        """The papers' model: base station k sends block k to user k."""
        return cls(count, np.arange(count), np.arange(count))

    @property
    def users(self) -> int:
        return len(self.serving)

    def batch(self, *stations: int) -> Batch:
        is_held = np.zeros(self.stations, bool)
        is_held[list(stations)] = True
        users = np.flatnonzero(is_held[self.serving])
        blocks = np.flatnonzero(is_held[self.serving[self.block_users]])
        block_users = self.block_users[blocks]
        return Batch(np.flatnonzero(is_held), users, blocks, block_users, self.serving[block_users])

    def whole(self) -> Batch:
        return self.batch(*range(self.stations))
