"""Energy-efficient power control in the massive-MIMO uplink."""

from typing import Any

from distspca.core.monitor import Callback
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.mimo.options import check_keywords
from distspca.uplink.model import random_gains
from distspca.uplink.run import Settings, run

__all__ = ["random_gains", "solve"]


def solve(w: Any, phi: Any, *, comm: Any = None, callback: Callback | None = None, **options: Any) -> Result:
    """Maximise sum r_k / (circuit_power + sum p_k) over min_power <= p_k <= power.

    r_k = log(1 + w_kk p_k / (noise_k + phi_k p_k + sum_{j != k} w_kj p_j)), for w of shape (K, K) and phi of length K.
    Options, powers in watts: power=0.01, min_power=1e-4, circuit_power=0.01, noise=1, unit="nats", method="spca" or
    "slbm", flow="cran", "per-bs" or "relay", tol=1e-10, max_iter=10000. The result has `p` and `rates`.
    """
    check_keywords(options, Settings)
    session = Session.of_caller(comm, callback)
    return session.share(run(w, phi, Settings(**options), session))
