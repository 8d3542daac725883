"""A base station's links, each from one base station to one user of another, and the messages made of them."""

from collections.abc import Iterable, Mapping
from typing import Self

import numpy as np

from distspca.mimo.backhaul.limited.codec import MatrixCodec
from distspca.mimo.backhaul.limited.settings import LinkLimits

_AT_THRESHOLD = 128  # the grade of a link that is just strong enough: the middle of a byte
_DECIBELS_A_LEVEL = 10  # by which the threshold falls when the estimates have misled
Parts = Mapping[int, np.ndarray]  # bytes, by base station


def grades(strengths: np.ndarray, limits: LinkLimits) -> np.ndarray:
    """Return a byte for each link: its whole decibels over the threshold, plus 128. 0 means no path."""
    decibels = 10 * np.log10(np.maximum(strengths, 1e-300)) - (limits.neighbours or 0)
    return np.where(strengths > 0, np.clip(np.floor(decibels) + _AT_THRESHOLD, 1, 255), 0).astype(np.uint8)


class Links:
    """Some of a base station's links, sorted by peer and then by user.

    Link i concerns `users[i]`, and has `peers[i]` at its other end. `rows` are their places in the tables.
    """

    def __init__(self, peers: np.ndarray, users: np.ndarray, grades: np.ndarray, rows: np.ndarray) -> None:
        self.peers, self.users, self.grades, self.rows = peers, users, grades, rows
        numbers, starts, counts = np.unique(peers, return_index=True, return_counts=True)
        self.spans = {int(peer): slice(start, start + count) for peer, start, count in zip(numbers, starts, counts)}

    @classmethod
    def with_a_path(cls, peers: np.ndarray, users: np.ndarray, grades: np.ndarray) -> Self:
        """Return those of these links whose channel is not zero."""
        kept = np.flatnonzero(grades)
        return cls(peers[kept], users[kept], grades[kept], np.arange(len(kept)))

    def lead_to(self, peers: Iterable[int]) -> np.ndarray:
        """Return for each link whether one of these peers is at its other end."""
        is_among = np.zeros(len(self.rows), bool)
        for peer in self.spans.keys() & peers:
            is_among[self.spans[peer]] = True
        return is_among

    def strong(self, limits: LinkLimits, level: int) -> "Links":
        """Return the links that are kept up to date between refreshes."""
        if limits.neighbours is None:
            return self
        kept = self.grades.astype(int) >= _AT_THRESHOLD - _DECIBELS_A_LEVEL * level
        return Links(self.peers[kept], self.users[kept], self.grades[kept], self.rows[kept])

    def price_floors(self, limits: LinkLimits) -> np.ndarray:
        """Return for each link a price far below which nothing changes in what its base station does."""
        strengths = 10 ** ((self.grades.astype(int) - _AT_THRESHOLD + (limits.neighbours or 0)) / 10)
        return np.asarray(0.1 * limits.price_unit / (1 + strengths))


class Stream:
    """One kind of value on some links, in one direction. Both ends have a table, `known`, of what has arrived.

    Each peer's message is that of a `MatrixCodec` on its links. All are coded in one batch, which is far quicker.
    """

    def __init__(
        self, links: Links, bits: int, carriers: int, is_real: np.ndarray, numbers: int, floors: np.ndarray
    ) -> None:
        self.links = links
        self._codec = MatrixCodec(bits, carriers, is_real[links.users], numbers, floors)

    def write(self, values: np.ndarray, known: np.ndarray) -> tuple[Parts, np.ndarray]:
        """Return the message to each peer, empty for "unchanged", and the table as it will be if all arrive."""
        rows, travels = self.links.rows, self._codec.travels
        if not len(rows):
            return {}, known
        code, has_news = self._codec.encode_rows(values[rows], known[rows])
        parts, is_told = {}, np.zeros(len(rows), bool)
        for peer, span in self.links.spans.items():
            is_told[span] = is_due = has_news[span].any()
            parts[peer] = np.packbits(code[span][travels[span] & is_due])
        return parts, self._updated(known, code, is_told)

    def read(self, parts: Parts, known: np.ndarray) -> np.ndarray:
        """Return the table after these messages."""
        travels = self._codec.travels
        code, is_told = np.zeros(travels.shape, np.uint8), np.zeros(len(travels), bool)
        for peer, part in parts.items():
            if part.size:
                is_told[span := self.links.spans[peer]] = True
                code[span][travels[span]] = np.unpackbits(part, count=np.count_nonzero(travels[span]))
        return self._updated(known, code, is_told)

    def _updated(self, known: np.ndarray, code: np.ndarray, is_told: np.ndarray) -> np.ndarray:
        known, rows = known.copy(), self.links.rows[is_told]
        if len(rows):
            known[rows] = self._codec.decode_rows(code[is_told], known[rows], is_told)
        return known
