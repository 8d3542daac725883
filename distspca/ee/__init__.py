"""Energy efficiency in MIMO interference channels, with or without minimum rates."""

from dataclasses import dataclass

import numpy as np

from distspca.core.options import called_with
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.ee.options import Options
from distspca.ee.refusals import can_resume
from distspca.ee.rules import BaseStation
from distspca.ee.run import run
from distspca.mimo.call import CellularArguments, solve_call
from distspca.mimo.keywords import Matrices
from distspca.mimo.model.scenarios import hexagonal_channels, urban_drop
from distspca.mimo.rules import without_prices

__all__ = ["BaseStation", "EfficiencyResult", "hexagonal_channels", "solve", "urban_drop", "without_prices"]


class EfficiencyResult(Result):
    """What `solve` returns. `objective` is in nats/J/Hz, or bits/J/Hz; with a `bandwidth`, in nats/J or bits/J.

    With several carriers a rate is the sum over them, and so is per hertz of one carrier.

    Over draws, every array gains a first axis of draws. `objective` is then their mean, `iterations` and `traffic`
    their sums, and ``details["draws"]`` has means with 95% confidence intervals and the draws that did not converge.

    Attributes
    ----------
    Q : complex ndarray, shape (users, tx, tx)
        The transmit covariances, in watts. A list of matrices where antenna counts differ.
    V : complex ndarray, shape (users, tx, streams)
        The precoders, with Q = V V^H. With carriers, `Q` and `V` have them as a second axis.
    serving : int ndarray, shape (users,)
        Each user's base station, from 0.
    rates : ndarray, shape (users,)
        r_k, in nats/s/Hz or bits/s/Hz; with a `bandwidth`, in nats/s or bits/s.
    powers, drawn : ndarray, shape (base stations,)
        The transmit powers, and the powers drawn, in watts.
    efficiencies : ndarray, shape (base stations,)
        Each cell's sum rate over the power that it draws.
    traffic : Traffic
        The messages, bytes and rounds. None for ``method="slbm"``, which is not a protocol.
    """

    Q: np.ndarray | list[np.ndarray]
    V: np.ndarray | list[np.ndarray]
    serving: np.ndarray
    rates: np.ndarray
    powers: np.ndarray
    drawn: np.ndarray
    efficiencies: np.ndarray


@dataclass(frozen=True)
class _Arguments(CellularArguments, Options):
    """The keywords of `solve`."""


@called_with(_Arguments)
def solve(arguments: _Arguments) -> EfficiencyResult:
    """Maximise the energy efficiency of a MIMO interference channel (Yang et al., Algorithms 1 to 4).

    The objective is sum_k w_k r_k / sum_k p_k ("gee") or sum_k w_k r_k / p_k ("see"), where::

        r_k = log det(I + R_k^-1 H_kk Q_k H_kk^H),   R_k = noise_k I + sum_{j != k} H_kj Q_j H_kj^H
        p_k = circuit_power_k + rho_k tr Q_k + g_k(r_k)

    subject to Q_k >= 0, tr Q_k <= power_k and r_k >= min_rate_k. The answer is a stationary point.
    A base station with several users has one budget and one p for them all.

    Parameters
    ----------
    H : complex array_like, shape (users, base stations, rx, tx)
        ``H[k][j]`` goes from base station j to user k. Lists of matrices where antenna counts differ.
        A fifth axis holds carriers, which share each budget.
    gains : array_like, shape (users, base stations, carriers), optional
        In place of `H`: the power gains |h|^2 of single-antenna links.
    {options}

    Returns
    -------
    EfficiencyResult
        With `Q`, `V`, `serving`, `rates`, `powers`, `drawn` and `efficiencies`. Every rank of `comm` gets it.

    Notes
    -----
    With `bits` under flow "cran" the central unit solves for the channels that it has decoded, and `certificate` and
    "converged" are of those. `objective` and `rates` are always those of the returned point on the true channels.
    Powers, `rho`, `rate_cost`, `min_rate` and `weights` are one value for all, or one for each.
    Each of ``details["notes"]`` is also raised as a warning.
    `method` may also be a power rule: a function that is given a `BaseStation`, and returns its new covariances.
    `rate_cost` may also be a function g of the rate, a tuple (g, derivative), or a list of those.

    Examples
    --------
    >>> from distspca import ee
    >>> result = ee.solve(ee.hexagonal_channels(cells=3), objective="see", min_rate=1, flow="per-bs")
    >>> result.status, result.rates.shape
    ('converged', (3,))
    """

    def run_draw(channels: Matrices, are_gains: bool, options: _Arguments, session: Session) -> Result | None:
        return run(channels, options, session)

    costs, is_resumable = arguments.rate_cost, can_resume(arguments.method)
    return solve_call(
        arguments, run_draw, EfficiencyResult, takes_gains=False, functions=costs, can_resume=is_resumable
    )
