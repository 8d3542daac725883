"""The options of `sumrate`. Keywords, flags and help all come from here."""

from dataclasses import dataclass
from typing import Annotated, Literal

from numpy.typing import ArrayLike

from distspca.core.options import option
from distspca.core.rule_files import RuleFunction
from distspca.core.steps import StepName, StepRule
from distspca.mimo.keywords import METHOD, MODEL, STOPPING, CellularOptions, Numbers, Powers

MethodName = Literal["sjbr", "accelerated", "dc", "wmmse", "jacobi-wmmse", "mdp", "gradient", "scale", "scale-one-step"]


@dataclass(frozen=True, kw_only=True)
class Options(CellularOptions):
    """The model, the method and the stopping test of a sum-rate run."""

    power: Powers = option(10**0.3, "a transmitter's power budget, in watts; the paper's is 3dBW", MODEL, "P")
    weights: Numbers = option(1.0, "of the users' rates", MODEL, "W")
    mask: Annotated[ArrayLike | None, "text"] = option(
        None, "most power on a carrier: one value, one for each, or (K, carriers)", MODEL, "P|FILE"
    )
    method: MethodName | RuleFunction = option(
        "sjbr", "pricing (sjbr), the same with momentum, or a baseline; dc and scale need carriers", METHOD, "NAME"
    )
    step: StepName | StepRule | None = option(
        None,
        "of sjbr, dc, gradient, a rule (default: diminishing; successive with several users a cell), and jacobi-wmmse",
        METHOD,
        "RULE",
    )
    step_size: float | None = option(None, "the constant step (default: 0.5), or the first one", METHOD, "SIZE")
    step_decay: float | None = option(
        None, "diminishing: step <- step (1 - D step) (default: 1e-5; with carriers 0.01)", METHOD, "D"
    )
    proximal: float | None = option(None, "weight of |X - Q|^2 / 2 (default: 0, or tuned)", METHOD, "TAU")
    stop: Literal["stationary", "change"] = option(
        "stationary",
        "stationary: also a KKT residual within 10 sqrt(tol) of the objective; change: the paper's test alone",
        METHOD,
    )
    tol: float = option(1e-8, "bound on the sum rate's change in an update; 0 runs to the limit on updates", STOPPING)
    max_iter: int = option(100_000, "most updates", STOPPING, "N")
