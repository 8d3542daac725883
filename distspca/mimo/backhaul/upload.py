"""The upload of `cran` on few bits: each link's channel is rounded to a uniform grid of its own.

Path losses differ by a hundred decibels, so on a common grid the weak links would vanish. A base station sends:

    2 bytes        the scale of its strongest link
    1 byte a link  how far that link's scale is below it, or 0 if the link has no path
    B bits a real  of each link that has a path

A link's scale is its largest real or imaginary part, rounded up. Power gains travel as their roots, without a sign.
Only integers and correctly rounded arithmetic are used, so all machines decode the same channels.
"""

from dataclasses import dataclass

import numpy as np

from distspca.mimo.backhaul.bit_rows import from_bits, to_bits
from distspca.mimo.model.cells import ALL
from distspca.mimo.model.padding import Mask
from distspca.protocol import Codec, Reader

# The scale of code c is (4 + c mod 4) 2^(c div 4). With four to an octave, a byte spans 380 dB.
_PER_OCTAVE = 4
_STRONGEST = 255  # the byte of the strongest link
_LEAST_CODE = -4000  # so that no scale is subnormal


class ChannelCodec(Codec):
    """Codes one base station's outgoing channels: complex amplitudes, or real power gains.

    `is_real`, (links, entries), marks the entries of each link that are not padding. Only those are in the message.
    """

    def __init__(self, bits: int, is_real: np.ndarray) -> None:
        self._bits, self._links = bits, len(is_real)
        self._link_of_entry = np.nonzero(is_real)[0]

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        """Return the bytes of these coefficients, and the coefficients that the central unit will decode."""
        reals = np.column_stack([values.real, values.imag]) if values.dtype.kind == "c" else np.sqrt(values)[:, None]
        peaks = np.zeros(self._links)
        np.maximum.at(peaks, self._link_of_entry, abs(reals).max(axis=1))
        codes = _code_above(peaks)
        top = int(codes.max())
        grades = np.where(peaks > 0, np.maximum(_STRONGEST - (top - codes), 1), 0).astype(np.uint8)

        has_path, scales = self._scales(top, grades)
        zero, steps = self._grid(values.dtype)
        levels = zero + np.rint(reals[has_path] / scales * steps)
        code = np.array(top, "<i2").tobytes() + grades.tobytes() + np.packbits(to_bits(levels, self._bits)).tobytes()
        return code, self._values(levels, has_path, scales, values.dtype)

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Read what `encode` wrote, and return the coefficients."""
        top = int(reader.array("<i2", (1,))[0])
        has_path, scales = self._scales(top, reader.array(np.uint8, (self._links,)))
        bits_an_entry = self._bits * (2 if dtype.kind == "c" else 1)
        count = len(scales) * bits_an_entry
        code = np.unpackbits(reader.array(np.uint8, ((count + 7) // 8,)), count=count)
        return self._values(from_bits(code.reshape(-1, bits_an_entry), self._bits), has_path, scales, dtype)

    def save(self) -> dict[str, object]:
        """Return nothing: no message depends on an earlier one."""
        return {}

    def _grid(self, dtype: np.dtype) -> tuple[int, int]:
        """Return the level that stands for zero, and the number of steps from there to the scale."""
        if dtype.kind == "c":
            return 2 ** (self._bits - 1) - 1, 2 ** (self._bits - 1) - 1
        return 0, 2**self._bits - 1

    def _scales(self, top: int, grades: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for each entry whether its link has a path, and a column with the scales of those that do."""
        grades = grades[self._link_of_entry].astype(int)
        octave, place = np.divmod(top - (_STRONGEST - grades[grades > 0]), _PER_OCTAVE)
        return grades > 0, np.ldexp(float(_PER_OCTAVE) + place, octave)[:, None]

    def _values(self, levels: np.ndarray, has_path: np.ndarray, scales: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Return the coefficients that these levels of the grid stand for."""
        zero, steps = self._grid(dtype)
        reals = (levels.astype(float) - zero) / steps * scales
        values = np.zeros(len(has_path), dtype)
        values[has_path] = reals[:, 0] + 1j * reals[:, 1] if dtype.kind == "c" else reals[:, 0] * reals[:, 0]
        return values


def _code_above(peaks: np.ndarray) -> np.ndarray:
    """Return for each peak the code of the least scale that is not below it."""
    fractions, exponents = np.frexp(peaks / (2 * _PER_OCTAVE))  # the fractions are in [1/2, 1)
    codes = _PER_OCTAVE * (exponents - 1) + np.ceil(2 * _PER_OCTAVE * fractions).astype(int)
    return np.where(peaks > 0, np.maximum(codes, _LEAST_CODE), _LEAST_CODE)


@dataclass(frozen=True)
class CodedUpload:
    """An upload on `bits` for each real entry.

    A base station's row of outgoing channels has `links` of equal length, and `mask` says which entries are padding.
    """

    bits: int
    links: int
    mask: Mask

    def codec(self, station: int) -> ChannelCodec:
        """Return one end of this base station's upload."""
        return ChannelCodec(self.bits, self.mask.is_real[station].reshape(self.links, -1))

    def decoded(self, outgoing: np.ndarray) -> np.ndarray:
        """Return what the central unit will decode of all base stations' channels, (stations, C).

        Whatever is settled before the protocol, such as the start, must come from these and not from the true ones.
        """
        rows = [self.codec(j).encode(self.mask.crop(outgoing[[j]], np.array([j])))[1] for j in range(len(outgoing))]
        return self.mask.pad(np.concatenate(rows), ALL)
