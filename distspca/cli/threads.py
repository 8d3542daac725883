"""How many threads each BLAS library of this process gets."""

import os
import re

# The variables that a library reads, in the order in which it prefers them. The keys are threadpoolctl's names.
_VARIABLES = {
    "openblas": ("OPENBLAS_NUM_THREADS", "OPENBLAS_DEFAULT_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS"),
    "mkl": ("MKL_NUM_THREADS", "OMP_NUM_THREADS"),
    "blis": ("BLIS_NUM_THREADS", "OMP_NUM_THREADS"),
    "accelerate": ("VECLIB_MAXIMUM_THREADS",),
    "openmp": ("OMP_NUM_THREADS",),
}
_COUNT = re.compile(r"\s*\+?0*([1-9][0-9]{0,8})\s*(,.*)?")  # OpenMP takes a list, of which the first is the outermost


def limit_threads(share: int) -> None:
    """Lower each library to the user's number in a variable that it reads, or else to `share`."""
    from threadpoolctl import ThreadpoolController

    limits = {library: _chosen(library, share) or share for library in _VARIABLES}
    for library, names in _VARIABLES.items():  # for those that load later
        os.environ[names[0]] = str(limits[library])
    for pool in ThreadpoolController().lib_controllers:
        if pool.num_threads > (limit := limits[_library_of(pool.info())]):
            pool.set_num_threads(limit)


def blas_threads() -> int | None:
    """Return the most threads that any loaded BLAS has now, or None if none reports a number."""
    from threadpoolctl import threadpool_info

    return max((pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"), default=None)


def _chosen(library: str, share: int) -> int | None:
    """Return the threads that the user's environment sets for a library, or None if it sets no positive number."""
    for name in _VARIABLES[library]:
        if count := _COUNT.fullmatch(os.environ.get(name, "")):
            # PBS sets both of these, by default to the CPUs of all the ranks in a chunk.
            is_from_pbs = name == "OMP_NUM_THREADS" and os.environ[name] == os.environ.get("NCPUS")
            return min(int(count[1]), share) if is_from_pbs else int(count[1])
    return None


def _library_of(pool: dict[str, object]) -> str:
    """Return the key of `_VARIABLES` that governs a loaded library."""
    name = str(pool.get("current_backend", pool["internal_api"])).lower()  # FlexiBLAS passes calls on to a backend
    if name == "openblas" and pool.get("threading_layer") == "openmp":  # that build ignores its own variables
        return "openmp"
    return next((library for library in _VARIABLES if library in name), "openmp")
