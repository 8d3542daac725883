"""What a user may set, with its default and its help."""

from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from distspca.core.options import option
from distspca.core.steps import StepName, StepRule


@dataclass(frozen=True, kw_only=True)
class Options:
    power: float = option(10.0, "the base station's power budget P, in watts")
    noise: ArrayLike = option(1.0, "noise power in watts: one for all users, or of shape (K,)")
    unit: Literal["nats", "bits"] = option("nats", "of the rate")
    step: StepName | StepRule = option("exact", "the step rule", "method", "RULE")
    step_size: float | None = option(None, "the constant step (default: 1/K), or the first one", "method", "SIZE")
    step_decay: float | None = option(None, "diminishing: step <- step (1 - D step) (default: 0.01)", "method", "D")
    tol: float = option(1e-6, "bound on the duality gap over the rate; 0 runs to the limit on updates", "stopping")
    max_iter: int = option(10_000, "most updates", "stopping", "N")
