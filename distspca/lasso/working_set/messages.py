"""The messages of the `working-set` method. Column numbers count from the start of the processor's block."""

import numpy as np

from distspca.lasso.model.certificate import SUMS_AT_ZERO, Sums
from distspca.net.messages.kinds import (
    INDEX,
    NARROW,
    REAL,
    VALUE,
    Broadcast,
    Gathered,
    Scattered,
    Summed,
    array,
    number,
    record,
)
from distspca.net.messages.steps import Step

_W11 = Step("W1.1", "iterate", "residual, mu and how many columns to offer", "P x 8(N + 2)")
_W12 = Step("W1.2", "iterate", "gradient at known columns and worst violators", "P x 24, 20 a column")
_W22 = Step("W2.2", "iterate", "those columns, in single precision", "4N a dense column")


class Residual(Broadcast, step=_W11, opens_iteration=True):
    residual: np.ndarray = array(VALUE, "N", codec="residual")
    mu: float = number()
    quota: int = number("i8")


class Report(Gathered, step=_W12):
    """`left_out` are sums over the violators that the quota had no room for."""

    left_out: Sums = record(Sums, SUMS_AT_ZERO)
    gradient: np.ndarray = array(VALUE, "count")
    norms: np.ndarray = array(REAL, "count", codec="number")
    numbers: np.ndarray = array(INDEX, "count", codec="indices")
    entries: np.ndarray = array(INDEX, "count", when="sparse", codec="counts")  # how many each column stores
    error: float = number(when="coded", codec="number", default=0.0)  # by how much its last product arrived changed


class DenseColumns(Gathered, step=_W22):
    """Centred, and of unit length."""

    columns: np.ndarray = array(NARROW, "count", "N", codec="columns")


class SparseColumns(Gathered, step=_W22):
    """Of unit length once centred. Column j has `filled[j]` of the values, in the rows `positions`."""

    values: np.ndarray = array(NARROW, "entries", codec="values")
    filled: np.ndarray = array(INDEX, "count", codec="counts")
    positions: np.ndarray = array(INDEX, "entries", codec="indices")


Columns = DenseColumns | SparseColumns


class Admission(Scattered, step=Step("W2.1", "iterate", "the columns admitted", "4 a column")):
    answered_by = DenseColumns  # a relay does not look inside, so this serves for sparse ones too
    numbers: np.ndarray = array(INDEX, "count", codec="indices")
    bits: int = number("u1", when="coded")  # at which to send them


class Product(Summed, step=Step("W3.2", "iterate", "A_p x_p, in double precision", "up to P x 8N")):
    product: np.ndarray = array(VALUE, "N", codec="product")
    offset: complex = number(VALUE, when="centred")  # the mean of A_p x_p before centring


class Nonzeros(Scattered, step=Step("W3.1", "iterate", "the nonzeros of x_p", "12 a nonzero")):
    answered_by = Product
    values: np.ndarray = array(VALUE, "count")
    numbers: np.ndarray = array(INDEX, "count", codec="indices")


class WarmProduct(Product, step=Step("setup.product", "setup", "A_p x_p", "8N each")):
    product: np.ndarray = array(VALUE, "N")


class WarmNonzeros(Nonzeros, step=Step("setup.x", "setup", "the nonzeros of a warm start", "12 each")):
    answered_by = WarmProduct
