"""What a limited backhaul is like."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distspca.net.codecs.reals import EXACT


@dataclass(frozen=True)
class BackhaulLimits:
    """The limits that the caller asks for.

    `bits` are for each real entry, `neighbours` is a threshold in decibels over the noise, and `loss` a probability.
    """

    bits: int
    neighbours: float | None
    loss: float
    seed: int

    @property
    def asked(self) -> str:
        """The options that limit it, in words."""
        given = {"bits": self.bits != EXACT, "neighbours": self.neighbours is not None, "loss": self.loss > 0}
        return " and ".join(name for name, is_given in given.items() if is_given)


@dataclass(frozen=True)
class LinkLimits(BackhaulLimits):
    """The caller's limits, with what the backhaul must know of the problem.

    `strengths(station, outgoing)`, (K,), is that base station's full-power interference at each user, over the noise.
    `price_unit` is the weight that prices include. With `has_floors` interference stays exact, so that every rate that
    the line search compares with a floor is true.
    """

    carriers: int
    strengths: Callable[[int, np.ndarray], np.ndarray]
    price_unit: float = 1.0
    has_floors: bool = False

    @property
    def rates_are_true(self) -> bool:
        """Whether interference travels exactly on every link, so that no rate is an estimate."""
        return self.has_floors or (self.bits == EXACT and self.neighbours is None)

    @property
    def has_receipts(self) -> bool:
        """Whether the sender of a price must learn if it arrived, since it codes the next one against it."""
        return self.loss > 0 and self.bits != EXACT

    def bits_at(self, level: int) -> int:
        """Return the bits for each entry after `level` refinements. A grid has at most 16."""
        return max(self.bits, min(self.bits + level, 16))
