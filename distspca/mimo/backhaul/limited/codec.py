"""Positive semidefinite matrices in few bits, as their change from what the receiver already has.

Rounding the difference would make a covariance indefinite. So with W the root of (known + floor I), what travels is
Z = log(W^-1 (new + floor I) W^-1), and the receiver forms W exp(Z) W - floor I. That stays above -floor. Its error is
a share of the relative change in every direction, weak ones included.

A link's code is a row of bits: a byte of scale for each carrier, the reals of each Z, and any numbers that go with it.
"""

import numpy as np

from distspca.mimo.maths.packing import pack, unpack
from distspca.mimo.maths.waterfilling import from_modes
from distspca.net.codecs.reals import EXACT

_SCALES = np.append(0.0, 2.0 ** (np.arange(-222, 33) / 4))  # up to 256, beyond the logarithm of any ratio of powers
_NUMBER_BITS = 24  # the top of a float64: its sign, its exponent and 12 bits
_COARSEST_STEP = 0.5
_UNCHANGED = 1e-7  # a slope is of second order in this


class MatrixCodec:
    """Values are (links, S + numbers): a user's packed matrices, and then the numbers."""

    def __init__(self, bits: int, carriers: int, is_real: np.ndarray, numbers: int) -> None:
        """`is_real`, (links, S), marks what is not padding."""
        self._bits, self._carriers, self._size = bits, carriers, is_real.shape[1]
        self._steps = 2 ** (bits - 1) - 1
        scales, number_bits = (0, EXACT) if bits == EXACT else (8 * carriers, _NUMBER_BITS)
        self._ends = [scales, scales + bits * self._size]
        self.travels = np.ones((len(is_real), self._ends[1] + numbers * number_bits), bool)
        self.travels[:, scales : self._ends[1]] = np.repeat(is_real, bits, axis=1)

    def encode(self, values: np.ndarray, known: np.ndarray, floors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of bits, and for each link whether it has anything to tell."""
        if self._bits == EXACT:
            return _to_bits(np.ascontiguousarray(values).view(np.uint64), EXACT), np.ones(len(values), bool)
        inverse_root = self._power(known, floors, -0.5)
        ratios, vectors = np.linalg.eigh(inverse_root @ self._lifted(values, floors) @ inverse_root)
        # An error in Z is a factor in the matrix, so on a coarse grid a large change takes several messages.
        most = min(_COARSEST_STEP * self._steps, 30)
        Z = pack(from_modes(vectors, np.log(np.clip(ratios, np.exp(-most), np.exp(most)))))
        Z = Z.reshape(len(Z), self._carriers, -1)
        scales = np.searchsorted(_SCALES[:-1], abs(Z).max(axis=2))
        steps = np.rint(Z / np.maximum(_SCALES[scales], 1e-300)[..., None] * self._steps) + self._steps
        numbers, changes = values[:, self._size :], values[:, self._size :] - known[:, self._size :]
        parts = [
            _to_bits(scales, 8),
            _to_bits(steps.reshape(len(Z), -1), self._bits),
            _to_bits(changes.view(np.uint64) >> np.uint64(EXACT - _NUMBER_BITS), _NUMBER_BITS),
        ]
        has_news = (abs(Z) > _UNCHANGED).any(axis=(1, 2)) | (abs(changes) > _UNCHANGED * abs(numbers)).any(axis=1)
        return np.concatenate(parts, axis=1), has_news

    def decode(self, code: np.ndarray, known: np.ndarray, floors: np.ndarray, is_real: np.ndarray) -> np.ndarray:
        """Bits that have not travelled may be anything."""
        is_kept = np.pad(is_real, ((0, 0), (0, known.shape[1] - self._size)), constant_values=True)
        if self._bits == EXACT:
            return np.where(is_kept, _from_bits(code, EXACT).view(float), 0)
        scales, steps, changes = np.split(code, self._ends, axis=1)
        shares = np.where(is_real, _from_bits(steps, self._bits) / self._steps - 1, 0)
        Z = shares * np.repeat(_SCALES[_from_bits(scales, 8)], self._size // self._carriers, axis=1)
        logs, vectors = np.linalg.eigh(unpack(Z, self._carriers))
        lifted = from_modes(self._power(known, floors, 0.5) @ vectors, np.exp(logs))
        matrices = pack(lifted - floors[:, None, None, None] * np.eye(lifted.shape[-1]))
        changes = (_from_bits(changes, _NUMBER_BITS) << np.uint64(EXACT - _NUMBER_BITS)).view(float)
        return np.where(is_kept, np.hstack([matrices, known[:, self._size :] + changes]), 0)

    def _lifted(self, values: np.ndarray, floors: np.ndarray) -> np.ndarray:
        matrices = unpack(values[:, : self._size], self._carriers)
        return np.asarray(matrices + floors[:, None, None, None] * np.eye(matrices.shape[-1]))

    def _power(self, known: np.ndarray, floors: np.ndarray, exponent: float) -> np.ndarray:
        levels, vectors = np.linalg.eigh(self._lifted(known, floors))
        return from_modes(vectors, np.maximum(levels, 1e-3 * floors[:, None, None]) ** exponent)


def _to_bits(whole: np.ndarray, bits: int) -> np.ndarray:
    """(rows, n) whole numbers as (rows, n bits) zeros and ones."""
    every = np.unpackbits(
        whole.astype("<u8", order="C")[..., None].view(np.uint8), axis=2, count=bits, bitorder="little"
    )
    return every.reshape(len(whole), whole.shape[1] * bits)


def _from_bits(code: np.ndarray, bits: int) -> np.ndarray:
    packed = np.packbits(code.reshape(len(code), code.shape[1] // bits, bits), axis=2, bitorder="little")
    whole = np.zeros((*packed.shape[:2], 8), np.uint8)
    whole[..., : packed.shape[2]] = packed
    return whole.view("<u8")[..., 0]
