"""A user's linear operator, behind the checks that turn its faults into messages."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from distspca.core import checks
from distspca.errors import InputError

DOUBLE = float(np.finfo(float).eps)
_DIVERGED = 1e30  # an input this large comes from a run that has diverged, which its monitor will say


class LinearOperator(Protocol):
    """An operator (N, K) as a user gives it: SciPy's, PyLops's, or anything else with these members."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def dtype(self) -> DTypeLike: ...

    def matvec(self, x: np.ndarray, /) -> ArrayLike: ...

    def rmatvec(self, y: np.ndarray, /) -> ArrayLike: ...


class Products:
    """Multiplies by a user's operator and its adjoint, and checks what comes back.

    Products are new double-precision vectors. `name` is what messages call the operator.
    """

    def __init__(self, operator: LinearOperator, name: str) -> None:
        self.operator, self.name = operator, name
        shape = getattr(operator, "shape", None)
        if np.shape(np.asarray(shape)) != (2,) or min(operator.shape) < 1:
            raise InputError(f"{name} must have at least one row and column, but has shape {shape}")
        if not hasattr(operator, "rmatvec"):
            raise self._no_adjoint()
        self.rows, self.columns = map(int, operator.shape)
        checks.fits_in_memory(f"a product with {name}, of shape {shape},", 16 * (self.rows + self.columns))
        declared = np.dtype(getattr(operator, "dtype", None))
        # PyLops's word, for its real FFT and all that is built on it. Such an operator serves if its products are real.
        self._is_complex_linear = bool(getattr(operator, "clinear", True))
        self.dtype = np.dtype(complex if declared.kind == "c" and self._is_complex_linear else float)
        self.eps = DOUBLE  # of the coarsest type that it has declared or returned
        self._note_precision(declared)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return A x: (K,) to (N,)."""
        return self._product("matvec", self.operator.matvec, x, self.rows)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """Return A^H y: (N,) to (K,)."""
        return self._product("rmatvec", self.operator.rmatvec, y, self.columns)

    def _product(
        self, verb: str, multiply: Callable[[np.ndarray], ArrayLike], vector: np.ndarray, length: int
    ) -> np.ndarray:
        """Return `multiply(vector)`, or raise InputError unless that is `length` finite numbers of the right kind."""
        if vector.dtype.kind == "c" and self.dtype.kind != "c":  # a real operator may drop an imaginary part
            real, imaginary = (self._product(verb, multiply, part, length) for part in (vector.real, vector.imag))
            return np.asarray(real + 1j * imaginary)
        what = f"{verb} of {self.name}"
        try:
            product = np.asarray(multiply(vector.astype(self.dtype)))  # a copy, which it may overwrite
        except Exception as error:
            # Where a subclass has no _rmatvec, PyLops looks for an operator `Op` that it wraps.
            is_missing = isinstance(error, NotImplementedError) or getattr(error, "name", None) == "Op"
            if verb == "rmatvec" and is_missing:
                raise self._no_adjoint() from None
            task = f"take {len(vector)} entries and return {length}"
            raise InputError(f"{what} must {task}, but raised {type(error).__name__}: {error}") from error
        if product.shape not in ((length,), (length, 1)) or product.dtype.kind not in "biufc":
            raise InputError(f"{what} must return {length} numbers, not {product.dtype} of shape {product.shape}")
        if not np.isfinite(product).all() and abs(vector).max() < _DIVERGED:
            raise InputError(f"{what} returned NaN or infinity for a finite vector")
        if product.dtype.kind == "c" and self.dtype.kind != "c":
            if abs(product.imag).max() > self.eps**0.5 * abs(product.real).max():
                raise self._not_real(what)
            product = product.real
        self._note_precision(product.dtype)
        return product.astype(self.dtype).reshape(-1)  # a copy, since it may use its buffer again

    def _note_precision(self, dtype: np.dtype) -> None:
        if dtype.char in "efF":
            self.eps = max(self.eps, float(np.finfo(dtype).eps))

    def _not_real(self, what: str) -> InputError:
        if self._is_complex_linear:
            return InputError(f"{what} returned complex numbers, but its dtype is real; declare dtype=complex")
        return InputError(
            f"{self.name} is linear for real x only; stack its real and imaginary rows as a real operator"
        )

    def _no_adjoint(self) -> InputError:
        return InputError(f"{self.name} has no adjoint; give it an rmatvec that returns A^H y")


class RowScaled(Products):
    """The products with diag(scales) A, for `scales` of shape (N,)."""

    def __init__(self, products: Products, scales: np.ndarray) -> None:
        super().__init__(products.operator, products.name)
        self.scales = scales

    def apply(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.scales * super().apply(x))

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return super().adjoint(self.scales * y)
