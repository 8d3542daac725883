"""Positive semidefinite matrices in few bits, as their change from what the receiver already has.

Rounding the difference would make a covariance indefinite. So with W the root of (known + floor I), what travels is
Z = log(W^-1 (new + floor I) W^-1), and the receiver forms W exp(Z) W - floor I. That stays above -floor. Its error is
a share of the relative change in every direction, weak ones included.

A link's code is a row of bits: a byte of scale for each carrier, the reals of each Z, and any numbers that go with it.
"""

from math import isqrt

import numpy as np

from distspca.mimo.backhaul.bit_rows import from_bits, to_bits
from distspca.mimo.maths.budget import ALL, Selection
from distspca.mimo.maths.lapack import eigh
from distspca.mimo.maths.packing import pack, unpack
from distspca.mimo.maths.waterfilling import from_modes
from distspca.net.codecs.reals import EXACT
from distspca.net.state import Saved
from distspca.protocol import Codec, Reader

_SCALES = np.append(0.0, 2.0 ** (np.arange(-222, 33) / 4))  # up to 256, beyond the logarithm of any ratio of powers
_NUMBER_BITS = 24  # the top of a float64: its sign, its exponent and 12 bits
_COARSEST_STEP = 0.5  # of the grid for Z
_LARGEST_LOG = 30  # of the ratio that one message can carry
_UNCHANGED = 1e-7  # a slope is of second order in this


class MatrixCodec(Codec):
    """Codes values of shape (links, S + numbers): for each link a user's packed matrices, and then some numbers.

    `is_real`, (links, S), marks what is not padding. `floors`, (links,), are in the unit of the matrices.
    `encode` and `decode` serve one edge, and remember what has arrived in `known`. A message is empty if nothing has
    changed, so its field must be the last. The methods on rows serve many edges at once, against any table.
    """

    def __init__(self, bits: int, carriers: int, is_real: np.ndarray, numbers: int, floors: np.ndarray) -> None:
        self.known = np.zeros((len(is_real), is_real.shape[1] + numbers))
        self._floors = floors
        self._is_kept = np.hstack([is_real, np.ones((len(is_real), numbers), bool)])
        self._identity = np.eye(isqrt(is_real.shape[1] // carriers))
        self._bits, self._carriers, self._size = bits, carriers, is_real.shape[1]
        self._steps = 2 ** (bits - 1) - 1
        scales, number_bits = (0, EXACT) if bits == EXACT else (8 * carriers, _NUMBER_BITS)
        self._ends = [scales, scales + bits * self._size]
        self.travels = np.ones((len(is_real), self._ends[1] + numbers * number_bits), bool)
        self.travels[:, scales : self._ends[1]] = np.repeat(is_real, bits, axis=1)

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        """Return the bytes of the change from `known`, and the values that the receiver will then have."""
        code, has_news = self.encode_rows(values, self.known)
        if not has_news.any():
            return b"", self.known
        self.known = self.decode_rows(code, self.known)
        return np.packbits(code[self.travels]).tobytes(), self.known

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Read a change, if there is one, and return the values after it."""
        if not reader.is_done:
            code, bits = np.zeros(self.travels.shape, np.uint8), np.count_nonzero(self.travels)
            code[self.travels] = np.unpackbits(reader.array(np.uint8, ((int(bits) + 7) // 8,)), count=int(bits))
            self.known = self.decode_rows(code, self.known)
        return self.known

    def save(self) -> Saved:
        return {"known": self.known}

    def restore(self, saved: Saved) -> None:
        self.known = saved["known"]

    def encode_rows(self, values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a row of bits for each link, and whether that link has anything to tell."""
        floors = self._floors
        if self._bits == EXACT:
            return to_bits(np.ascontiguousarray(values).view(np.uint64), EXACT), np.ones(len(values), bool)
        inverse_root = self._power(known, floors, -0.5)
        ratios, vectors = eigh(inverse_root @ self._lifted(values, floors) @ inverse_root)
        # An error in Z is a factor in the matrix, so on a coarse grid a large change takes several messages.
        most = min(_COARSEST_STEP * self._steps, _LARGEST_LOG)
        Z = pack(from_modes(vectors, np.log(np.clip(ratios, np.exp(-most), np.exp(most)))))
        Z = Z.reshape(len(Z), self._carriers, -1)
        scales = np.searchsorted(_SCALES[:-1], abs(Z).max(axis=2))
        steps = np.rint(Z / np.maximum(_SCALES[scales], 1e-300)[..., None] * self._steps) + self._steps
        numbers, changes = values[:, self._size :], values[:, self._size :] - known[:, self._size :]
        parts = [
            to_bits(scales, 8),
            to_bits(steps.reshape(len(Z), -1), self._bits),
            to_bits(changes.view(np.uint64) >> np.uint64(EXACT - _NUMBER_BITS), _NUMBER_BITS),
        ]
        has_news = (abs(Z) > _UNCHANGED).any(axis=(1, 2)) | (abs(changes) > _UNCHANGED * abs(numbers)).any(axis=1)
        return np.concatenate(parts, axis=1), has_news

    def decode_rows(self, code: np.ndarray, known: np.ndarray, links: Selection = ALL) -> np.ndarray:
        """Return the values of these links after their rows of bits. Bits that have not travelled may be anything."""
        is_kept, floors = self._is_kept[links], self._floors[links]
        if self._bits == EXACT:
            return np.where(is_kept, from_bits(code, EXACT).view(float), 0)
        scales, steps, changes = (
            code[:, : self._ends[0]],
            code[:, self._ends[0] : self._ends[1]],
            code[:, self._ends[1] :],
        )
        shares = np.where(is_kept[:, : self._size], from_bits(steps, self._bits) / self._steps - 1, 0)
        Z = shares * np.repeat(_SCALES[from_bits(scales, 8)], self._size // self._carriers, axis=1)
        logs, vectors = eigh(unpack(Z, self._carriers))
        lifted = from_modes(self._power(known, floors, 0.5) @ vectors, np.exp(logs))
        matrices = pack(lifted - floors[:, None, None, None] * self._identity)
        changes = (from_bits(changes, _NUMBER_BITS) << np.uint64(EXACT - _NUMBER_BITS)).view(float)
        return np.where(is_kept, np.hstack([matrices, known[:, self._size :] + changes]), 0)

    def _lifted(self, values: np.ndarray, floors: np.ndarray) -> np.ndarray:
        matrices = unpack(values[:, : self._size], self._carriers)
        return np.asarray(matrices + floors[:, None, None, None] * self._identity)

    def _power(self, known: np.ndarray, floors: np.ndarray, exponent: float) -> np.ndarray:
        levels, vectors = eigh(self._lifted(known, floors))
        return from_modes(vectors, np.maximum(levels, 1e-3 * floors[:, None, None]) ** exponent)
