"""What a codec is: it turns one field of a message into bytes, and those back into values."""

from typing import Protocol

import numpy as np

from distspca.net.messages.payloads import Reader
from distspca.net.messages.values import from_saved, to_saved
from distspca.net.state import Saved


class Codec(Protocol):
    """Codes one field of a message along one edge. The ledger counts the bytes that `encode` returns.

    To write your own, subclass this and define `encode` and `decode`. Each end of each edge gets its own copy of your
    instance, so its attributes may remember earlier messages; a checkpoint holds them. Each copy also has a random
    generator of its own, `self.random`, for a randomised `encode`.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca import protocol as dp
    >>> class Half(dp.Codec):
    ...     def encode(self, values):
    ...         halves = values.astype(np.float16)
    ...         return halves.tobytes(), halves.astype(values.dtype)
    ...     def decode(self, reader, shape, dtype):
    ...         return reader.array(np.float16, shape).astype(dtype)
    >>> code, arriving = Half().encode(np.array([0.1, 2.0]))
    >>> len(code), arriving.tolist()
    (4, [0.0999755859375, 2.0])
    """

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        """Return the bytes that travel, and the values that the receiver will decode from them."""
        ...

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Read those bytes, by `reader.array(dtype, shape)` or `reader.take(count)`, and return the values."""
        ...

    def save(self) -> Saved:
        """Return what a checkpoint is to hold: by default, all attributes."""
        return {name: to_saved(value, f"{type(self).__name__}.{name}") for name, value in vars(self).items()}

    def restore(self, saved: Saved) -> None:
        """Undo `save`."""
        vars(self).update({name: from_saved(value) for name, value in saved.items()})
