"""The last check before a verdict: the returned point is allowed, and gives the rates that were reported.

It runs after the protocol, on the rank that reports, from the input and the solution alone. So it sends nothing.
"""

from collections.abc import Iterable

import numpy as np

from distspca.core.result import Result

_ROUNDING = 1e-8  # by this share of a budget a power may be outside its limits
_RATE_ERROR = 1e-4  # by this share of the largest rate a reported one may be off
_FLOOR_ERROR = 1e-6  # by this share a rate may be below its floor


def as_change(residual: float) -> float:
    """Put a first-order residual on the scale of a change, which is of second order.

    Within tol then means a residual within 10 sqrt(tol).
    """
    return float(np.square(residual / 10))


def covariance_fault(covariances: Iterable[np.ndarray], budgets: np.ndarray, serving: np.ndarray) -> str | None:
    """Return what is wrong with these covariances, if anything.

    Q[k], a matrix or one for each carrier, draws on `budgets[serving[k]]`.
    """
    spent = np.zeros(len(budgets))
    for k, (covariance, station) in enumerate(zip(covariances, serving)):
        if not np.isfinite(covariance).all():
            return f"Q[{k}] is not finite"
        if np.linalg.eigvalsh(covariance).min() < -_ROUNDING * budgets[station]:
            return f"Q[{k}] is not positive semidefinite"
        spent[station] += np.einsum("...ii", covariance).real.sum()
        if spent[station] > (1 + _ROUNDING) * budgets[station]:
            return f"Q[{k}] exceeds the power budget"
    return None


def power_fault(powers: np.ndarray, least: np.ndarray | float, most: np.ndarray | float) -> str | None:
    """Return what is wrong with these powers, if any is outside its limits."""
    is_allowed = (powers >= least - _ROUNDING * most) & (powers <= (1 + _ROUNDING) * most)
    return None if is_allowed.all() else "a power is outside its limits"


def rate_fault(reported: np.ndarray, true: np.ndarray, snr: float, floors: np.ndarray | float = 0.0) -> str | None:
    """Return what is wrong with the reported rates, in nats, if anything.

    Beside a received power of `snr` the noise, and so a rate, is known to fewer digits.
    """
    rounding = 1e-14 * snr
    if not (abs(reported - true) <= _RATE_ERROR * true.max() + rounding).all():
        return "it does not give the rates that were computed"
    return "it misses a minimum rate" if is_short(true + rounding, floors).any() else None


def is_short(rates: np.ndarray, floors: np.ndarray | float) -> np.ndarray:
    """Return for each rate whether it misses its floor by more than rounding would explain."""
    return np.asarray(rates < (1 - _FLOOR_ERROR) * floors)


def overrule(result: Result, fault: str | None) -> None:
    """Record a fault in a result, if there is one, and withdraw its claim to have converged."""
    if fault is not None:
        result.details["fault"] = fault
        result.status = "stalled" if result.status == "converged" else result.status
        result.message = (
            f"Not converged: the returned point fails its check, as {fault}. "
            "Rounding can do that; check the units of the channels, the power and the noise."
        )
