"""LASSO on fewer than 64 bits: the codec of each field, error feedback, and tests for too much coding error."""

from collections.abc import Callable

import numpy as np

from distspca.lasso.model.certificate import Sums
from distspca.lasso.model.problem import Problem
from distspca.lasso.protocols.peak import ROUGH_BITS
from distspca.net.codecs.reals import EXACT
from distspca.net.codecs.small import Indices, Short
from distspca.net.codecs.streams import MakeCodec
from distspca.net.codecs.vectors import Differential, Precision, Rounded
from distspca.protocol import State, stored

Codecs = dict[str, MakeCodec]
# The gap is what is left when these cancel, so they keep all their digits.
_EXACT_SUMS = tuple(Sums._fields.index(name) for name in ("peak", "penalty", "alignment", "ridge", "conjugate"))
# In `working-set` the columns are most of the bytes, and coarse vectors would only cost rounds.
_FINER_THAN_COLUMNS = 3
_GROWTH = 10  # the move is not monotone even in float64, so a small growth means nothing


def common(problem: Problem, precision: Precision) -> Codecs:
    """Return the codecs that the protocols share. The processors learn the precision from each residual."""
    return {
        "rough": lambda peer: Rounded(Precision(ROUGH_BITS)),
        "residual": lambda peer: Differential(precision, follows=True),
        "product": lambda peer: Rounded(precision, is_sparse=problem.is_sparse),
        "number": lambda peer: Short(),
        "sums": lambda peer: Short(_EXACT_SUMS),
        "solution": lambda peer: Rounded(Precision(EXACT)),
    }


def for_fig5(problem: Problem, precision: Precision, norms_of: Callable[[int], np.ndarray]) -> Codecs:
    """Return the codecs of Fig. 5. `norms_of(p)` gives the squared norms (K_p,) of the columns of A_p.

    Entry k of a K-vector is coded as though column k had unit length, or short columns would be lost in the error.
    """

    def lengths(processor: int) -> np.ndarray:
        norms = norms_of(processor)
        return np.repeat(np.sqrt(np.where(norms > 0, norms, 1)), 2 if problem.is_complex else 1)

    return common(problem, precision) | {
        "gradient": lambda processor: Differential(precision, units=lengths(processor)),
        "direction": lambda processor: Differential(precision, units=1 / lengths(processor), keeps_zeros=True),
        "product": lambda peer: Differential(precision, is_sparse=problem.is_sparse),
        "column": lambda peer: Rounded(precision, is_sparse=problem.is_sparse),
        "gram": lambda peer: Rounded(precision),
    }


def for_working_set(problem: Problem, precision: Precision) -> Codecs:
    """Return the codecs of `working-set`. Dense columns get `precision`, and other vectors a few bits more."""
    return common(problem, precision) | {
        "residual": lambda peer: Differential(precision, _FINER_THAN_COLUMNS, follows=True),
        "product": lambda peer: Differential(precision, _FINER_THAN_COLUMNS, is_sparse=problem.is_sparse),
        "columns": lambda peer: Rounded(precision),
        "values": lambda peer: Rounded(precision, _FINER_THAN_COLUMNS),  # their positions cost more than they do
        "indices": lambda peer: Indices(),
        "counts": lambda peer: Indices(is_ascending=False),
    }


class ErrorFeedback(State):
    """A processor's accumulated quantisation error: its true A_p x_p, less what the others believe that to be.

    The processor adds the error to the next product that it sends, so a full step removes it.
    The fields are (N,), or 0. They are the errors in A_p times x_p, times beta v_p, and times the direction D_p.
    """

    of_x: np.ndarray | float = stored("of_x", default=0.0)
    of_extrapolation: np.ndarray | float = stored("of_extrapolation", default=0.0)
    of_direction: np.ndarray | float = stored("of_direction", default=0.0)

    @property
    def length(self) -> float:
        """The Euclidean norm of the error in A_p x_p."""
        return float(np.linalg.norm(self.of_x))

    def added_to(self, product: np.ndarray) -> np.ndarray:
        """Return what to send in place of the product A_p D_p (N,)."""
        return np.asarray(product + self.of_x + self.of_extrapolation)

    def record(self, sent: np.ndarray, arrived: np.ndarray) -> None:
        """Find the direction's error from the vector (N,) that was sent, and that vector as it was decoded."""
        self.of_direction = sent - arrived - self.of_x - self.of_extrapolation

    def move(self, step: float, share: float = 1.0, beta: float = 0.0) -> None:
        """Move the error as x moves, by `share` (beta v + `step` D), and extrapolate it by the next `beta`."""
        of_velocity = share * (self.of_extrapolation + step * self.of_direction)
        self.of_x = self.of_x + of_velocity
        self.of_extrapolation = beta * of_velocity

    def clear(self) -> None:
        """Set the error to zero, because the exact A_p x_p has been sent."""
        self.of_x = self.of_extrapolation = self.of_direction = 0.0


class ErrorReset(State):
    """Says whether the next update is an error reset: it sends the accumulated error alone, and takes a full step.

    Error that is fed back shortens the step, and only steps remove it, so without resets a run can crawl.
    """

    is_due: bool = stored("is_due", default=False)


class CurvatureTest(ErrorReset):
    """Calls for an error reset when a product A D is mostly the coding error that was added to it.

    The sign is a curvature |A D|^2 / sum d_k D_k^2 far above those seen while the error was small.
    """

    is_error_free: bool = stored("is_fresh", default=True)  # at the start, and just after a reset
    trusted: float = stored("trusted", default=1.0)  # the largest curvature seen at such a time

    def finds_error(self, joint_curvature: float, separate_curvature: float, columns: int, bits: int) -> bool:
        """Return whether a reset is due, given |A D|^2 and sum d_k D_k^2 for a D over that many columns."""
        if self.is_error_free and separate_curvature:
            self.trusted = max(self.trusted, min(joint_curvature / separate_curvature, columns))
        # The margin is 2 at 3 bits. It doubles with each further bit, which halves the error.
        # No direction over that many columns has a curvature above their number.
        ceiling = min(self.trusted * 2.0 ** (bits - 2), 2 * columns)
        self.is_due = bits < EXACT and not self.is_error_free and joint_curvature > ceiling * separate_curvature
        self.is_error_free = False
        return self.is_due

    def record_reset(self) -> None:
        """Note that the error has been sent alone."""
        self.is_due, self.is_error_free = False, True


class GrowthTest(State):
    """Notices when the best response's move has grown tenfold, a sign that momentum amplifies the coding error."""

    least: float = stored("least", default=np.inf)  # the smallest squared move since the last such growth

    def has_grown(self, squared_move: float) -> bool:
        """Record an iterate's sum d_k (B_k x - x_k)^2, and return whether it shows that growth."""
        has_grown = squared_move > _GROWTH**2 * self.least > 0
        self.least = squared_move if has_grown else min(self.least, squared_move)
        return has_grown
