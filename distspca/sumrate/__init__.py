"""Weighted sum rate in MIMO and multi-carrier interference channels."""

from typing import Any

from distspca.core.monitor import Callback
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.mimo.options import check_keywords
from distspca.mimo.scenarios import multicarrier_gains, symmetric_channels
from distspca.sumrate.run import Settings, run

__all__ = ["multicarrier_gains", "solve", "symmetric_channels"]


def solve(
    H: Any = None, *, gains: Any = None, comm: Any = None, callback: Callback | None = None, **options: Any
) -> Result:
    """Maximise sum w_k r_k within each transmitter's power budget.

    Give MIMO channels H, as for `distspca.ee.solve`, or power `gains` of shape (K, K, carriers). Options:

    method="sjbr", "wmmse", "mdp", "gradient"; for gains also "dc", "scale", "scale-one-step"
    power=10**0.3, noise=1, weights=1, unit="nats", flow="cran", "per-bs" or "relay"
    mask=None: for gains, the most power on a carrier
    step="diminishing", or another rule; proximal=None: the weight tau of |X - Q|^2 / 2
    tol=1e-8, on the change of the sum rate; max_iter=100000
    stop="stationary": the KKT residual must be within 10 sqrt(tol) of the objective too; "change" is the paper's test

    The result has `Q` or `p`, `rates` and `powers`.
    """
    check_keywords(options, Settings, "H", "gains")
    if (H is None) == (gains is None):
        raise InputError("give either MIMO channels H or multi-carrier gains")
    if getattr(H, "ndim", None) == 3 and H.dtype.kind != "c":
        H, gains = None, H
    session = Session.of_caller(comm, callback)
    return session.share(run(H, gains, Settings(**options), session))
