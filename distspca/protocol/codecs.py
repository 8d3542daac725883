"""The codecs that are ready for a user's messages."""

from math import prod

import numpy as np

from distspca.core import checks
from distspca.errors import InputError
from distspca.net.codecs.vectors import Differential, Precision, Rounded, checked_bits
from distspca.net.messages.codec import Codec
from distspca.net.messages.payloads import Reader
from distspca.net.state import Saved

_POSITION = np.dtype("<u4")


class Quantised(Codec):
    """Rounds an array to a grid and entropy codes it, in about `bits` a real entry. LASSO's `--bits` does the same.

    Parameters
    ----------
    bits : int
        3 to 16. With 32 the entries travel in single precision, and with 64 exactly.
    differential : bool, default True
        Code the change from the value that the receiver decoded last. The error then shrinks as the array settles, so
        that any accuracy is within reach, but no message may be lost. If False, each array is coded by itself.

    Examples
    --------
    >>> import numpy as np
    >>> code, arriving = Quantised(4).encode(np.random.default_rng(0).standard_normal(1000))
    >>> 450 < len(code) < 550
    True
    """

    def __init__(self, bits: int, differential: bool = True) -> None:
        self.bits, self.differential = checked_bits(bits), bool(differential)
        self._codec = (Differential if differential else Rounded)(Precision(self.bits))

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        return self._codec.encode(values)

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        return self._codec.decode(reader, shape, dtype)

    def save(self) -> Saved:
        return self._codec.save()

    def restore(self, saved: Saved) -> None:
        self._codec.restore(saved)

    def __repr__(self) -> str:
        return f"Quantised({self.bits}{'' if self.differential else ', differential=False'})"


class TopK(Codec):
    """Sends the k entries of an array that are largest in magnitude, each with its position. The rest arrive as zero.

    An entry costs its own bytes and 4 for its position, so k float64 entries cost 12 k. An array of at most k entries
    travels whole, without positions. Of equal entries the first are sent.

    Parameters
    ----------
    k : int
        The entries that travel.
    error_feedback : bool, default True
        Add what was left out to the next array. That suits an update, which its receiver adds up.
    differential : bool, default False
        Send the k largest changes from the value that the receiver has. That suits an iterate, which its receiver
        replaces. It needs no error feedback, and no message may be lost.

    Examples
    --------
    >>> import numpy as np
    >>> codec = TopK(1)
    >>> [codec.encode(np.array([3.0, 2.0]))[1].tolist() for _ in range(2)]
    [[3.0, 0.0], [0.0, 4.0]]
    """

    def __init__(self, k: int, error_feedback: bool = True, differential: bool = False) -> None:
        self.k, self.differential = checks.count("k", k), bool(differential)
        self.error_feedback = bool(error_feedback) and not differential
        self._memory: np.ndarray | None = None  # the error so far, or if differential, what the receiver has

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        if values.size > np.iinfo(_POSITION).max:
            raise InputError(f"TopK takes arrays of fewer than 2^32 entries, and this one has {values.size:,}")
        memory = self._remembered(values.size, values.dtype)
        wanted = values.ravel() - memory if self.differential else values.ravel() + memory
        places = _largest(abs(wanted), self.k)
        code = wanted[places].tobytes() + (places.astype(_POSITION).tobytes() if self.k < values.size else b"")
        arriving = self._arrive(places, wanted[places], values.size)
        if self.error_feedback:
            self._memory = wanted - arriving
        return code, arriving.reshape(values.shape)

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        size = prod(shape)
        entries = reader.array(dtype, (min(self.k, size),))
        places = reader.array(_POSITION, (self.k,)) if self.k < size else np.arange(size)
        return self._arrive(places, entries, size).reshape(shape)

    def _remembered(self, size: int, dtype: np.dtype) -> np.ndarray:
        """Return the memory. After a change of size or type it starts again from zero."""
        if self._memory is None or (self._memory.size, self._memory.dtype) != (size, dtype):
            return np.zeros(size, dtype)
        return self._memory

    def _arrive(self, places: np.ndarray, entries: np.ndarray, size: int) -> np.ndarray:
        values = np.zeros(size, entries.dtype)
        values[places] = entries
        if self.differential:
            self._memory = values = values + self._remembered(size, entries.dtype)
        return values

    def __repr__(self) -> str:
        kind = ", differential=True" if self.differential else "" if self.error_feedback else ", error_feedback=False"
        return f"TopK({self.k}{kind})"


def _largest(sizes: np.ndarray, count: int) -> np.ndarray:
    """Return the ascending places of the largest entries. Ties go to the first, so that all machines choose alike."""
    if count >= sizes.size:
        return np.arange(sizes.size)
    sizes = np.where(np.isnan(sizes), np.inf, sizes)  # a diverging run must still say so
    least = np.partition(sizes, -count)[-count]
    is_sent = sizes > least
    is_sent[np.flatnonzero(sizes == least)[: count - np.count_nonzero(is_sent)]] = True
    return np.flatnonzero(is_sent)
