"""A user's own best response: the function, and the base station that it is given.

`rule_calls.py` makes those base stations and checks the answers. `unpriced.py` is the protocol without prices.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import wraps
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.rule_files import RuleFile, RuleFunction, code_digest
from distspca.core.users_code import name_of
from distspca.errors import InputError
from distspca.mimo.maths.budget import Sharing, private
from distspca.mimo.maths.waterfilling import waterfill_together
from distspca.net.state import Saved

S = TypeVar("S")
PerUser = np.ndarray | Sequence[np.ndarray]  # one array, or a tuple if the users' antenna counts differ
_TINY = 1e-150  # stands for a gain or a price of zero; its reciprocal is still finite


@dataclass(frozen=True, eq=False)
class BaseStation:
    """What one base station knows at an iterate. A power rule is given one, and returns its new `Q`, or `p`.

    It has M antennas and U users, each with N antennas. The first axis of every array is those users.
    If the channels have F carriers, they are a second axis. Where the users' N differ, `H` and `R` are tuples.
    Each channel is divided by the root of its receiver's noise power, so the noise is the identity.

    Attributes
    ----------
    index : int
        The base station's number, from 0.
    users : int ndarray, shape (U,)
        Its users' numbers, from 0.
    H : complex ndarray, shape (U, N, M)
        The channels to its users. For a sum rate on power gains it has `gains`, shape (U, F), instead.
    cross : complex ndarray, shape (K - U, N, M)
        Its channels to all other users, in their order. On power gains, shape (K - U, F).
    R : complex ndarray, shape (U, N, N)
        Each user's interference plus noise, that of its own cell included. On power gains, shape (U, F).
    Q : complex ndarray, shape (U, M, M)
        The current covariances, in watts. On power gains it has the powers `p`, shape (U, F), instead.
    price : ndarray, shaped as `Q` or `p`
        Minus the gradient, in each user's covariance, of all other users' weighted rates. It is per watt.
    rates : ndarray, shape (U,)
        The current rates, in nats, summed over the carriers.
    weights : ndarray, shape (U,)
        The worth of a nat of each rate. With ``unit="bits"`` they include the factor 1 / ln 2.
    budget : float
        The most power for all its users and carriers together, in watts.
    mask : ndarray, shape (U, F), or None
        On power gains, the most power on each carrier, in watts. It is infinite where there is no limit.

    Examples
    --------
    >>> from distspca import sumrate
    >>> def priced(station: sumrate.BaseStation):
    ...     return station.waterfill(station.price)
    >>> sumrate.solve(sumrate.symmetric_channels(users=2), method=priced).method
    'priced'
    """

    index: int
    users: np.ndarray
    cross: PerUser
    R: PerUser
    rates: np.ndarray
    weights: np.ndarray
    budget: float
    mask: np.ndarray | None
    _direct: PerUser = field(repr=False)
    _point: np.ndarray = field(repr=False)
    _price: np.ndarray | None = field(repr=False)

    @property
    def H(self) -> PerUser:
        """The channels to its users."""
        self._require_matrices("H", "gains")
        return self._direct

    @property
    def Q(self) -> np.ndarray:
        """The current covariances."""
        self._require_matrices("Q", "p")
        return self._point

    @property
    def gains(self) -> np.ndarray:
        """The power gains to its users."""
        self._require_gains("gains", "H")
        return np.asarray(self._direct)

    @property
    def p(self) -> np.ndarray:
        """The current powers."""
        self._require_gains("p", "Q")
        return self._point

    @property
    def price(self) -> np.ndarray:
        """The price of the interference that it causes."""
        if self._price is None:
            raise InputError("the rule reads station.price, but it is marked without_prices, so none are exchanged")
        return self._price

    def waterfill(self, price: ArrayLike = 0.0, weights: ArrayLike | None = None) -> np.ndarray:
        """Return the X, shaped as `Q` or `p`, that maximises the weighted rates less their price, at the present `R`.

        That is sum_u weights_u log det(I + R_u^-1 H_u X_u H_u^H) - tr(price_u X_u), within the budget and the mask.
        `price` is shaped as `Q` or `p`, or is one number for every watt. `weights` are the station's unless given.
        """
        count = len(self.users)
        worth = self.weights if weights is None else checks.one_each("weights", weights, count, "users")
        prices, shape = checks.finite("the price", price), self._point.shape
        if prices.shape not in ((), shape, shape[1:]):
            raise InputError(f"the price must be a number or have shape {shape}, but has shape {prices.shape}")
        if self.mask is not None:
            return self._fill_carriers(np.broadcast_to(prices.real, shape), worth, self.mask)
        prices = np.broadcast_to(prices if prices.ndim else prices * np.eye(shape[-1]), shape)
        return self._fill_modes(prices.astype(complex), worth)

    def _fill_modes(self, prices: np.ndarray, weights: np.ndarray) -> np.ndarray:
        count, tx = len(self.users), prices.shape[-1]
        prices = prices.reshape(count, -1, tx, tx)
        whitened = np.zeros((*prices.shape[:2], max(each.shape[-1] for each in self.R), tx), complex)
        for row, H, R in zip(whitened, self._direct, self.R):
            row[:, : R.shape[-1]] = np.linalg.solve(np.linalg.cholesky(R), H)
        sharing = Sharing(np.zeros(count, int), np.array([self.budget]))
        return waterfill_together(whitened, weights, prices, sharing).reshape(self._point.shape)

    def _fill_carriers(self, prices: np.ndarray, weights: np.ndarray, mask: np.ndarray) -> np.ndarray:
        gains = np.maximum(self.gains / np.asarray(self.R), _TINY)
        limits = np.minimum(mask, 2 * self.budget)  # it never binds, and keeps powers finite at a price of zero

        def allocate(budget_price: np.ndarray, _: np.ndarray) -> np.ndarray:
            levels = weights[:, None] / np.maximum(prices + budget_price, _TINY)
            return np.asarray(np.clip(levels - 1 / gains, 0, limits).reshape(1, -1))

        spends_nothing = (weights[:, None] * gains).max() + abs(prices).max()
        return private(np.array([self.budget])).fill(allocate, np.array([spends_nothing])).reshape(prices.shape)

    def _require_matrices(self, name: str, other: str) -> None:
        if self.mask is not None:
            raise InputError(f"the rule reads station.{name}, but on power gains a base station has station.{other}")

    def _require_gains(self, name: str, other: str) -> None:
        if self.mask is None:
            raise InputError(
                f"the rule reads station.{name}, but on channel matrices a base station has station.{other}"
            )


def without_prices(rule: Callable[[S], object]) -> Callable[[S], object]:
    """Mark a power rule that does not read `station.price`. No prices are then exchanged or counted.

    Such a rule need not ascend, so it takes whole steps, and has converged when the rates no longer change.

    Examples
    --------
    >>> from distspca import sumrate
    >>> @sumrate.without_prices
    ... def selfish(station):
    ...     return station.waterfill()
    >>> sumrate.solve(sumrate.symmetric_channels(users=2), method=selfish).certificate_name
    'relative change of the rates'
    """

    @wraps(rule)
    def marked(station: S) -> object:
        return rule(station)

    marked.__name__ = name_of(rule)
    vars(marked)["uses_prices"] = False
    return marked


@dataclass(frozen=True)
class Rule:
    """A power rule, with what a run must know of it. `digest` tells it from another rule of the same name.

    With `is_command` an exception in it is shown as a command shows the user's own errors.
    """

    function: RuleFunction
    digest: str
    is_command: bool = False

    @classmethod
    def of(cls, method: object, is_command: bool = False) -> "Rule | None":
        """Return the rule that the option `method` holds, or load the one that it names. A built-in gives None."""
        if isinstance(method, Rule):
            return method
        if (file := RuleFile.named_by(method)) is not None:
            return cls(*file.load(), is_command)
        return cls(method, code_digest(method), is_command) if callable(method) else None

    def __call__(self, station: BaseStation) -> object:
        return self.function(station)

    @property
    def name(self) -> str:
        """The function's name, which is the result's `method`."""
        return name_of(self.function)

    @property
    def uses_prices(self) -> bool:
        """Whether prices are exchanged for it."""
        return bool(getattr(getattr(self.function, "func", self.function), "uses_prices", True))

    def parameters(self) -> Saved:
        """Return what a result records of the rule. `how` keeps that out of the identity of the problem."""
        own = {"rule": self.digest, "uses_prices": self.uses_prices}
        return own | {"how": list(own), "is_built_in": True}
