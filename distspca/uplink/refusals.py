"""The options of `uplink` that do not go together."""

import numpy as np

from distspca.core.refusals import Refusal
from distspca.net.codecs.reals import EXACT
from distspca.uplink.options import Options


def _slbm_with_a_flow(options: Options) -> str | None:
    if options.method == "slbm" and options.flow != "cran":
        return f"slbm runs in one place, and takes no flow {options.flow}; use method spca"
    return None


def _slbm_with_bits(options: Options) -> str | None:
    if options.method == "slbm" and options.bits != EXACT:
        return "slbm runs in one place and sends nothing, so bits cannot apply; use method spca"
    return None


def _slbm_down_to_zero(options: Options) -> str | None:
    if options.method == "slbm" and (np.asarray(options.min_power) == 0).any():
        return "slbm works on log p, and needs min_power > 0"
    return None


REFUSALS: tuple[Refusal[Options], ...] = (
    Refusal("`--method slbm` with `--flow per-bs` or `relay`", "It runs in one place.", _slbm_with_a_flow),
    Refusal("`--method slbm` with `--bits`", "It sends nothing.", _slbm_with_bits),
    Refusal("`--method slbm` with a `--min-power` of 0", "It works on log p.", _slbm_down_to_zero),
)
