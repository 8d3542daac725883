"""The options of `uplink`. The paper's 10 dBm and -10 dBm are taken in watts."""

from dataclasses import dataclass
from typing import Literal

from distspca.core.options import option
from distspca.mimo.keywords import METHOD, MODEL, STOPPING, Power, Powers, WirelessOptions


@dataclass(frozen=True, kw_only=True)
class Options(WirelessOptions):
    """The flags of `uplink`, which are the keywords of `uplink.solve` too."""

    power: Powers = option(0.01, "a user's most transmit power, in watts", MODEL, "P")
    min_power: Powers = option(1e-4, "a user's least transmit power, in watts", MODEL, "P")
    circuit_power: Power = option(0.01, "the whole network's fixed draw, in watts", MODEL, "P")
    method: Literal["spca", "slbm"] = option("spca", "slbm is the paper's baseline", METHOD)
    tol: float = option(1e-10, "bound on the slope over the objective; 0 runs to the limit on updates", STOPPING)
    max_iter: int = option(10_000, "most updates", STOPPING, "N")
