"""The further starts that follow a symmetric one: when they are due, and where they are."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np

from distspca.core.result import Status
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.model.cells import Batch
from distspca.mimo.search.symmetry import Symmetry, is_on

# Their numbers in a `Restart`, where the random starts count from 1.
PERTURBED, ORTHOGONAL = -1, -2
NAMES = {PERTURBED: "perturbed", ORTHOGONAL: "orthogonal"}
_PERTURBATION = 0.2  # the share of a perturbed start that is random
_OFF = 1e-4  # the power of a user that is nearly off, as a share: some methods cannot leave a true zero


def _all_or_nothing(measures: Measures) -> np.ndarray:
    return is_on(measures.rates).astype(float)


@dataclass(frozen=True)
class UnevenStarts:
    """Decides on the starts that break a symmetry, and draws them.

    `draw(random, shares)` gives a point, (K, V), with random beams and these shares, (K, F), of an even spread.

    A row of a point times `identity` is its power. With `has_zeros` the method may be held by zeros in the first start.
    `floors` are the minimum rates, if there are any. `in_use` tells from the measures what share of its full power each
    user has.
    """

    symmetry: Symmetry
    serving: np.ndarray
    draw: Callable[[np.random.Generator, np.ndarray], np.ndarray]
    identity: np.ndarray
    has_zeros: bool = False
    floors: np.ndarray | None = None
    in_use: Callable[[Measures], np.ndarray] = _all_or_nothing

    def __bool__(self) -> bool:
        """Return whether any can become due."""
        return self.has_zeros or self._has_floors_on_carriers or bool(self.symmetry)

    def due(self, status: Status, measures: Measures) -> list[int]:
        """Return the numbers of the starts that are to follow a first one with this status and these measures."""
        symmetry, held = self.symmetry, [PERTURBED] if self.has_zeros and status == "stalled" else []
        if status == "infeasible" and self._has_floors_on_carriers:
            return [PERTURBED, ORTHOGONAL]
        if not symmetry or status in ("max_iter", "interrupted"):
            return held
        if status != "infeasible" and not symmetry.may_have_saddle(self.in_use(measures)):
            return held
        first, second = symmetry.twins_at(measures.rates)
        # Links of different cells can drown each other at a local maximum, which no small change would leave.
        if symmetry.has_equal_carriers or (self.serving[first] != self.serving[second]).any():
            return [PERTURBED, ORTHOGONAL]
        return [PERTURBED] if len(first) or symmetry.has_equal_antennas else held

    def start(self, number: int, batch: Batch, best: np.ndarray) -> np.ndarray:
        """Return a batch's part, (users, V), of the start with this number.

        `best` is its best end so far. Every node can draw the start for itself.
        """
        random, shape = np.random.default_rng(-number), self.symmetry.sinr.shape
        if number == ORTHOGONAL:
            return np.asarray(self.draw(random, self._orthogonal_shares(*shape))[batch.users])
        other = self.draw(random, np.linspace(0.1, 1, prod(shape))[random.permutation(prod(shape))].reshape(shape))
        even = self.draw(random, np.ones(shape))
        spent, budgets = (np.bincount(batch.cell_of, point @ self.identity) for point in (best, even[batch.users]))
        in_use = np.divide(spent, budgets, out=np.ones(len(spent)), where=(spent > 0) & (spent < budgets))
        return np.asarray((1 - _PERTURBATION) * best + _PERTURBATION * in_use[batch.cell_of, None] * other[batch.users])

    @property
    def _has_floors_on_carriers(self) -> bool:
        return self.floors is not None and bool(self.floors.any()) and min(self.symmetry.sinr.shape) > 1

    def _orthogonal_shares(self, users: int, carriers: int) -> np.ndarray:
        """Return shares, (K, F), that deal the carriers out among the users.

        Where the carriers differ, one user of each set of twins is on.
        """
        if self.symmetry.has_equal_carriers or self._has_floors_on_carriers:
            needs = np.ones(users) if self.floors is None or not self.floors.any() else self.floors
            shares = np.where(_dealt(needs, carriers), 1, _OFF)
            return np.asarray(shares / np.maximum(shares.mean(axis=1, keepdims=True), 1 / carriers))
        is_first = np.isin(np.arange(users), np.unique(self.symmetry.twins, return_index=True)[1])
        return np.where(is_first[:, None], np.ones(carriers), _OFF)


def _dealt(needs: np.ndarray, carriers: int) -> np.ndarray:
    """Return each user's carriers, (K, F): one each, in turn, and spare ones to those that need most for each."""
    is_its = np.zeros((len(needs), carriers), bool)
    users = np.argsort(-needs, kind="stable")[: np.count_nonzero(needs)]
    is_its[users, np.arange(len(users)) % carriers] = True
    for carrier in range(len(users), carriers):
        is_its[np.argmax(needs / np.maximum(is_its.sum(axis=1), 1)), carrier] = True
    return is_its
