"""How the augmented Lagrangian's mu = 1/c changes, how tightly each LASSO is solved, and when to give up.

A `ratio` is mu as a share of max |A^H b|. The paper caps c at 100, which suits only its own data's scale.
"""

from math import inf

from distspca.core.result import Status
from distspca.protocol import State, stored

FIRST_RATIO = 0.1
_USUAL_RATIO = 1e-3  # mu is halved down to here; a smaller one makes each LASSO harder
_LEAST_RATIO = 1e-10  # and down to here while the infeasibility falls slowly
_INNER_SHARE = 0.1  # a LASSO's tolerance, as a share of the infeasibility or of the run's tolerance
_LOOSEST, _TIGHTEST = 1e-3, 1e-12  # bounds on that tolerance; double precision resolves no smaller gap
_PATIENCE = 5  # iterations without progress that end the run
_NO_PROGRESS = 0.999  # an infeasibility above this share of the last one has not fallen
_EXACT_FIT = 1e-12  # an infeasibility that stays below this is rounding, whatever the tolerance

# For products in single precision:
_LEAST_RATIO_IN_EPS = 100  # the multiplier then still has two digits
_ROUNDING_IN_EPS = 16  # an infeasibility up to this is the rounding of A x
_CLEAR_GAIN = 0.9  # a certificate below this share of the best so far has fallen by more than rounding


class Schedule(State):
    """The rules for products in double precision. `tol` is the run's tolerance, and `eps` the products' precision."""

    tol: float
    eps: float
    idle: int = stored("idle", default=0)  # iterations in a row without progress
    seems_infeasible: bool = stored("seems_infeasible", default=False)

    @property
    def least_ratio(self) -> float:
        """The ratio below which mu is not halved again."""
        return _LEAST_RATIO

    def inner_tol(self, infeasibility: float, ratio: float) -> float:
        """Return the relative duality gap to which the next LASSO is solved."""
        return max(_INNER_SHARE * self.tol, min(_LOOSEST, _INNER_SHARE * infeasibility), _TIGHTEST)

    def next_factor(self, ratio: float, infeasibility: float, last: float, certificate: float) -> float:
        """Note an iteration, and return by what to multiply mu. `last` is the infeasibility of the one before."""
        factor = self._shrinking(ratio, infeasibility, last)
        self.seems_infeasible = self._is_slow(infeasibility, last) and infeasibility > _EXACT_FIT
        self.idle = self.idle + 1 if factor == 1 and infeasibility > _NO_PROGRESS * last else 0
        return factor

    def is_feasible_to_rounding(self, infeasibility: float) -> bool:
        """Return whether a run that later stalls should fall back on this iterate."""
        return False

    def verdict(self) -> Status | None:
        """Return why to give up, or None while the iterations make progress."""
        if self.idle < _PATIENCE:
            return None
        return "infeasible" if self.seems_infeasible else "stalled"

    def _shrinking(self, ratio: float, infeasibility: float, last: float) -> float:
        return 0.5 if ratio > (self.least_ratio if self._is_slow(infeasibility, last) else _USUAL_RATIO) else 1.0

    def _is_slow(self, infeasibility: float, last: float) -> bool:
        return infeasibility > max(last / 2, self.tol)


class CoarseSchedule(Schedule):
    """The rules for products in single precision.

    Those err by eps |b|, so the multiplier, residual / mu, errs by eps / ratio, and no gap closes below that.
    So once x is feasible to rounding, mu grows again for as long as that error is the larger.
    """

    least_certificate: float = stored("least_certificate", default=inf)
    was_feasible: bool = stored("was_feasible", default=False)

    @property
    def least_ratio(self) -> float:
        return _LEAST_RATIO_IN_EPS * self.eps

    def inner_tol(self, infeasibility: float, ratio: float) -> float:
        return max(super().inner_tol(infeasibility, ratio), self.eps / ratio)

    def is_feasible_to_rounding(self, infeasibility: float) -> bool:
        return infeasibility <= _ROUNDING_IN_EPS * self.eps

    def next_factor(self, ratio: float, infeasibility: float, last: float, certificate: float) -> float:
        self.was_feasible |= self.is_feasible_to_rounding(infeasibility)
        if not self.was_feasible:
            factor = self._shrinking(ratio, infeasibility, last)
        elif self.eps / ratio > infeasibility:
            factor = min(2.0, FIRST_RATIO / ratio)
        else:
            factor = 1.0
        self.seems_infeasible = infeasibility > self.eps**0.5 and not self.was_feasible
        # Rounding makes the certificate rise and fall, so progress is held against the best so far.
        gains = factor != 1 or certificate < _CLEAR_GAIN * self.least_certificate
        self.idle, self.least_certificate = 0 if gains else self.idle + 1, min(self.least_certificate, certificate)
        return factor
