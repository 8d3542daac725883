"""What a user may set, with its default and its help."""

from dataclasses import dataclass

from distspca.core.options import option
from distspca.core.steps import StepName, StepRule
from distspca.mimo.keywords import METHOD, MODEL, STOPPING, Power, Powers, Unit


@dataclass(frozen=True, kw_only=True)
class Options:
    """The flags of `bc`, which are the keywords of `bc.solve` too."""

    power: Power = option(10.0, "the base station's total power budget, in watts", MODEL, "P")
    noise: Powers = option(1.0, "noise power in watts: one for all users, or one for each", MODEL, "P")
    unit: Unit = option("nats", "of the rate", MODEL)
    step: StepName | StepRule = option("exact", "the step rule", METHOD, "RULE")
    step_size: float | None = option(None, "the constant step (default: 1/K), or the first one", METHOD, "SIZE")
    step_decay: float | None = option(None, "diminishing: step <- step (1 - D step) (default: 0.01)", METHOD, "D")
    proximal: float = option(0.0, "weight of |X - Q|^2 / 2 in the best response, in nats/W^2", METHOD, "TAU")
    bits: int = option(64, "for each real entry of a covariance that is sent: 64, 32, or 3 to 16", METHOD, "B")
    tol: float = option(1e-6, "bound on the duality gap over the rate; 0 runs to the limit on updates", STOPPING)
    max_iter: int = option(10_000, "most updates", STOPPING, "N")
