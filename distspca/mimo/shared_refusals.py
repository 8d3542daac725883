"""The rows that the tables of `ee/refusals.py` and `sumrate/refusals.py` share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distspca.core.refusals import Refusal
from distspca.errors import InputError
from distspca.mimo.keywords import CellularOptions, check_backhaul
from distspca.mimo.rules import Rule


@dataclass(frozen=True, kw_only=True)
class CellularRequest:
    """What a run is asked to do. `rule` is the user's own method, if it has one.

    `has_several_draws` is set by a Python call only, since a command keeps its draws itself.
    """

    options: CellularOptions
    rule: Rule | None = None
    has_checkpoint: bool = False
    has_several_draws: bool = False

    @property
    def limited_by(self) -> str:
        """The options that limit the exchanges, in words. It is empty if they are exact, as under cran."""
        limits = check_backhaul(self.options)
        return limits.asked if limits else ""


def complaint_of(check: Callable[[], object]) -> str | None:
    """Return the message of the InputError that `check` raises, if it raises one."""
    try:
        check()
    except InputError as error:
        return str(error)
    return None


def _loss_without_prices(request: CellularRequest) -> str | None:
    if request.rule is not None and not request.rule.uses_prices and request.options.loss:
        return f"loss drops prices, and does not go with the method {request.rule.name}, a rule without prices"
    return None


def _checkpoint_of_draws(request: CellularRequest) -> str | None:
    if request.has_checkpoint and request.has_several_draws:
        return "checkpoint does not go with several draws in one call; give each draw a call and a folder of its own"
    return None


# Each takes any `CellularRequest`. BACKHAUL comes first in a table, since `limited_by` needs valid limits.
BACKHAUL: Refusal[Any] = Refusal(
    "`--neighbours` or `--loss` with `--flow cran`",
    "That flow exchanges no prices or interference.",
    lambda request: complaint_of(lambda: check_backhaul(request.options)),
)
LOSS_WITHOUT_PRICES: Refusal[Any] = Refusal(
    "`--loss` with a power rule that uses no prices", "Only prices are ever lost.", _loss_without_prices
)
CHECKPOINT_OF_DRAWS: Refusal[Any] = Refusal(
    "The keyword `checkpoint` with several draws in one Python call",
    "A call keeps no finished draws. The commands do.",
    _checkpoint_of_draws,
)
