"""Opening a user's file: its compression and encoding, and one clear message when it cannot be read."""

import bz2
import codecs
import gzip
import lzma
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from distspca.core.checks import fits_in_memory
from distspca.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes, decoded text, lines and numbers are all alive at once.
_MEMORY_PER_TEXT_BYTE = 5
_PIECE_BYTES = 1 << 24  # read at a time, since the size of a compressed file does not tell what it unpacks to


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any error in the body into an `InputError` that names the file.

    Parsers raise all sorts of errors on a damaged file, and the user needs its name rather than a traceback.
    """
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: {str(error.strerror).lower()}") from None
    except MemoryError:
        raise InputError(f"{path}: it declares more data than memory can hold") from None
    except Exception as error:
        raise InputError(f"{path}: the file is damaged or truncated ({error or type(error).__name__})") from None


def open_decompressed(path: Path) -> IO[bytes]:
    """Open a file for reading bytes, through gzip, xz or bzip2 if its first bytes say so."""
    with open(path, "rb") as file:
        start = file.read(64)
    if start.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if start.startswith(b"\xfd7zXZ\0"):
        return lzma.open(path)
    # bzip2's signature is all letters, so the binary bytes after it count too.
    if re.match(rb"(?s)BZh[1-9](1AY&SY.*[\x00-\x08]|\x17rE8P\x90)", start):
        return bz2.open(path)
    return open(path, "rb")


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """Return a file's text, with every line end a newline.

    Without an `encoding` it is detected. If that takes a guess at Windows-1252, a note is appended to `notes`.
    """
    fits_in_memory("parsing it", _MEMORY_PER_TEXT_BYTE * path.stat().st_size)
    raw = bytearray()
    with open_decompressed(path) as file:
        while piece := file.read(_PIECE_BYTES):
            raw += piece
            fits_in_memory("parsing it", _MEMORY_PER_TEXT_BYTE * len(raw))
    named = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    # In UTF-16 without a byte-order mark, every other byte of digits and Latin letters is zero.
    if named is None and raw[:200].count(0) > len(raw[:200]) // 3:
        named = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(named or "utf-8")
    except LookupError:
        raise InputError(f"unknown --encoding {encoding!r}") from None
    except UnicodeError as error:
        if named is not None:
            raise InputError(f"not valid {named} ({error}); name the right one with --encoding") from None
        # Digits are the same in every legacy code page, so only names can come out wrong.
        text = raw.decode("cp1252", errors="replace")
        notes.append("not UTF-8, so read as Windows-1252; if names look wrong, use --encoding")
    if "\0" in text:
        raise InputError("this is neither text nor a known format (.npy, .npz, .mat, HDF5, .xlsx, Parquet, Feather)")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
