"""Energy-efficient power control in the massive-MIMO uplink."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.notes import add_notes, warn_of_notes
from distspca.core.options import called_with
from distspca.core.result import Result
from distspca.io.resuming import save_call_in
from distspca.mimo.keywords import Caller
from distspca.mimo.model.attachment import pairing_notes
from distspca.uplink.model import random_gains
from distspca.uplink.options import Options
from distspca.uplink.run import run

__all__ = ["UplinkResult", "random_gains", "solve"]


class UplinkResult(Result):
    """What `solve` returns. `objective` is in nats/J/Hz, or bits/J/Hz.

    Attributes
    ----------
    p : ndarray, shape (K,)
        Each user's transmit power, in watts.
    rates : ndarray, shape (K,)
        In nats/s/Hz, or bits/s/Hz.
    traffic : Traffic
        The messages, bytes and rounds. None for ``method="slbm"``, which is not a protocol.
    """

    p: np.ndarray
    rates: np.ndarray


@dataclass(frozen=True)
class _Arguments(Caller, Options):
    w: ArrayLike
    phi: ArrayLike


@called_with(_Arguments)
def solve(arguments: _Arguments) -> UplinkResult:
    """Choose the users' powers for the best energy efficiency of a massive-MIMO uplink (Yang and Pesavento).

    The objective is sum_k r_k / (circuit_power + sum_k p_k), over min_power_k <= p_k <= power_k, where::

        r_k = log(1 + w_kk p_k / (noise_k + phi_k p_k + sum_{j != k} w_kj p_j))

    Parameters
    ----------
    w : array_like, shape (K, K)
        ``w[k, j]`` is the power gain from user j to base station k.
    phi : array_like, shape (K,)
        The power gain with which each user disturbs itself, through hardware impairments.
    {options}

    Returns
    -------
    UplinkResult
        With `p` and `rates`. Every rank of `comm` gets it.
        Each of its ``details["notes"]`` is also raised as a warning.

    Notes
    -----
    With `bits` under flow "cran" the central unit solves for the gains that it has decoded, and `status` and
    `certificate` are of those. `objective` and `rates` are always those of the returned powers on the true gains.

    Examples
    --------
    >>> from distspca import uplink
    >>> result = uplink.solve(*uplink.random_gains(users=3), flow="per-bs")
    >>> result.status, result.p.shape
    ('converged', (3,))
    """
    session = arguments.session()
    save_call_in(arguments.checkpoint, arguments.checkpoint_every, session, [arguments.w, arguments.phi])
    with session:
        result = session.share(run(arguments.w, arguments.phi, arguments, session), UplinkResult)
    add_notes(result, pairing_notes(checks.finite("w", arguments.w)))
    warn_of_notes(result)
    return result
