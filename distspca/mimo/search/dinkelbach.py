"""Dinkelbach's algorithm for one ratio of sums: its two messages, and the coordinator's arithmetic."""

from typing import Self

from distspca.mimo.backhaul.messages import Order
from distspca.mimo.search.line_search import Direction
from distspca.protocol import Step, Summed, number

MOST_ROUNDS = 30  # a safeguard: the ratio converges superlinearly
TOLERANCE = 1e-8  # the relative change at which it has settled


class Ratio(Order, step=Step("dinkelbach.ratio", "iterate", "the ratio to beat", "K x 8")):
    """Asks each base station for its best response at the ratio `s`."""

    request = "dinkelbach"
    s: float = number()


class RatioTerms(
    Summed, step=Step("dinkelbach.terms", "iterate", "change of numerator and denominator, slope", "K x 24")
):
    """What the response changes in the approximate numerator and denominator, and the numerator's slope towards it."""

    numerator: float = number()
    denominator: float = number()
    numerator_slope: float = number()

    def plus(self, other: Self) -> Self:
        """Add as Python numbers, which is several times quicker than the general way."""
        return type(self)(
            self.numerator + other.numerator,
            self.denominator + other.denominator,
            self.numerator_slope + other.numerator_slope,
        )


class Dinkelbach:
    """Maximises the ratio of two surrogates, which at the current point are `numerator` and `denominator`.

    `ratio` is the s of the next round. `direction` leads to the best response so far; the first always ascends.
    """

    def __init__(self, numerator: float, denominator: float, most_rounds: int) -> None:
        self._numerator = numerator
        self._denominator = denominator
        self._most_rounds = most_rounds
        self._rounds = 0
        self.ratio = numerator / denominator
        self.direction = Direction(0.0, 0.0)

    def update(self, change: RatioTerms) -> bool:
        """Update the ratio, and return whether another round is due.

        This is (18) of the efficiency paper, and (42b) of the framework.
        """
        self._rounds += 1
        numerator = self._numerator + change.numerator
        denominator = self._denominator + change.denominator
        objective = self._numerator / self._denominator
        slope = float((change.numerator_slope - objective * change.denominator) / self._denominator)
        # With rate-dependent power the surrogate's denominator is not always positive, whatever the paper says.
        if denominator <= 0 or numerator < 0 or slope <= 0:
            self.direction = Direction(slope, slope) if self._rounds == 1 else self.direction._replace(age=1)
            return False
        self.direction = Direction(slope, slope)
        previous, self.ratio = self.ratio, numerator / denominator
        has_settled = abs(self.ratio - previous) < TOLERANCE * self.ratio
        return not has_settled and self._rounds < self._most_rounds
