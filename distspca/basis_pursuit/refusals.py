"""The options of basis pursuit that do not go together, and why. A request has the options of the inner LASSO."""

from dataclasses import replace

from distspca.core.refusals import Refusal
from distspca.lasso.refusals import COLUMN_NORMS, FAN_OUT, OPERATOR, SIZES, Request


def _mesh(request: Request) -> str | None:
    if request.options.topology == "mesh":
        return "the mesh topology has no central processor, which basis pursuit needs; use the star or the tree"
    return None


REFUSALS: tuple[Refusal[Request], ...] = (
    Refusal(
        "`--topology mesh`",
        "The protocol has a central processor choose the scales of the rows and update the multiplier.",
        _mesh,
    ),
    FAN_OUT,
    replace(OPERATOR, what="A linear operator with `working-set` or `block`"),
    COLUMN_NORMS,
    SIZES,
)
