"""Finds the compiled libraries that the program has loaded and that can call MPI without passing through mpi4py."""

import ctypes
import os
import re

# mpi4py, and the parts of MPI libraries: Open MPI loads its own as it needs them.
_MPI_ITSELF = re.compile(r"MPI\..*cpython|libmpi(ch|fort|cxx)?([_.-]|$)|(lib)?mca_")


def loaded() -> set[str]:
    """Return the files of the shared libraries in this process."""
    try:
        with open("/proc/self/maps", errors="surrogateescape") as maps:
            return {line[line.index("/") :].rstrip("\n") for line in maps if "/" in line and ".so" in line}
    except OSError:
        return set()


def linked_to_mpi(files: set[str]) -> list[str]:
    """Return the names of those of these loaded libraries that are linked to MPI."""
    names = set()
    for file in files:
        name = os.path.basename(file)
        try:
            if not _MPI_ITSELF.match(name) and hasattr(ctypes.CDLL(file, os.RTLD_NOLOAD), "MPI_Comm_rank"):
                names.add(name)
        except OSError:  # only mapped, or deleted since
            continue
    return sorted(names)
