"""The one place where a message becomes a payload, and a payload a message."""

from collections.abc import Callable, Mapping
from copy import copy
from operator import attrgetter
from typing import Any, Generic, TypeVar, cast

import numpy as np

from distspca.errors import InputError, RunError
from distspca.net.messages.codec import Codec
from distspca.net.messages.kinds import Broadcast, Field, Message
from distspca.net.messages.payloads import Reader, as_payload, varint
from distspca.net.messages.slots import ArraySlot, Slot, slot_type

M = TypeVar("M", bound=Message)
Sizes = Mapping[str, int]


class Wire:
    """What all nodes of a run know without being told: whether values are complex, and sizes by name."""

    def __init__(self, is_complex: bool = False, **sizes: int) -> None:
        self.is_complex = is_complex
        self.sizes = sizes
        self.layouts: dict[object, Layout[Any]] = {}
        self._last_from: dict[int, tuple[np.ndarray, Message]] = {}

    def layout(self, kind: type[M], sizes: Sizes | None = None) -> "Layout[M]":
        """Return the layout of a kind. `sizes` are further ones, which the receiver knows of this one message."""
        key = kind if sizes is None else (kind, *sizes.items())
        if key not in self.layouts:
            if not hasattr(kind, "declared"):
                raise InputError(f"a message must be of a class declared with @message, and this is a {kind.__name__}")
            self.layouts[key] = _layout(kind, self.is_complex, {**self.sizes, **(sizes or {})})
        return self.layouts[key]

    def unpack_shared(self, kind: type[M], sender: int, payload: np.ndarray, sizes: Mapping[int, Sizes] | None) -> M:
        """Unpack a payload. Nodes in one process that get the very same one from a sender unpack it only once."""
        last = self._last_from.get(sender)
        if last is None or last[0] is not payload:
            last = self._last_from[sender] = (
                payload,
                self.layout(kind, sizes[sender] if sizes else None).unpack(payload),
            )
        return cast(M, last[1])


