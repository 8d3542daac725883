"""NumPy's factorisations of stacks of matrices, for float64 and complex128, without the checks of `np.linalg`.

A base station factorises a few small matrices at a time, and those checks then take as long as LAPACK does.
The routines are the same, so the results are too. If a NumPy no longer has them by these names, `np.linalg` serves.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

T = TypeVar("T")


def _fail(error: str, flag: int) -> None:
    raise np.linalg.LinAlgError("a matrix could not be factorised: it is singular, indefinite or not finite")


def _unchecked(name: str, checked: Callable[[np.ndarray], T]) -> Callable[[np.ndarray], T]:
    """Return the routine that `checked` calls. It reports a failure as an invalid floating-point operation."""
    routine = getattr(getattr(np.linalg, "_umath_linalg", None), name, None)
    if routine is None:
        return checked
    return cast(Callable[[np.ndarray], T], np.errstate(all="ignore", invalid="call", call=_fail)(routine))


eigh: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] = _unchecked("eigh_lo", np.linalg.eigh)
eigvalsh: Callable[[np.ndarray], np.ndarray] = _unchecked("eigvalsh_lo", np.linalg.eigvalsh)
cholesky: Callable[[np.ndarray], np.ndarray] = _unchecked("cholesky_lo", np.linalg.cholesky)
inv: Callable[[np.ndarray], np.ndarray] = _unchecked("inv", np.linalg.inv)
