"""The codecs for what travels beside the vectors: single numbers, and lists of indices."""

from functools import lru_cache
from math import prod

import numpy as np

from distspca.net import codecs
from distspca.net.messages.payloads import Reader
from distspca.net.state import State


def shortened(number: float) -> float:
    """Return a number as `Short` delivers it."""
    return float(Short().encode(np.array([number], float))[1][0])


class Short(State):
    """A codec that sends the upper four bytes of each float64, which keeps six digits and the whole range.

    The entries whose indices are in `exact` travel whole, and first.
    """

    exact: tuple[int, ...] = ()

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        halves = values.astype("<f8", order="C").reshape(-1).view("<u4")
        sent = halves[_halves_sent(values.size, self.exact)]
        return sent.tobytes(), self._from_halves(sent, values.shape)

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        return self._from_halves(reader.array("<u4", _halves_sent(prod(shape), self.exact).shape), shape)

    def _from_halves(self, sent: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Return the float64 values of the halves that were sent, with zeros for the other halves."""
        halves = np.zeros(2 * prod(shape), "<u4")
        halves[_halves_sent(prod(shape), self.exact)] = sent
        return halves.view("<f8").reshape(shape)


@lru_cache(maxsize=64)
def _halves_sent(count: int, exact: tuple[int, ...]) -> np.ndarray:
    """Return the indices of the halves that travel, in order. Entry k has the lower half 2k and the upper 2k + 1."""
    halves, is_exact = np.arange(2 * count).reshape(count, 2), np.isin(np.arange(count), exact)
    return np.concatenate([halves[is_exact].ravel(), halves[~is_exact, 1]])


class Indices(State):
    """A lossless codec for whole numbers. With `is_ascending`, for those that mostly ascend, it sends differences."""

    is_ascending: bool = True

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        numbers = values.astype(np.int64)
        return codecs.integers.encode(np.diff(numbers, prepend=0) if self.is_ascending else numbers), values

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        numbers = codecs.integers.decode(reader, prod(shape))
        return (numbers.cumsum() if self.is_ascending else numbers).astype(dtype)
