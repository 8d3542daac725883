"""The mean of independent measurements, with its spread and its confidence interval."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan, sqrt

import numpy as np

_UPPER_QUANTILE = 0.975  # a two-sided 95% interval leaves out 2.5% at each end


@dataclass(frozen=True)
class Sample:
    """The mean and the sample standard deviation of `count` values. Each is NaN if there are too few values."""

    count: int
    mean: float
    deviation: float

    @classmethod
    def of(cls, measurements: Sequence[float] | np.ndarray) -> "Sample":
        """Return the statistics of these measurements, of shape (count,)."""
        values = np.asarray(measurements)
        if len(values) < 2:
            return cls(len(values), float(values[0]) if len(values) else nan, nan)
        if (values == values[0]).all():  # rounding in their sum would show as a spread
            return cls(len(values), float(values[0]), 0.0)
        return cls(len(values), float(values.mean()), float(values.std(ddof=1)))

    def with_interval(self) -> dict[str, float]:
        """Return the `mean`, and the ends `low` and `high` of its 95% confidence interval by Student's t."""
        if self.count < 2:
            return {"mean": self.mean, "low": nan, "high": nan}
        from scipy.special import stdtrit

        half = float(stdtrit(self.count - 1, _UPPER_QUANTILE) * self.deviation / sqrt(self.count))
        return {"mean": self.mean, "low": self.mean - half, "high": self.mean + half}
