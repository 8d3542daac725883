"""Which codec each field of the LASSO protocols gets when a run has fewer than 64 bits."""

from collections.abc import Callable

import numpy as np

from distspca.lasso.model.certificate import Sums
from distspca.lasso.model.problem import Problem
from distspca.lasso.protocols.peak import ROUGH_BITS
from distspca.net.codecs.reals import EXACT
from distspca.net.codecs.small import Indices, Short
from distspca.net.codecs.streams import MakeCodec
from distspca.net.codecs.vectors import Differential, Precision, Rounded
from distspca.net.state import State, stored

Codecs = dict[str, MakeCodec]
# The gap is what is left when these cancel, so they keep all their digits.
_EXACT_SUMS = tuple(Sums._fields.index(name) for name in ("peak", "penalty", "alignment", "ridge", "conjugate"))
# In `working-set` the columns are most of the bytes, and coarse vectors would only cost rounds.
_FINER_THAN_COLUMNS = 3


def common(problem: Problem, precision: Precision) -> Codecs:
    """The processors learn the precision from each residual."""
    return {
        "rough": lambda peer: Rounded(Precision(ROUGH_BITS)),
        "residual": lambda peer: Differential(precision, follows=True),
        "product": lambda peer: Rounded(precision, is_sparse=problem.is_sparse),
        "number": lambda peer: Short(),
        "sums": lambda peer: Short(_EXACT_SUMS),
        "solution": lambda peer: Rounded(Precision(EXACT)),
    }


def for_fig5(problem: Problem, precision: Precision, norms_of: Callable[[int], np.ndarray]) -> Codecs:
    """Entry k of a K-vector is coded as though column k had unit length, or short columns would drown."""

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
    return common(problem, precision) | {
        "residual": lambda peer: Differential(precision, _FINER_THAN_COLUMNS, follows=True),
        "product": lambda peer: Differential(precision, _FINER_THAN_COLUMNS, is_sparse=problem.is_sparse),
        "columns": lambda peer: Rounded(precision),
        "values": lambda peer: Rounded(precision, _FINER_THAN_COLUMNS),  # their positions cost more than they do
        "indices": lambda peer: Indices(),
        "counts": lambda peer: Indices(is_ascending=False),
    }


class ErrorFeedback(State):
    """What coding has kept from the others: a processor's true A_p x_p, less what they believe it to be. All (N,).

    Each product that it sends carries the error along, so a full step pays it off.
    """

    of_x: np.ndarray | float = stored("of_x", default=0.0)
    of_extrapolation: np.ndarray | float = stored("of_extrapolation", default=0.0)
    of_direction: np.ndarray | float = stored("of_direction", default=0.0)

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.of_x))

    def added_to(self, product: np.ndarray) -> np.ndarray:
        return np.asarray(product + self.of_x + self.of_extrapolation)

    def note(self, sent: np.ndarray, arrived: np.ndarray) -> None:
        self.of_direction = sent - arrived - self.of_x - self.of_extrapolation

    def move(self, step: float, share: float = 1.0, beta: float = 0.0) -> None:
        """The error moves as x does."""
        of_velocity = share * (self.of_extrapolation + step * self.of_direction)
        self.of_x = self.of_x + of_velocity
        self.of_extrapolation = beta * of_velocity

    def forget(self) -> None:
        """The exact product has been sent."""
        self.of_x = self.of_extrapolation = self.of_direction = 0.0


class ErrorWatch(State):
    """Notices when a product A D is mostly the coding error that it carries.

    That error shortens the step, and only steps pay it off, so the run would crawl. The sign is a curvature
    |A D|^2 / sum d_k D_k^2 far above those seen while the error was small. The next update then sends it alone.
    """

    is_due: bool = stored("is_due", default=False)
    is_fresh: bool = stored("is_fresh", default=True)  # no error has built up
    trusted: float = stored("trusted", default=1.0)

    def finds_error(self, joint_curvature: float, separate_curvature: float, columns: int, bits: int) -> bool:
        if self.is_fresh and separate_curvature:
            self.trusted = max(self.trusted, min(joint_curvature / separate_curvature, columns))
        # No direction over that many columns has a curvature above their number.
        ceiling = min(self.trusted * 2.0 ** (bits - 2), 2 * columns)
        self.is_due = bits < EXACT and not self.is_fresh and joint_curvature > ceiling * separate_curvature
        self.is_fresh = False
        return self.is_due

    def note_settled(self) -> None:
        self.is_due, self.is_fresh = False, True


class Setbacks(State):
    """Notices when the best response's move has grown tenfold: momentum can amplify the coding error."""

    least: float = stored("least", default=np.inf)

    def notices(self, squared_move: float) -> bool:
        is_setback = squared_move > 100 * self.least > 0
        self.least = squared_move if is_setback else min(self.least, squared_move)
        return is_setback