class Layout(Generic[M]):
    """Packs and unpacks one kind of message, whose `fields` are by default those that it declares."""

    converts = False  # whether a message may arrive in other types than it was sent in, though it is not coded

    def __init__(
        self, kind: type[M], is_complex: bool, sizes: Sizes, fields: Mapping[str, Field] | None = None
    ) -> None:
        self.kind, self.step = kind, kind.step.name
        self.make: Callable[..., M] = kind
        types = {"value": "c16" if is_complex else "f8", "narrow": "c8" if is_complex else "f4"}
        self.slots: list[Slot[Any]] = []
        for name, field in (fields or kind.declared).items():
            dtype = np.dtype(types.get(field.type, field.type))
            self.slots.append(slot_type(field, dtype)(name, field, dtype, sizes))
        self._fixed_bytes = sum([slot.bytes for slot in self.slots if not slot.is_open])
        self._unit_bytes = sum([slot.bytes for slot in self.slots if slot.is_open])
        self._is_whole = not any(slot.is_absent or slot.is_optional for slot in self.slots)  # every field travels
        # Most messages are one vector, which is its own payload.
        self.bare: np.dtype | None = None
        self._only: np.dtype | None = None
        if len(self.slots) == 1 and isinstance(only := self.slots[0], ArraySlot) and not only.is_absent:
            self._only, self.vector_of = only.dtype, attrgetter(only.name)
            self.bare = only.dtype if len(only.shape) == 1 else None
        self._is_plain_vector = self.bare is not None and not self.slots[0].is_optional
        self._is_shared = issubclass(kind, Broadcast)
        self._last: tuple[np.ndarray, M] | None = None

    def pack(self, message: M) -> np.ndarray:
        """Return the payload: a flat copy that neither end can change."""
        if (dtype := self.bare) is not None:
            vector = self.vector_of(message)
            return np.frombuffer((vector if vector.dtype is dtype else vector.astype(dtype)).tobytes(), dtype)
        fields = zip(self.slots, vars(message).values())
        return as_payload(
            b"".join([slot.write(value) for slot, value in fields if self._is_whole or slot.travels(value)])
        )

    def pack_in_place(self, message: M) -> np.ndarray:
        """Pack without a copy, if the message is one array. That becomes read-only: the sender has given it up."""
        if self._only is None:
            return self.pack(message)
        values = np.ascontiguousarray(self.vector_of(message), self._only)
        values.setflags(write=False)
        return values if values.ndim == 1 else values.reshape(-1)

    def unpack(self, payload: np.ndarray) -> M:
        """Undo `pack`. The message's arrays are views of the payload."""
        if self._last is not None and self._last[0] is payload:  # thousands of nodes in a process get the same one
            return self._last[1]
        message = self.make(payload) if payload.dtype is self.bare else self._read(payload)
        if self._is_shared:
            self._last = payload, message
        return message

    def _read(self, payload: np.ndarray) -> M:
        units, rest = divmod(payload.nbytes - self._fixed_bytes, self._unit_bytes or payload.nbytes + 1)
        if rest or units < 0:
            raise RunError(f"{payload.nbytes} bytes are not a {self.step!r} message")
        values, raw, offset = [], payload.data, 0
        for slot in self.slots:
            has_travelled = self._is_whole or slot.has_travelled(units)
            values.append(slot.read(raw, offset, units) if has_travelled else slot.nothing)
            offset += slot.bytes * units if slot.is_open else slot.bytes
        return self.make(*values)

    def encode(self, message: M, codecs: Mapping[str, Codec]) -> tuple[np.ndarray, M]:
        """Pack with a codec on some fields. Return the payload, and the message as its receiver will have it.

        The length of a coded field says nothing of its size, so the unknown size goes ahead of each field that has it.
        """
        if self._is_plain_vector:  # the usual case, without the loop
            (slot,), (codec,) = self.slots, codecs.values()
            piece, vector = codec.encode(slot.to_array(self.vector_of(message)))
            return as_payload(varint(vector.size) + piece if slot.is_open else piece), self.make(vector)
        pieces, arriving = [], []
        for slot, value in zip(self.slots, vars(message).values()):
            part = slot.to_array(value) if slot.travels(value) else None
            if slot.is_open:
                pieces.append(varint(0 if part is None else part.size // (slot.entries or 1)))
            if part is not None:
                piece, part = codecs[slot.name].encode(part) if slot.name in codecs else (part.tobytes(), part)
                pieces.append(piece)
            arriving.append(slot.nothing if part is None else slot.from_array(part))
        return as_payload(b"".join(pieces)), self.make(*arriving)

    def decode(self, payload: np.ndarray, codecs: Mapping[str, Codec]) -> M:
        """Undo `encode`."""
        reader, values = Reader(payload), []
        if self._is_plain_vector:
            (slot,), (codec,) = self.slots, codecs.values()
            return self.make(codec.decode(reader, (reader.varint(),) if slot.is_open else slot.shape, slot.dtype))
        for slot in self.slots:
            units = reader.varint() if slot.is_open else 1
            if not slot.has_travelled(units):
                values.append(slot.nothing)
            elif slot.name in codecs:
                values.append(slot.from_array(codecs[slot.name].decode(reader, slot.shape_for(units), slot.dtype)))
            else:  # copied, since it need not be aligned
                values.append(slot.from_array(reader.array(slot.dtype, slot.shape_for(units)).copy()))
        return self.make(*values)


_MADE: dict[object, Layout[Any]] = {}


def _layout(kind: type[M], is_complex: bool, sizes: Sizes) -> Layout[M]:
    """Return a copy of a cached layout: making one anew is a good part of a small run, and each remembers a message."""
    if (made := _MADE.get(key := (kind, is_complex, *sizes.items()))) is None:
        if len(_MADE) >= 1024:
            _MADE.clear()
        made = _MADE[key] = (kind.layout or Layout)(kind, is_complex, sizes)
    return copy(made)
