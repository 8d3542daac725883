"""What an Arrow IPC file or stream unpacks to, from its metadata alone. pyarrow tells that only by unpacking it.

The metadata are FlatBuffers tables, whose fields are numbered as in Arrow's Message.fbs and File.fbs.
"""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

_CONTINUATION = -1  # precedes a message's length, except in the oldest files
_DICTIONARY_BATCH, _RECORD_BATCH = 2, 3
_LEFT_UNCOMPRESSED = -1
_TRAILER = "<i6s"  # the footer's length, and ARROW1


@dataclass
class Unpacked:
    """The rows of a table, and its `size` in bytes when unpacked. `is_ended` is false if a stream marks no end."""

    rows: int = 0
    size: int = 0
    is_ended: bool = True


@dataclass(frozen=True)
class _Table:
    """A FlatBuffers table, which begins at byte `start` of `data`."""

    data: bytes
    start: int

    @classmethod
    def pointed_to(cls, data: bytes, place: int = 0) -> "_Table":
        """Return the table to which the offset stored at byte `place` leads."""
        return cls(data, place + _number("<I", data, place))

    def place(self, field: int) -> int | None:
        """Return the byte at which a field is stored, or None if it is left out."""
        index = self.start - _number("<i", self.data, self.start)
        slot = 4 + 2 * field
        offset = _number("<H", self.data, index + slot) if slot < _number("<H", self.data, index) else 0
        return self.start + offset if offset else None

    def number(self, field: int, kind: str) -> int:
        """Return an integer field with the `struct` format `kind`, or 0 if it is left out."""
        place = self.place(field)
        return 0 if place is None else _number(kind, self.data, place)

    def table(self, field: int) -> "_Table":
        """Return a field that is itself a table."""
        if (place := self.place(field)) is None:
            raise ValueError("a batch has no header")
        return self.pointed_to(self.data, place)

    def structs(self, field: int, layout: str) -> Iterator[tuple[int, ...]]:
        """Return the entries of a field that is a vector of structs, each with the `struct` format `layout`."""
        if (place := self.place(field)) is None:
            return iter(())
        start = self.pointed_to(self.data, place).start
        size = _number("<I", self.data, start) * struct.calcsize(layout)
        return struct.iter_unpack(layout, self.data[start + 4 : start + 4 + size])


def of_file(file: IO[bytes]) -> Unpacked:
    """Add up the batches that the footer of an Arrow file lists."""
    end = file.seek(-struct.calcsize(_TRAILER), os.SEEK_END)
    length, _ = struct.unpack(_TRAILER, file.read())
    footer, unpacked = _Table.pointed_to(_read(file, end - length, length)), Unpacked()
    for field in (2, 3):  # dictionaries, record batches
        for offset, _, _ in footer.structs(field, "<qi4xq"):
            _add_message(file, offset, unpacked)
    return unpacked


def of_stream(file: IO[bytes]) -> Unpacked:
    """Add up the batches of an Arrow stream, from one to the next."""
    unpacked, end = Unpacked(), file.seek(0, os.SEEK_END)
    offset: int | None = 0
    while offset is not None and offset != end:
        offset = _add_message(file, offset, unpacked)
    unpacked.is_ended = offset is None
    return unpacked


def _add_message(file: IO[bytes], offset: int, unpacked: Unpacked) -> int | None:
    """Add the message at `offset` to `unpacked`. Return where the next begins, or None if this one marks the end."""
    if (length := _number("<i", _read(file, offset, 4))) == _CONTINUATION:
        offset += 4
        length = _number("<i", _read(file, offset, 4))
    if length == 0:
        return None
    message, body = _Table.pointed_to(_read(file, offset + 4, length)), offset + 4 + length
    kind, body_length = message.number(1, "<B"), message.number(3, "<q")
    _check_span(file, body, body_length)
    if kind in (_DICTIONARY_BATCH, _RECORD_BATCH):
        batch = message.table(2) if kind == _RECORD_BATCH else message.table(2).table(1)
        rows = batch.number(0, "<q")
        if kind == _RECORD_BATCH:
            unpacked.rows += rows
        is_compressed = batch.place(3) is not None
        for start, stored in batch.structs(2, "<qq"):
            _check_span(file, body + start, stored)
            # A compressed buffer begins with its true length.
            true = _number("<q", _read(file, body + start, 8)) if is_compressed and stored else _LEFT_UNCOMPRESSED
            unpacked.size += max(stored, true)
    return body + body_length


def _number(kind: str, data: bytes, place: int = 0) -> int:
    if not 0 <= place <= len(data) - struct.calcsize(kind):
        raise ValueError("its metadata point outside themselves")
    return int(struct.unpack_from(kind, data, place)[0])


def _check_span(file: IO[bytes], offset: int, length: int) -> None:
    if offset < 0 or length < 0 or offset + length > os.fstat(file.fileno()).st_size:
        raise ValueError("its metadata point outside the file")


def _read(file: IO[bytes], offset: int, length: int) -> bytes:
    _check_span(file, offset, length)
    file.seek(offset)
    return file.read(length)
