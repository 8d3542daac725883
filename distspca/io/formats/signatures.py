"""Tells a file's format from its content, since names lie.

Letters alone never decide: each signature includes bytes that no line of text has in that place.
"""

import re
import struct
import zipfile
from io import BufferedReader
from pathlib import Path

from distspca.core.checks import fits_in_memory
from distspca.errors import InputError
from distspca.io.files import open_decompressed

_HDF5 = b"\x89HDF\r\n\x1a\n"
_KINDS = {
    rb"\x93NUMPY[\x01-\x03]\x00": "npy",
    rb"PK\x03\x04": "zip",
    rb"PAR1[\x00\x15]": "parquet",
    rb"ARROW1\x00\x00": "arrow",
    rb"\xff{4}...\x00": "arrow stream",
    rb"FEA1\x00{4}": "feather 1",
    rb"(|.{512})" + _HDF5: "hdf5",
    rb".{124}(\x00[\x01\x02]IM|[\x01\x02]\x00MI)": "mat",
}
_UNREADABLE = {
    rb"\x80[\x02-\x05]": "is a pickle, which could run code and is never loaded; save it with numpy.savez",
    rb"\xd0\xcf\x11\xe0": "is an old Excel workbook; save it as .xlsx or CSV",
    rb"RDX\d\nX\n\x00": "is an R workspace; save the table with write.csv",
    rb"X\n\x00\x00": "is an R data file; save the table with write.csv",
    rb"# Created by Octave[^\n]*\s+# name: ": "is in Octave's text format; save it with `save -v7`",
}


def kind_of(path: Path) -> str:
    """Return a file's format: npy, npz, xlsx, hdf5, mat, parquet, arrow, arrow stream, feather 1 or text.

    A format that is recognised but not supported is refused, with advice on how to save the data.
    """
    if path.exists() and not path.is_file() and not path.is_dir():
        raise InputError("not a regular file; a pipe cannot be read twice, so save the data first")
    if _is_hdf5(path):
        return "hdf5"
    with open_decompressed(path) as file:
        start, is_compressed = file.read(1024), not isinstance(file, BufferedReader)
    if not start:
        raise InputError("the file is empty")
    for signature, complaint in _UNREADABLE.items():
        if re.match(signature, start):
            raise InputError(f"this {complaint}")
    other = "mat" if _is_matlab_4(start) else "text"
    kind = next((kind for signature, kind in _KINDS.items() if re.match(signature, start, re.DOTALL)), other)
    if kind == "text" and path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5", ".xlsx"):
        raise InputError(f"the content is not that of a {path.suffix} file; it may be damaged or misnamed")
    if is_compressed and kind not in ("text", "npy"):
        raise InputError("decompress this file first; only text and .npy are read through gzip, bzip2 or xz")
    return _kind_of_zip(path) if kind == "zip" else kind


def _is_hdf5(path: Path) -> bool:
    """Look for HDF5's signature at the start, and at 512, 1024, 2048 and so on, where a user block would put it."""
    with open(path, "rb") as file:
        for offset in (0, *(1 << power for power in range(9, path.stat().st_size.bit_length()))):
            file.seek(offset)
            if file.read(len(_HDF5)) == _HDF5:
                return True
    return False


def _is_matlab_4(start: bytes) -> bool:
    """Return whether these bytes could begin a MATLAB v4 file, which has no signature but five small integers.

    They are a type code of four digits, the rows, the columns, a flag for complex entries, and the length of the name.
    """
    headers = [struct.unpack_from(order + "5I", start) for order in "<>"] if len(start) >= 20 else []
    return any(code < 5000 and is_complex < 2 and 0 < name < 5000 for code, _, _, is_complex, name in headers)


def _kind_of_zip(path: Path) -> str:
    """Return xlsx or npz, by the members of a zip archive."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            fits_in_memory("unpacking it", sum(member.file_size for member in archive.infolist()))
            return "xlsx"
        if not any(name.endswith(".npy") for name in archive.namelist()):
            raise InputError("this zip archive is neither .npz nor .xlsx; unpack it, or save the sheet as .xlsx")
    return "npz"
