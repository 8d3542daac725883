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


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Parsers raise all sorts on a damaged file. The user needs the file's name, not a traceback."""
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
    """The file's text, with every line end a newline."""
    fits_in_memory("parsing it", _MEMORY_PER_TEXT_BYTE * path.stat().st_size)
    raw = bytearray()
    with open_decompressed(path) as file:
        while piece := file.read(1 << 24):
            raw += piece
            fits_in_memory("parsing it", _MEMORY_PER_TEXT_BYTE * len(raw))
    named = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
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
