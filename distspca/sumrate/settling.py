"""The papers' stopping test: how much the sum rate still changes."""

from math import inf

from distspca.protocol import State, stored
from distspca.sumrate.method import Method

_SCALE_INNER_UPDATES = 20  # the most on one bound
_SCALE_LAST_GAIN = 1e-2  # a bound counts as maximised when an update adds this share of all that it has gained
_LOW_RATE = 100  # the change is in units of at most this many times the sum rate


class Settling(State):
    """Measures the `change` of the sum rate, in `unit`. `values` are the latest sum rates.

    The change is over one update; for `mdp` over a round of all `stations`; and for `scale` over one bound.
    For `jacobi-wmmse` it is the larger of the changes over one update and over two.
    """

    method: Method
    stations: int
    unit: float
    change: float = stored("change", default=inf)
    values: list[float] = stored("values", default_factory=list)
    updates_on_bound: int = stored("updates_on_bound", default=0)

    @property
    def renews_bound(self) -> bool:
        """Whether the next update approximates afresh. With every method but `scale`, each does."""
        return self.updates_on_bound == 0

    def add(self, before: float, value: float, at_least: float = 0.0) -> None:
        """Note an update that took the sum rate from `before` to `value`.

        `at_least` is the gain that it promised: an update that is rejected changes nothing, yet has not settled.
        """
        span = self.stations if self.method.takes_turns else 1
        values = self.values = [*self.values[-max(span, _SCALE_INNER_UPDATES) : -1], before, value]
        if self.method.keeps_bound:  # the bound is renewed, and judged, once it has been maximised
            span = self.updates_on_bound = self.updates_on_bound + 1
            is_gaining = abs(value - values[-2]) > _SCALE_LAST_GAIN * abs(value - values[-1 - span])
            if is_gaining and span < _SCALE_INNER_UPDATES:
                return
            self.updates_on_bound = 0
        if self.method.lags:
            span, at_least = 2, abs(value - before)
        if len(values) > span:
            self.change = max(abs(value - values[-1 - span]), at_least)
            if self.method.residual is not None:  # at low SNR the whole sum rate can be below tol
                self.change /= min(self.unit, _LOW_RATE * value) or self.unit
