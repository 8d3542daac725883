"""The rows that the tables of `ee/refusals.py` and `sumrate/refusals.py` share."""

from dataclasses import dataclass
from typing import Any

from distspca.core.refusals import Refusal, complaint_of
from distspca.mimo.keywords import CellularOptions, check_backhaul
from distspca.mimo.rules import Rule


@dataclass(frozen=True, kw_only=True)
class CellularRequest:
    """What a run is asked to do. `rule` is the user's own method, if it has one."""

    options: CellularOptions
    rule: Rule | None = None

    @property
    def limited_by(self) -> str:
        """The options that limit the exchanges, in words. It is empty if they are exact, as under cran."""
        limits = check_backhaul(self.options)
        return limits.asked if limits else ""


def _loss_without_prices(request: CellularRequest) -> str | None:
    if request.rule is not None and not request.rule.uses_prices and request.options.loss:
        return f"loss drops prices, and does not go with the method {request.rule.name}, a rule without prices"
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
