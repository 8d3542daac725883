"""Columns of A that are known only through products. Protocols see them as any other block."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distspca.errors import InputError
from distspca.lasso.model import probing
from distspca.lasso.model.blocks import Block
from distspca.lasso.model.products import DOUBLE, Products, RowScaled

_DOUBLE_AT_MOST = 1e-11  # the relative error of a product in double precision
_CANCELLED = 1e-12  # a centred squared norm below this share of the uncentred one has under four digits left


class Source:
    """One operator: the columns of A from `first_column` on. The processors that share it share its survey.

    `given` (K,) are its squared column norms, if the user has them.
    """

    def __init__(self, products: Products, first_column: int, given: np.ndarray | None) -> None:
        self.products, self.first_column, self.given = products, first_column, given
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._scaled: Source | None = None

    @cached_property
    def survey(self) -> probing.Survey:
        """The columns' norms and means: from the given norms, or else estimated.

        Given norms are checked, since a wrong one could pass an x for stationary. A centred norm is NaN where centring
        has cancelled its digits.
        """
        if self.given is None:
            return self.estimate
        seen = probing.survey(self.products, probing.CHECKING_PROBES)
        for k in probing.contradicted(self.given, seen.norms)[:1].tolist():
            raise InputError(
                f"column_norms gives {self.given[k] ** 0.5:.3g} for column {self.first_column + k}, but its norm is "
                f"about {seen.norms[k] ** 0.5:.2g}; give |a_k|, not its square, or leave column_norms out"
            )
        centred = self.given - self.products.rows * abs(seen.means) ** 2
        centred[probing.contradicted(centred, seen.centred)] = np.nan
        centred[centred < _CANCELLED * self.given] = np.nan
        return seen._replace(norms=self.given * (seen.norms > 0), centred=np.where(seen.centred > 0, centred, 0))

    @cached_property
    def estimate(self) -> probing.Survey:
        """The columns' norms and means, from seeded products alone."""
        seen = probing.survey(self.products, probing.PROBES)
        return seen._replace(norms=probing.evened(seen.norms), centred=probing.evened(seen.centred))

    @property
    def eps(self) -> float:
        """The relative precision of its products, as the dot test shows it.

        An operator on a float32 matrix declares that type, but may well multiply in float64.
        """
        return self.products.eps if self.survey.error > _DOUBLE_AT_MOST else DOUBLE

    def is_estimated(self, centred: bool) -> bool:
        """Return whether a run uses estimates of the column norms, with the columns `centred` or not."""
        return self.given is None or (centred and self._loses_norms_to_centring)

    @cached_property
    def _loses_norms_to_centring(self) -> bool:
        return bool(np.isnan(self.survey.centred).any())

    @cached_property
    def row_norms(self) -> np.ndarray:
        """Estimates (N,) of the squared row norms."""
        return probing.row_norms(self.products, self.first_column)

    def with_rows_scaled(self, scales: np.ndarray) -> "Source":
        """Return diag(scales) A as a source. Given column norms do not hold for that.

        A run has one set of scales (N,), so all processors get the same object.
        """
        self._scaled = self._scaled or Source(RowScaled(self.products, scales), self.first_column, None)
        return self._scaled

    def shared_adjoint(self, y: np.ndarray) -> np.ndarray:
        """Return A^H y (K,). Every processor asks with the same residual, so one product serves all."""
        if self._last is None or not np.array_equal(y, self._last[0]):
            self._last = y.copy(), self.products.adjoint(y)
        return self._last[1]


@dataclass(frozen=True)
class MatrixFree:
    """One processor's `part` of the columns of a source."""

    source: Source
    part: slice

    @property
    def width(self) -> int:
        """The number K_p of its columns."""
        return int(self.part.stop - self.part.start)

    def share_of_row_norms(self) -> np.ndarray:
        """Return this processor's share (N,) of the estimated squared row norms.

        Only the sum over processors is used, so those who share a source take shares in proportion to their widths.
        """
        return np.asarray(self.source.row_norms * (self.width / self.source.products.columns))

    def with_rows_scaled(self, scales: np.ndarray) -> "MatrixFree":
        """Return the same columns of diag(scales) A."""
        return replace(self, source=self.source.with_rows_scaled(scales))


def sources(blocks: Iterable[object]) -> list[Source]:
    """Return the operators behind these blocks, each once."""
    return list(dict.fromkeys(each.source for each in blocks if isinstance(each, MatrixFree)))


class MatrixFreeBlock(Block):
    """A block that is known only by its products. It has no `matrix`, so methods that need columns are refused."""

    def __init__(self, given: MatrixFree, first_column: int, centred: bool) -> None:
        self._source, self._part, self._products = given.source, given.part, given.source.products
        self.rows, self.columns, self.dtype = self._products.rows, given.width, self._products.dtype
        self.first_column, self.centred = first_column, centred
        self._is_whole = self.columns == self._products.columns

    @cached_property
    def means(self) -> np.ndarray:
        return self._source.survey.means[self._part] if self.centred else np.zeros(self.columns, self.dtype)

    def _squared_norms(self) -> np.ndarray:
        survey = self._source.estimate if self._source.is_estimated(self.centred) else self._source.survey
        return np.array((survey.centred if self.centred else survey.norms)[self._part])

    def apply(self, x: np.ndarray) -> np.ndarray:
        if not x.any():
            return np.zeros(self.rows, np.result_type(x, self.dtype))
        whole = x
        if not self._is_whole:
            whole = np.zeros(self._products.columns, x.dtype)
            whole[self._part] = x
        product = self._products.apply(whole)
        return product - product.mean() if self.centred else product

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        y = residual - residual.mean() if self.centred else residual
        return self._products.adjoint(y) if self._is_whole else self._source.shared_adjoint(y)[self._part].copy()
