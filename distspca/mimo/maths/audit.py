"""The last check before a verdict: the returned point is allowed, and gives the rates that were reported.

It runs after the protocol, on the rank that reports, from the input and the solution alone. So it sends nothing.
"""

from collections.abc import Iterable

import numpy as np

from distspca.core.result import Result

_ROUNDING, _RATE_ERROR = 1e-8, 1e-4


def as_change(residual: float) -> float:
    """A first-order residual on the scale of a change, which is of second order: within tol means 10 sqrt(tol)."""
    return float(np.square(residual / 10))


def covariance_fault(covariances: Iterable[np.ndarray], budgets: np.ndarray, serving: np.ndarray) -> str | None:
    """Q[k], a matrix or one for each carrier, draws on `budgets[serving[k]]`."""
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
    is_allowed = (powers >= least - _ROUNDING * most) & (powers <= (1 + _ROUNDING) * most)
    return None if is_allowed.all() else "a power is outside its limits"


def rate_fault(reported: np.ndarray, true: np.ndarray, snr: float, floors: np.ndarray | float = 0.0) -> str | None:
    """Rates in nats. Beside a received power of `snr` the noise, and so a rate, is known to fewer digits."""
    rounding = 1e-14 * snr
    if not (abs(reported - true) <= _RATE_ERROR * true.max() + rounding).all():
        return "it does not give the rates that were computed"
    return "it misses a minimum rate" if (true < (1 - 1e-6) * floors - rounding).any() else None


def overrule(result: Result, fault: str | None) -> None:
    if fault is not None:
        result.details["fault"] = fault
        result.status = "stalled" if result.status == "converged" else result.status
        result.message = (
            f"Not converged: the returned point fails its check, as {fault}. "
            "Rounding can do that; check the units of the channels, the power and the noise."
        )
