"""Energy efficiency in MIMO interference channels, with or without minimum rates."""

from dataclasses import dataclass

import numpy as np

from distspca.core.options import called_with
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.ee.options import Options
from distspca.ee.run import run
from distspca.mimo.keywords import Caller, Matrices
from distspca.mimo.scenarios import hexagonal_channels, urban_drop

__all__ = ["EfficiencyResult", "hexagonal_channels", "solve", "urban_drop"]


class EfficiencyResult(Result):
    """What `solve` returns. `objective` is in nats/J/Hz, or bits/J/Hz.

    Attributes
    ----------
    Q : complex ndarray, shape (K, tx, tx)
        The transmit covariances, in watts. A list of matrices where antenna counts differ.
    rates : ndarray, shape (K,)
        r_k, in nats/s/Hz or bits/s/Hz.
    powers, drawn : ndarray, shape (K,)
        The transmit powers tr Q_k, and the powers drawn p_k, in watts.
    efficiencies : ndarray, shape (K,)
        r_k / p_k.
    traffic : Traffic
        The messages, bytes and rounds. None for ``method="slbm"``, which is not a protocol.
    """

    Q: np.ndarray | list[np.ndarray]
    rates: np.ndarray
    powers: np.ndarray
    drawn: np.ndarray
    efficiencies: np.ndarray


@dataclass(frozen=True)
class _Arguments(Caller, Options):
    H: Matrices


@called_with(_Arguments)
def solve(arguments: _Arguments) -> EfficiencyResult:
    """Maximise the energy efficiency of a MIMO interference channel (Yang et al., Algorithms 1 to 4).

    The objective is sum_k w_k r_k / sum_k p_k ("gee") or sum_k w_k r_k / p_k ("see"), where::

        r_k = log det(I + R_k^-1 H_kk Q_k H_kk^H),   R_k = noise_k I + sum_{j != k} H_kj Q_j H_kj^H
        p_k = circuit_power_k + rho_k tr Q_k + g_k(r_k)

    subject to Q_k >= 0, tr Q_k <= power_k and r_k >= min_rate_k. The answer is a stationary point.

    Parameters
    ----------
    H : complex array_like, shape (K, K, rx, tx)
        ``H[k][j]`` goes from base station j to user k. K lists of K matrices where antenna counts differ.
    {options}

    Returns
    -------
    EfficiencyResult
        With `Q`, `rates`, `powers`, `drawn` and `efficiencies`. Every rank of `comm` gets it.

    Notes
    -----
    Powers, `rho`, `rate_cost`, `min_rate` and `weights` are one value for all cells, or one for each.
    `rate_cost` may also be a function g of the rate, a tuple (g, derivative), or a list of those.

    Examples
    --------
    >>> from distspca import ee
    >>> result = ee.solve(ee.hexagonal_channels(cells=3), objective="see", min_rate=1, flow="per-bs")
    >>> result.status, result.rates.shape
    ('converged', (3,))
    """
    session = Session.of_caller(arguments.comm, arguments.callback)
    return session.share(run(arguments.H, arguments, session), EfficiencyResult)
