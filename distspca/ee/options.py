"""The options of `ee`, with the paper's values. Keywords, flags and help all come from here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from distspca.core.options import option
from distspca.core.rule_files import RuleFunction
from distspca.mimo.keywords import METHOD, MODEL, STOPPING, CellularOptions, Numbers, OneOrEach, Powers

Function = Callable[[float], float]
CostFunction = Function | tuple[Function, Function]
RateCosts = Annotated[OneOrEach | CostFunction | Sequence[CostFunction], "numbers"]


@dataclass(frozen=True, kw_only=True)
class Options(CellularOptions):
    """The model, the method and the stopping test of an energy-efficiency run."""

    objective: Literal["gee", "see"] = option("gee", "ratio of sums, or sum of ratios", MODEL)
    power: Powers = option(80.0, "a base station's transmit power budget, in watts", MODEL, "P")
    circuit_power: Powers = option(16.0, "a cell's fixed draw, in watts", MODEL, "P")
    rho: Numbers = option(2.6, "1 / the amplifier's efficiency", MODEL)
    rate_cost: RateCosts = option(0.0, "processing draws C rate^2 watts for each user", MODEL, "C")
    min_rate: Numbers = option(0.0, "a floor on each user's rate", MODEL, "R")
    weights: Numbers = option(1.0, "of the users' rates", MODEL, "W")
    method: Literal["spca", "accelerated", "one-round", "slbm"] | RuleFunction = option(
        "spca", "accelerated: with momentum; one-round: a single Dinkelbach round; slbm: the paper's baseline", METHOD
    )
    qos_method: Literal["prices", "dual"] = option("prices", "how to meet minimum rates; dual is the paper's", METHOD)
    tol: float = option(
        1e-9, "bound on what a step can still gain, over the objective; 0 runs to the limit on updates", STOPPING
    )
    max_iter: int = option(10_000, "most updates", STOPPING, "N")
