"""Sum capacity of the MIMO broadcast channel."""

from typing import Any

from distspca.bc.maths import random_channels
from distspca.bc.protocol import Settings, run
from distspca.core.monitor import Callback
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.mimo.options import check_keywords

__all__ = ["random_channels", "solve"]


def solve(H: Any, *, comm: Any = None, callback: Callback | None = None, **options: Any) -> Result:
    """Maximise log det(I + sum H_k Q_k H_k^H / noise_k) over Q_k >= 0 with sum tr Q_k <= power.

    H is (K, base station antennas, user antennas), or a list of K matrices. Options: power=10, noise=1, unit="nats",
    step="exact" ("constant" is 1/K), tol=1e-6 on the duality gap over the rate, max_iter=10000.
    The result has the dual uplink's `Q`, and their traces as `powers`.
    """
    check_keywords(options, Settings)
    session = Session.of_caller(comm, callback)
    return session.share(run(H, Settings(**options), session))
