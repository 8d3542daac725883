"""The messages of the `working-set` method. Column numbers count from the start of the processor's block."""

import numpy as np

from distspca.lasso.model.certificate import SUMS_AT_ZERO, Sums
from distspca.net.messages.kinds import INDEX, NARROW
from distspca.protocol import REAL, VALUE, Broadcast, Gathered, Scattered, Step, Summed, array, number, record

_W11 = Step("W1.1", "iterate", "residual, mu and how many columns to offer", "P x 8(N + 2)")
_W12 = Step("W1.2", "iterate", "gradient at known columns and worst violators", "P x 24, 20 a column")
_W22 = Step("W2.2", "iterate", "those columns, in single precision", "4N a dense column")


class Residual(Broadcast, step=_W11, opens_iteration=True):
    """The residual A x - b, mu, and the most violators that each processor may offer."""

    residual: np.ndarray = array(VALUE, "N", codec="residual")
    mu: float = number()
    quota: int = number("i8")


class Report(Gathered, step=_W12):
    """The gradient and squared norm of each column that the centre knows of, and of the worst violators.

    A violator is a column whose gradient exceeds its threshold. `left_out` are sums over those beyond the quota.
    """

    left_out: Sums = record(Sums, SUMS_AT_ZERO)
    gradient: np.ndarray = array(VALUE, "count")
    norms: np.ndarray = array(REAL, "count", codec="number")
    numbers: np.ndarray = array(INDEX, "count", codec="indices")
    entries: np.ndarray = array(INDEX, "count", when="sparse", codec="counts")  # how many each column stores
    error: float = number(when="coded", codec="number", default=0.0)  # the length of its last product's coding error


class DenseColumns(Gathered, step=_W22):
    """The admitted columns of a dense A_p, centred and of unit length."""

    columns: np.ndarray = array(NARROW, "count", "N", codec="columns")


class SparseColumns(Gathered, step=_W22):
    """The admitted columns of a sparse A_p, scaled so that they have unit length once centred.

    Column j has `filled[j]` of the values, in the rows `positions`.
    """

    values: np.ndarray = array(NARROW, "entries", codec="values")
    filled: np.ndarray = array(INDEX, "count", codec="counts")
    positions: np.ndarray = array(INDEX, "entries", codec="indices")


Columns = DenseColumns | SparseColumns


class Admission(Scattered, step=Step("W2.1", "iterate", "the columns admitted", "4 a column")):
    """The numbers of the columns that a processor is to send."""

    answered_by = DenseColumns  # a relay does not look inside, so this serves for sparse ones too
    numbers: np.ndarray = array(INDEX, "count", codec="indices")
    bits: int = number("u1", when="coded")  # at which to send them


class Product(Summed, step=Step("W3.2", "iterate", "A_p x_p, in double precision", "up to P x 8N")):
    """A_p x_p, from which the centre rebuilds the residual."""

    product: np.ndarray = array(VALUE, "N", codec="product")
    offset: complex = number(VALUE, when="centred")  # the mean of A_p x_p before centring


class Nonzeros(Scattered, step=Step("W3.1", "iterate", "the nonzeros of x_p", "12 a nonzero")):
    """The nonzero entries of x_p, and their column numbers."""

    answered_by = Product
    values: np.ndarray = array(VALUE, "count")
    numbers: np.ndarray = array(INDEX, "count", codec="indices")


class WarmProduct(Product, step=Step("setup.product", "setup", "A_p x_p", "8N each")):
    """A `Product` that is never coded."""

    product: np.ndarray = array(VALUE, "N")


class WarmNonzeros(Nonzeros, step=Step("setup.x", "setup", "the nonzeros of a warm start", "12 each")):
    """The `Nonzeros` of a warm start, or of an x whose residual is wanted exactly."""

    answered_by = WarmProduct
