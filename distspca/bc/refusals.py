"""The options of `bc` that do not go together."""

from distspca.bc.options import Options
from distspca.core.refusals import Refusal, complaint_of
from distspca.core.steps import step_rule

_ALLOWED = 0.5  # as a step size and as a decay. The table is of combinations; the values are checked by the run.


def _complaint_of_rule(options: Options, size: float | None = None, decay: float | None = None) -> str | None:
    """Return why the chosen step rule takes no such number, or None if it does."""
    return complaint_of(lambda: step_rule(options.step, size, decay, (_ALLOWED, _ALLOWED)))


REFUSALS: tuple[Refusal[Options], ...] = (
    Refusal(
        "`--step-size` with `--step exact` or `successive`",
        "A line search finds its own step.",
        lambda options: None if options.step_size is None else _complaint_of_rule(options, size=_ALLOWED),
    ),
    Refusal(
        "`--step-decay` without `--step diminishing`",
        "No other rule has a decay.",
        lambda options: None if options.step_decay is None else _complaint_of_rule(options, decay=_ALLOWED),
    ),
)
