"""Opening a user's file: what kind it is, and one clear message when it cannot be read."""

import bz2
import codecs
import gzip
import lzma
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from distspca.core.checks import fits_in_memory
from distspca.errors import InputError

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNREADABLE = {
    b"\x80\x02": "is a pickle, which could run code and is never loaded; save it with numpy.savez",
    b"\xd0\xcf\x11\xe0": "is an old Excel workbook; save it as .xlsx or CSV",
    b"PAR1": "is a Parquet file; save it as CSV or .npz",
    b"RDX": "is an R workspace; save the table with write.csv",
    b"X\n\0\0": "is an R data file; save the table with write.csv",
    b"# Created by Octave": "is in Octave's text format; save it with `save -v7`",
}
_UNREADABLE |= dict.fromkeys((b"\x80\x03", b"\x80\x04", b"\x80\x05"), _UNREADABLE[b"\x80\x02"])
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
        start = file.read(6)
    return next((opener for magic, opener in _COMPRESSIONS.items() if start.startswith(magic)), open)(path, "rb")


def kind_of(path: Path) -> str:
    """npy, npz, xlsx, hdf5, mat or text: by content, since names lie."""
    if path.exists() and not path.is_file() and not path.is_dir():
        raise InputError("not a regular file; a pipe cannot be read twice, so save the data first")
    with open_decompressed(path) as file:
        start = file.read(2056)
        is_compressed = isinstance(file, gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile)
    if not start:
        raise InputError("the file is empty")
    for magic, complaint in _UNREADABLE.items():
        if start.startswith(magic):
            raise InputError(f"this {complaint}")
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"PK\x03\x04"):
        kind = "zip"
    elif any(start[offset:].startswith(b"\x89HDF\r\n\x1a\n") for offset in (0, 512, 1024, 2048)):
        kind = "hdf5"
    elif start[126:128] in (b"IM", b"MI") or (path.suffix.lower() == ".mat" and b"\0" in start[:4]):
        kind = "mat"
    elif path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5", ".xlsx"):
        raise InputError(f"the content is not that of a {path.suffix} file; it may be damaged or misnamed")
    else:
        return "text"
    if is_compressed:
        raise InputError("decompress this file first; only text and .npy are read through gzip, bzip2 or xz")
    if kind != "zip":
        return kind
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            fits_in_memory("unpacking it", sum(member.file_size for member in archive.infolist()))
            return "xlsx"
        if not any(name.endswith(".npy") for name in archive.namelist()):
            raise InputError("this zip archive is neither .npz nor .xlsx; unpack it, or save the sheet as .xlsx")
    return "npz"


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
        raise InputError("this is neither text nor a known binary format (.npy, .npz, .mat, HDF5, .xlsx)")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
