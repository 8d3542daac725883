"""The options of `bc` that do not go together."""

from distspca.bc.options import Options
from distspca.core.refusals import Refusal, complaint_of
from distspca.core.steps import check_step_numbers


def _size_for_another_rule(options: Options) -> str | None:
    if options.step_size is None:
        return None
    return complaint_of(lambda: check_step_numbers(options.step, size=options.step_size))


def _decay_for_another_rule(options: Options) -> str | None:
    if options.step_decay is None:
        return None
    return complaint_of(lambda: check_step_numbers(options.step, decay=options.step_decay))


REFUSALS: tuple[Refusal[Options], ...] = (
    Refusal(
        "`--step-size` with `--step exact` or `successive`",
        "A line search finds its own step.",
        _size_for_another_rule,
    ),
    Refusal(
        "`--step-decay` without `--step diminishing`",
        "No other rule has a decay.",
        _decay_for_another_rule,
    ),
)
