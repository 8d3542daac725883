"""The one place where a message becomes a payload, and a payload a message."""

from collections.abc import Callable, Mapping
from math import prod
from typing import Generic, Protocol, TypeVar, cast

import numpy as np

from distspca.net.messages import Broadcast, Field, Message
from distspca.net.payloads import Reader, as_payload, varint

M = TypeVar("M", bound=Message)
Sizes = Mapping[str, int]


class Codec(Protocol):
    """Codes one field between two nodes, in one direction. Each end has its own, and they stay in step."""

    def encode(self, values: np.ndarray) -> tuple[bytes, np.ndarray]:
        """The bytes that travel, and the values that the receiver will decode from them."""
        ...

    def decode(self, reader: Reader, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray: ...


class Wire:
    """What all nodes of a run know without being told: whether values are complex, and sizes by name."""

    def __init__(self, is_complex: bool = False, **sizes: int) -> None:
        self.is_complex = is_complex
        self.types = {"value": "c16" if is_complex else "f8", "narrow": "c8" if is_complex else "f4"}
        self.sizes = sizes
        self._layouts: dict[object, object] = {}

    def layout(self, kind: type[M], sizes: Sizes | None = None) -> "Layout[M]":
        """`sizes` are further ones, which the receiver knows of this one message."""
        key = kind if sizes is None else (kind, *sizes.items())
        if key not in self._layouts:
            self._layouts[key] = Layout(kind, self, {**self.sizes, **(sizes or {})})
        return cast("Layout[M]", self._layouts[key])


class _Slot:
    """A field with the known sizes put in. -1 in `shape` stands for the size that is not known."""

    def __init__(self, name: str, field: Field, wire: Wire, sizes: Sizes) -> None:
        self.name, self.field = name, field
        self.dtype = np.dtype(wire.types.get(field.type, field.type))
        self.shape = tuple(sizes.get(size, -1) if isinstance(size, str) else size for size in field.shape or ())
        self.is_absent = field.when is not None and sizes.get(field.when) == 0
        self.is_optional = field.when is not None and field.when not in sizes
        self.is_open = not self.is_absent and (self.is_optional or -1 in self.shape)
        # Entries; of an open field, for each unit of the unknown size.
        self.entries = 0 if self.is_absent else abs(prod(self.shape))
        self.nothing = 0 if field.shape is None else np.frombuffer(b"", self.dtype)

    def as_array(self, value: object) -> np.ndarray | None:
        """None if the field does not travel."""
        if self.is_absent or (self.is_optional and not (np.size(cast(np.ndarray, value)) if self.shape else value)):
            return None
        return np.asarray(value[: self.entries] if isinstance(value, tuple) else value, self.dtype)

    def shaped(self, units: int) -> tuple[int, ...] | None:
        """None if the field has not travelled."""
        if self.is_absent or (self.is_optional and not units):
            return None
        return tuple(units if size < 0 else size for size in self.shape) if self.is_open else self.shape

    def as_value(self, values: np.ndarray | None) -> object:
        if values is None:
            return self.nothing
        if self.field.record is not None:
            return self.field.record(*values.tolist())
        return values if self.shape else values.item()


class Layout(Generic[M]):
    """Packs and unpacks one kind of message."""

    def __init__(self, kind: type[M], wire: Wire, sizes: Sizes) -> None:
        self.kind = kind
        self._make: Callable[..., M] = kind
        self.slots = [_Slot(name, field, wire, sizes) for name, field in kind.declared.items()]
        self._fixed_bytes = sum(slot.entries * slot.dtype.itemsize for slot in self.slots if not slot.is_open)
        self._unit_bytes = sum(slot.entries * slot.dtype.itemsize for slot in self.slots if slot.is_open)
        # Most messages are one vector, which is its own payload.
        present = [slot for slot in self.slots if not slot.is_absent]
        is_bare = len(self.slots) == len(present) == len(present[0].shape) == 1 if present else False
        self.bare = present[0] if is_bare and present[0].field.record is None else None
        self._is_shared = issubclass(kind, Broadcast)
        self._last: tuple[np.ndarray, M] | None = None

    def pack(self, message: M) -> np.ndarray:
        """A flat copy that neither end can change."""
        if (bare := self.bare) is not None:
            return np.frombuffer(np.asarray(vars(message)[bare.name], bare.dtype).tobytes(), bare.dtype)
        parts = [slot.as_array(value) for slot, value in zip(self.slots, vars(message).values())]
        return as_payload(b"".join([part.tobytes() for part in parts if part is not None]))

    def pack_in_place(self, message: M) -> np.ndarray:
        """Without a copy, if the message is one large array. The sender must not touch that again."""
        if len(self.slots) != 1:
            return self.pack(message)
        payload = np.ascontiguousarray(vars(message)[self.slots[0].name], self.slots[0].dtype).reshape(-1)
        payload.flags.writeable = False
        return payload

    def unpack(self, payload: np.ndarray) -> M:
        if self.bare is not None and payload.dtype == self.bare.dtype:
            return self._make(payload)
        if self._last is not None and self._last[0] is payload:  # thousands of nodes in a process get the same one
            return self._last[1]
        units, rest = divmod(payload.nbytes - self._fixed_bytes, self._unit_bytes or payload.nbytes + 1)
        if rest or units < 0:
            raise RuntimeError(f"{payload.nbytes} bytes are not a {self.kind.step.name!r} message")
        reader = Reader(payload)
        shapes = [slot.shaped(units) for slot in self.slots]
        parts = [None if shape is None else reader.array(slot.dtype, shape) for slot, shape in zip(self.slots, shapes)]
        message = self._message(parts)
        if self._is_shared:
            self._last = payload, message
        return message

    def encode(self, message: M, codecs: Mapping[str, Codec]) -> tuple[np.ndarray, M]:
        """With a codec on some fields. Returns the payload, and the message as its receiver will have it.

        The length of a coded field says nothing of its size, so the unknown size goes ahead of each field that has it.
        """
        pieces, parts = [], []
        for slot, value in zip(self.slots, vars(message).values()):
            part = slot.as_array(value)
            if slot.is_open:
                pieces.append(varint(0 if part is None else part.size // (slot.entries or 1)))
            if part is not None:
                piece, part = codecs[slot.name].encode(part) if slot.name in codecs else (part.tobytes(), part.copy())
                pieces.append(piece)
            parts.append(part)
        return as_payload(b"".join(pieces)), self._message(parts)

    def decode(self, payload: np.ndarray, codecs: Mapping[str, Codec]) -> M:
        reader, parts = Reader(payload), list[np.ndarray | None]()
        for slot in self.slots:
            shape = slot.shaped(reader.varint() if slot.is_open else 1)
            if shape is None:
                parts.append(None)
            elif slot.name in codecs:
                parts.append(codecs[slot.name].decode(reader, shape, slot.dtype))
            else:
                parts.append(reader.array(slot.dtype, shape).copy())  # it need not be aligned
        return self._message(parts)

    def _message(self, parts: list[np.ndarray | None]) -> M:
        return self._make(*[slot.as_value(part) for slot, part in zip(self.slots, parts)])


def bundle(parts: Mapping[int, np.ndarray], first: int) -> np.ndarray:
    """The payloads of several members, from `first` on, as one: each after its member's distance and its length."""
    pieces = []
    for member, payload in parts.items():
        pieces += [varint(member - first), varint(payload.nbytes), payload.tobytes()]
        first = member
    return as_payload(b"".join(pieces))


def unbundle(payload: np.ndarray, first: int) -> dict[int, np.ndarray]:
    reader, parts = Reader(payload), {}
    while not reader.is_done:
        first += reader.varint()
        parts[first] = as_payload(reader.take(reader.varint()))
    return parts
