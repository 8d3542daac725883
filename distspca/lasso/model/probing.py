"""What a few seeded products tell of an operator: its norms, its means, and whether its adjoint is right.

For a standard Gaussian z, |a_k^H z|^2 has mean |a_k|^2. The mean of m of them is |a_k|^2 chi^2_m / m, or closer
if a_k is complex. So each column has the same relative error, whatever its scale, and a zero column gives zero.
"""

from typing import NamedTuple

import numpy as np

from distspca.errors import InputError
from distspca.lasso.model.centring import CONSTANT
from distspca.lasso.model.products import Products

PROBES = 32  # they estimate a norm to about 12%
SLACK = 16.0  # chi^2_32 / 32 is outside (1 / SLACK, SLACK) with probability below 1e-12
CHECKING_PROBES = 8  # enough to catch a gross error in norms that the user gives
_PLAUSIBLE = 1e-4, 12.0  # chi^2_8 / 8 is outside these with probability below 1e-14
_NOISE = 1e-4  # a column whose products keep fewer than two digits is rounding, as an FFT leaves of a zero column
_SEED = 0x5354454C41  # not a seed from which a user would draw A


class Survey(NamedTuple):
    """What the probes tell of K columns. `norms` are squared, and `centred` are those after removing `means`."""

    means: np.ndarray
    norms: np.ndarray
    centred: np.ndarray
    error: float  # of a product, relatively, as the dot test shows it


def survey(A: Products, probes: int) -> Survey:
    """Estimate the column norms and test the adjoint, in `probes` + 4 products with A^H and one with A.

    The means are exact.
    """
    random = np.random.default_rng([_SEED, 0])
    sums = A.adjoint(np.ones(A.rows))
    norms, centred = np.zeros((2, A.columns))
    # Two mixtures of the probes are multiplied too. What they miss of linearity is each column's rounding.
    mixed = np.zeros((2, A.rows))
    expected: np.ndarray = np.zeros((2, A.columns), A.dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        for shares in random.standard_normal((probes, 2, 1)) / probes**0.5:
            probe = random.standard_normal(A.rows)
            offset = probe.mean()
            product = A.adjoint(probe - offset)
            centred += abs(product) ** 2 / probes
            norms += abs(product + offset * sums) ** 2 / probes
            mixed += shares * (probe - offset)
            expected += shares * product
        noise = np.mean([abs(A.adjoint(y) - product) ** 2 for y, product in zip(mixed, expected)], axis=0)
    for column in np.flatnonzero(~np.isfinite(norms))[:1].tolist():
        raise InputError(f"column {column} of {A.name} is too large to square; rescale the data")
    is_seen = norms * _NOISE > noise
    sizes = np.where(is_seen, np.sqrt(norms) + np.sqrt(noise) / A.eps, norms.max() ** 0.5 or 1.0)
    error = _test_adjoint(A, sizes, random)
    means = sums.conj() / A.rows
    norms[~is_seen] = 0
    centred[(centred * _NOISE <= noise) | (centred <= A.rows * abs(CONSTANT * means) ** 2) | ~is_seen] = 0
    return Survey(means, norms, centred, error)


def _test_adjoint(A: Products, sizes: np.ndarray, random: np.random.Generator) -> float:
    """Return the relative error of the dot test, or raise InputError if the adjoint is wrong.

    x is divided by the columns' `sizes`, so that a fault in a short column counts as much as any.
    """
    x = _gaussian(random, A.columns, A.dtype) / sizes
    y = _gaussian(random, A.rows, A.dtype)
    forward, backward = y.conj() * A.apply(x), A.adjoint(y).conj() * x
    size = float(np.linalg.norm(forward) + np.linalg.norm(backward))
    error = float(abs(forward.sum() - backward.sum())) / (size or 1.0)
    if error > A.eps**0.5:
        raise InputError(
            f"rmatvec of {A.name} is not the adjoint of its matvec: in a dot test y^H (A x) = {forward.sum():.9g}, "
            f"but (A^H y)^H x = {backward.sum():.9g}; check its scale, its conjugation and its dtype"
        )
    return error


def _gaussian(random: np.random.Generator, length: int, dtype: np.dtype) -> np.ndarray:
    return random.standard_normal(length * dtype.itemsize // 8).view(dtype)


def evened(estimates: np.ndarray) -> np.ndarray:
    """Return the estimates (K,), with the low ones raised to the mean if all columns may be about equally long.

    A transform's columns are, and its few low estimates would cost most of the iterations. No estimate is 4 times too
    high, so up to 4 times more stays within `SLACK`.
    """
    shares = estimates[estimates > 0] / (estimates.max() or 1.0)
    if not shares.size or shares.var() > 2 * (2 / PROBES) * shares.mean() ** 2:  # twice the variance of chi^2_m / m
        return estimates
    return np.asarray(np.clip(shares.mean() * estimates.max(), estimates, SLACK**0.5 * estimates))


def contradicted(claimed: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the columns whose squared norms cannot be those `claimed`, if `CHECKING_PROBES` gave those `seen`."""
    return np.flatnonzero((seen > 0) & ((seen < _PLAUSIBLE[0] * claimed) | (seen > _PLAUSIBLE[1] * claimed)))


def fingerprint(A: Products) -> list[int]:
    """Return a few whole numbers by which a checkpoint knows the operator, from two products with it.

    They keep two thirds of the products' digits, so that other rounding, on another machine, does not change them.
    """
    random = np.random.default_rng([_SEED, 2])
    numbers = [A.rows, A.columns]
    for _ in range(2):
        product = A.apply(random.standard_normal(A.columns)).view(float)
        exponent = int(np.frexp(abs(product).max())[1])
        projection = random.standard_normal(len(product)) @ np.ldexp(product, -exponent) / len(product) ** 0.5
        numbers += [exponent, round(projection / A.eps ** (2 / 3))]
    return numbers


def row_norms(A: Products, first_column: int) -> np.ndarray:
    """Return estimates (N,) of the squared row norms, from `PROBES` products with A."""
    random = np.random.default_rng([_SEED, 1, first_column])
    norms = np.zeros(A.rows)
    with np.errstate(over="ignore"):
        for _ in range(PROBES):
            norms += abs(A.apply(random.standard_normal(A.columns))) ** 2 / PROBES
    return norms
