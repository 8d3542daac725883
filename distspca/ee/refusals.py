"""The options of an energy-efficiency run that do not go together, and why. The solver and `compare` both ask here."""

from dataclasses import dataclass

import numpy as np

from distspca.core.refusals import Refusal
from distspca.ee.options import Options
from distspca.mimo.shared_refusals import BACKHAUL, LOSS_WITHOUT_PRICES, CellularRequest
from distspca.net.codecs.reals import EXACT


@dataclass(frozen=True, kw_only=True)
class Request(CellularRequest):
    """What a run is asked to do. A fact about the data is None while it is unknown, and then refuses nothing."""

    options: Options
    has_checkpoint: bool = False
    is_one_to_one: bool | None = None  # one carrier, and user k alone at base station k

    @property
    def has_floors(self) -> bool:
        """Whether any user has a minimum rate."""
        return _is_set(self.options.min_rate)


def _is_set(value: object) -> bool:
    """Return whether an option is a function, or holds one or a number other than 0."""
    if isinstance(value, list | tuple):
        return any(map(_is_set, value))
    return callable(value) or bool(np.asarray(value).any())


def _slbm_with_other_model(request: Request) -> str | None:
    options = request.options
    is_plain_gee = options.objective == "gee" and not _is_set(options.rate_cost) and not request.has_floors
    if options.method == "slbm" and not (is_plain_gee and options.flow == "cran"):
        return "slbm solves GEE in one place only: no see, rate cost, minimum rate or other flow"
    return None


def _slbm_with_other_network(request: Request) -> str | None:
    options = request.options
    if options.method == "slbm" and (request.is_one_to_one is False or options.starts != 1):
        return "slbm is for one start, one carrier, and user k alone at base station k"
    return None


def _slbm_with_bits(request: Request) -> str | None:
    if request.options.method == "slbm" and request.options.bits != EXACT:
        return "slbm sends nothing, and does not go with bits"
    return None


def can_resume(method: object) -> bool:
    """Return whether a run of this method can be saved before its end."""
    return method != "slbm"


def _slbm_with_checkpoint(request: Request) -> str | None:
    return "slbm cannot be checkpointed" if request.has_checkpoint and not can_resume(request.options.method) else None


def _dual_on_limited_backhaul(request: Request) -> str | None:
    if request.has_floors and request.options.qos_method == "dual" and request.limited_by:
        return f"qos_method dual needs exact exchanges, and does not go with {request.limited_by}; use prices"
    return None


def _rule_with_floors(request: Request) -> str | None:
    if request.rule is not None and request.has_floors:
        return f"the method {request.rule.name} is a power rule, and does not go with a minimum rate (min_rate)"
    return None


REFUSALS: tuple[Refusal[Request], ...] = (
    BACKHAUL,
    Refusal(
        "`slbm` with `--objective see`, `--rate-cost`, `--min-rate`, or any flow but `cran`",
        "The paper's baseline is for GEE alone, and is solved in one place.",
        _slbm_with_other_model,
    ),
    Refusal(
        "`slbm` with `--starts`, several carriers, or several users a cell",
        "It is implemented for the paper's model.",
        _slbm_with_other_network,
    ),
    Refusal("`slbm` with `--bits`", "It is no protocol.", _slbm_with_bits),
    Refusal("`slbm` with `--checkpoint`", "The state of its inner solver cannot be saved.", _slbm_with_checkpoint),
    Refusal(
        "`--qos-method dual` with `--bits`, `--neighbours` or `--loss`, under `per-bs` or `relay`",
        "Its copies must match the received covariances exactly.",
        _dual_on_limited_backhaul,
    ),
    Refusal(
        "A power rule with `--min-rate`",
        "The dual bound that keeps the floors holds only for the exact best response.",
        _rule_with_floors,
    ),
    LOSS_WITHOUT_PRICES,
)
