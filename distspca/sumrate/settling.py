"""The papers' stopping test: how much the sum rate still changes."""

import numpy as np

from distspca.sumrate.method import Method

_SCALE_INNER_UPDATES = 20


class Settling:
    """`change` is taken over one update; for `mdp` over a round of all transmitters; for `scale` over one bound."""

    def __init__(self, method: Method, value: float, stations: int, unit: float) -> None:
        self.change = np.inf
        self._method = method
        self._values = [value]
        self._span = stations if method.takes_turns else 1
        self._unit = unit
        self._updates_on_bound = 0

    @property
    def value(self) -> float:
        """The latest sum rate."""
        return self._values[-1]

    @property
    def renews_bound(self) -> bool:
        """Whether the next update approximates afresh. With every method but `scale`, each does."""
        return self._updates_on_bound == 0

    def add(self, value: float) -> None:
        values, span = self._values, self._span
        values.append(value)
        if self._method.keeps_bound:  # the bound is renewed, and judged, once it has been maximised
            span = self._updates_on_bound = self._updates_on_bound + 1
            is_gaining = abs(value - values[-2]) > 1e-2 * abs(value - values[-1 - span])
            if is_gaining and span < _SCALE_INNER_UPDATES:
                return
            self._updates_on_bound = 0
        if len(values) > span:
            self.change = abs(value - values[-1 - span])
            if self._method.residual is not None:  # at low SNR the whole sum rate can be below tol
                self.change /= min(self._unit, 100 * value) or self._unit
