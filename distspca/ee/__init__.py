"""Energy efficiency in MIMO interference channels, with or without minimum rates."""

from typing import Any

from distspca.core.monitor import Callback
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.ee.run import Settings, run
from distspca.mimo.options import check_keywords
from distspca.mimo.scenarios import hexagonal_channels

__all__ = ["hexagonal_channels", "solve"]


def solve(H: Any, *, comm: Any = None, callback: Callback | None = None, **options: Any) -> Result:
    """Maximise sum w_k r_k / sum p_k ("gee") or sum w_k r_k / p_k ("see"), p_k = circuit_power + rho tr Q_k + g(r_k).

    H is (K, K, rx, tx), or K lists of K matrices where antenna counts differ; H[k][j] goes from base station j to
    user k. Options, each one number or one for each cell where that makes sense:

    objective="gee", power=80, noise=1, circuit_power=16, rho=2.6, weights=1, unit="nats"
    rate_cost=0: C for g = C r^2; or a function g, a tuple (g, derivative), or a list of those
    min_rate=0, qos_method="prices" or "dual"
    method="spca", "one-round" or "slbm"; flow="cran", "per-bs" or "relay"
    tol=1e-9, max_iter=10000, Q0=None

    With `comm`, all its ranks call this and share the nodes. The result has `Q`, `rates`, `powers` (tr Q_k), `drawn`
    (p_k) and `efficiencies`.
    """
    check_keywords(options, Settings)
    session = Session.of_caller(comm, callback)
    return session.share(run(H, Settings(**options), session))
