"""Weighted sum rate in MIMO and multi-carrier interference channels."""

from dataclasses import dataclass

import numpy as np

from distspca.core.options import called_with
from distspca.core.result import Result
from distspca.mimo.call import CellularArguments, solve_call
from distspca.mimo.model.scenarios import multicarrier_gains, symmetric_channels
from distspca.mimo.rules import BaseStation, without_prices
from distspca.net.ledger.traffic import Traffic
from distspca.sumrate.options import Options
from distspca.sumrate.run import run

__all__ = ["BaseStation", "SumRateResult", "multicarrier_gains", "solve", "symmetric_channels", "without_prices"]


class SumRateResult(Result):
    """What `solve` returns. `objective` and `rates` are in nats/s/Hz, or bits/s/Hz; with a `bandwidth`, per second.

    With several carriers a rate is the sum over them, and so is per hertz of one carrier.

    Over draws, every array gains a first axis of draws. `objective` is then their mean, `iterations` and `traffic`
    their sums, and ``details["draws"]`` has means with 95% confidence intervals and the draws that did not converge.

    Attributes
    ----------
    Q : complex ndarray, shape (users, tx, tx)
        For MIMO channels only: the transmit covariances, in watts. A list of matrices where antenna counts differ.
    V : complex ndarray, shape (users, tx, streams)
        The precoders, with Q = V V^H. With carriers, `Q` and `V` have them as a second axis.
    serving : int ndarray, shape (users,)
        Each user's base station, from 0.
    p : ndarray, shape (users, carriers)
        For multi-carrier gains only: the power on each carrier, in watts.
    rates : ndarray, shape (users,)
        Each user's rate.
    powers : ndarray, shape (base stations,)
        Each transmitter's total power, in watts.
    traffic : Traffic
        The messages, bytes and rounds.
    """

    Q: np.ndarray | list[np.ndarray]
    V: np.ndarray | list[np.ndarray]
    serving: np.ndarray
    p: np.ndarray
    rates: np.ndarray
    powers: np.ndarray
    traffic: Traffic


@dataclass(frozen=True)
class _Arguments(CellularArguments, Options):
    """The keywords of `solve`."""


@called_with(_Arguments)
def solve(arguments: _Arguments) -> SumRateResult:
    """Maximise the weighted sum rate of an interference channel, by pricing (Scutari et al.) or by a baseline.

    The objective is sum_k w_k r_k, within each transmitter's power budget. With antennas, or with carriers n::

        r_k = log det(I + R_k^-1 H_kk Q_k H_kk^H),   R_k = noise_k I + sum_{j != k} H_kj Q_j H_kj^H
        r_k = sum_n log(1 + gains_kkn p_kn / (noise_k + sum_{j != k} gains_kjn p_jn))

    Parameters
    ----------
    H : complex array_like, shape (users, base stations, rx, tx), optional
        ``H[k][j]`` goes from transmitter j to receiver k. Lists of matrices where antenna counts differ.
        A fifth axis holds carriers, which share each budget.
    gains : array_like, shape (users, base stations, carriers), optional
        In place of `H`: the power gains |h|^2 of single-antenna links.
    {options}

    Returns
    -------
    SumRateResult
        With `Q` and `V`, or `p`; `serving`, `rates` and `powers`. Every rank of `comm` gets it.
        Each of its ``details["notes"]`` is also raised as a warning.

    Notes
    -----
    With `bits` under flow "cran" the central unit solves for the channels that it has decoded, and `certificate` and
    "converged" are of those. `objective` and `rates` are always those of the returned point on the true channels.
    `method` may also be a power rule: a function that is given a `BaseStation`, and returns its new `Q` or `p`.

    Examples
    --------
    >>> from distspca import sumrate
    >>> result = sumrate.solve(gains=sumrate.multicarrier_gains(users=3, carriers=8), flow="relay")
    >>> result.status, result.p.shape
    ('converged', (3, 8))
    """
    return solve_call(arguments, run, SumRateResult, takes_gains=True)
