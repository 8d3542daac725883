"""How one field of a message is written and read, once the known sizes are put in."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import prod
from struct import Struct
from typing import Generic, TypeVar

import numpy as np

from distspca.net.messages.kinds import Field

V = TypeVar("V")
_STRUCT_CODES = {"f8": "d", "i8": "q", "i4": "i", "u1": "B", "b1": "?", "f4": "f", "i2": "h", "u2": "H", "u4": "I"}


class Slot(ABC, Generic[V]):
    """Writes and reads one field of a message, whose values have the type V.

    A slot is *open* if its size depends on the message's one unknown: a count, or whether the field is there at all.
    That unknown is called `units`, and -1 stands for it in `shape`. A slot is *absent* if it never travels in this run.
    """

    nothing: V  # what arrives if the field has not travelled

    def __init__(self, name: str, field: Field, dtype: np.dtype, sizes: Mapping[str, int]) -> None:
        self.name, self.dtype = name, dtype
        self.shape = tuple(sizes.get(size, -1) if isinstance(size, str) else size for size in field.shape or ())
        self.is_absent = field.when is not None and sizes.get(field.when) == 0
        self.is_optional = field.when is not None and field.when not in sizes
        self.is_open = not self.is_absent and (self.is_optional or -1 in self.shape)
        # Of an open slot, for each unit of the unknown.
        self.entries = 0 if self.is_absent else abs(prod(self.shape))
        self.bytes = self.entries * dtype.itemsize

    def travels(self, value: V) -> bool:
        """Return, for the sender, whether the field is sent when it has this value."""
        return not self.is_absent and (not self.is_optional or self.is_something(value))

    def has_travelled(self, units: int) -> bool:
        """Return, for the receiver, whether the field is in a message whose unknown is `units`."""
        return not self.is_absent and (units > 0 or not self.is_optional)

    def shape_for(self, units: int) -> tuple[int, ...]:
        """Return the field's shape in a message whose unknown is `units`."""
        return tuple([units if size < 0 else size for size in self.shape]) if self.is_open else self.shape

    def is_something(self, value: V) -> bool:
        """Return whether an optional field with this value is worth sending: it is not zero, or not empty."""
        return bool(value)

    def write(self, value: V) -> bytes:
        """Return the exact bytes of a value."""
        return self.to_array(value).tobytes()

    def read(self, payload: memoryview, offset: int, units: int) -> V:
        """Return the value that begins at byte `offset` of a payload."""
        shape = self.shape_for(units)
        return self.from_array(np.frombuffer(payload, self.dtype, prod(shape), offset).reshape(shape))

    def to_array(self, value: V) -> np.ndarray:
        """Return a value as an array, as a codec takes it."""
        return np.asarray(value, self.dtype)

    @abstractmethod
    def from_array(self, values: np.ndarray) -> V:
        """Undo `to_array`."""


class ArraySlot(Slot[np.ndarray]):
    """A field that is an array. `read` returns a view of the payload."""

    def __init__(self, name: str, field: Field, dtype: np.dtype, sizes: Mapping[str, int]) -> None:
        super().__init__(name, field, dtype, sizes)
        self.nothing = np.frombuffer(b"", dtype)
        self._is_vector = len(self.shape) == 1

    def write(self, value: np.ndarray) -> bytes:
        return np.asarray(value, self.dtype).tobytes()

    def read(self, payload: memoryview, offset: int, units: int) -> np.ndarray:
        if self._is_vector:  # most are, and need no reshaping
            return np.frombuffer(payload, self.dtype, units if self.shape[0] < 0 else self.shape[0], offset)
        return super().read(payload, offset, units)

    def is_something(self, value: np.ndarray) -> bool:
        return value.size > 0

    def from_array(self, values: np.ndarray) -> np.ndarray:
        return values


class ComplexSlot(Slot[complex]):
    """A field that is one complex number."""

    nothing = 0

    def from_array(self, values: np.ndarray) -> complex:
        number: complex = values.item()
        return number


class RealSlot(Slot[float]):
    """A field that is one real or whole number. `struct` packs it in a tenth of NumPy's time."""

    nothing = 0

    def __init__(self, name: str, field: Field, dtype: np.dtype, sizes: Mapping[str, int]) -> None:
        super().__init__(name, field, dtype, sizes)
        self._struct = Struct("=" + _STRUCT_CODES[dtype.str[1:]])
        self._as_type = float if dtype.kind == "f" else int

    def write(self, value: float) -> bytes:
        return self._struct.pack(self._as_type(value))

    def read(self, payload: memoryview, offset: int, units: int) -> float:
        number: float = self._struct.unpack_from(payload, offset)[0]
        return number

    def from_array(self, values: np.ndarray) -> float:
        number: float = values.item()
        return number


class RecordSlot(Slot[tuple[float, ...]]):
    """A field that is a named tuple of reals, of which the first `entries` travel as float64."""

    def __init__(self, name: str, field: Field, dtype: np.dtype, sizes: Mapping[str, int]) -> None:
        super().__init__(name, field, dtype, sizes)
        assert field.record is not None
        self._make, self._struct = field.record, Struct(f"={self.entries}d")

    def write(self, value: tuple[float, ...]) -> bytes:
        return self._struct.pack(*value[: self.entries])

    def read(self, payload: memoryview, offset: int, units: int) -> tuple[float, ...]:
        return self._make(*self._struct.unpack_from(payload, offset))

    def to_array(self, value: tuple[float, ...]) -> np.ndarray:
        return np.array(value[: self.entries])

    def from_array(self, values: np.ndarray) -> tuple[float, ...]:
        return self._make(*values.tolist())


def slot_type(field: Field, dtype: np.dtype) -> type[ArraySlot | ComplexSlot | RealSlot | RecordSlot]:
    """Return the class of slot for a field whose entries have this type."""
    if field.shape is None:
        return ComplexSlot if dtype.kind == "c" else RealSlot
    return ArraySlot if field.record is None else RecordSlot
