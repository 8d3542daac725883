"""The options of a sum-rate run that do not go together, and why. The solver and `compare` both ask this table."""

from dataclasses import dataclass

from distspca.core.refusals import Refusal, complaint_of
from distspca.core.steps import Exact, Successive, step_rule
from distspca.mimo.shared_refusals import BACKHAUL, LOSS_WITHOUT_PRICES, CellularRequest
from distspca.sumrate.options import Options

WITH_STEP_RULE = ("sjbr", "dc", "gradient", "jacobi-wmmse")  # and every power rule
MATRICES_ONLY = ("accelerated", "jacobi-wmmse")  # they take gains as channel matrices of one entry
_SCALE = ("scale", "scale-one-step")


@dataclass(frozen=True, kw_only=True)
class Request(CellularRequest):
    """What a run is asked to do. A fact about the data is None while it is unknown, and then refuses nothing."""

    options: Options
    has_antenna_flags: bool = False  # --rx or --tx
    are_gains: bool | None = None
    is_paired: bool | None = None  # on gains: user k is alone at base station k
    has_shared_cells: bool | None = None  # some base station has several users

    @property
    def method(self) -> str:
        """The method, as a message names it."""
        return str(self.options.method) if self.rule is None else f"the method {self.rule.name}"

    @property
    def is_tuned(self) -> bool:
        """Whether a step size or a decay is given."""
        return self.options.step_size is not None or self.options.step_decay is not None

    @property
    def needs_gains(self) -> str:
        """The option, in words, that works only on the paper's multi-carrier model. It is empty if there is none."""
        options = self.options
        if options.method in ("dc", *_SCALE):
            return self.method
        if options.mask is not None:
            return "a mask"
        return "a proximal weight with sjbr" if options.proximal and options.method == "sjbr" else ""


def _carriers_with_antennas(request: Request) -> str | None:
    if request.are_gains and request.has_antenna_flags:
        return "--carriers is for single antennas, and does not go with --rx or --tx"
    return None


def _gains_option_with_matrices(request: Request) -> str | None:
    if request.needs_gains and request.are_gains is False:
        return f"{request.needs_gains} needs multi-carrier gains, not MIMO channels"
    return None


def _mask_with_matrix_method(request: Request) -> str | None:
    if request.options.mask is not None and request.options.method in MATRICES_ONLY:
        return f"a mask does not go with {request.method}"
    return None


def _gains_option_with_other_serving(request: Request) -> str | None:
    if request.needs_gains and request.is_paired is False:
        return f"{request.needs_gains} does not go with any serving but user k at base station k"
    return None


def _mdp_with_shared_cells(request: Request) -> str | None:
    if request.options.method == "mdp" and request.has_shared_cells:
        return "mdp moves one link at a time, and does not go with several users a cell"
    return None


def _baseline_on_limited_backhaul(request: Request) -> str | None:
    if request.options.method in ("mdp", "jacobi-wmmse", *_SCALE) and request.limited_by:
        return f"{request.method} needs exact prices, and does not go with {request.limited_by}"
    return None


def _step_of_method_without_rule(request: Request) -> str | None:
    options = request.options
    if request.rule is not None or options.method in WITH_STEP_RULE:
        return None
    is_accelerated = options.method == "accelerated"
    if options.step not in (None, "successive" if is_accelerated else "diminishing") or request.is_tuned:
        does = "searches for its step" if is_accelerated else "always takes the whole step"
        return f"{request.method} {does}; only {', '.join(WITH_STEP_RULE)} have a rule"
    return None


def _number_for_another_step_rule(request: Request) -> str | None:
    """Ask the step rules, which all problems share. They also refuse a number that is out of range."""
    options = request.options
    step = options.step or "diminishing"
    return complaint_of(lambda: step_rule(step, options.step_size, options.step_decay, (0.5, 0.5)))


def _line_search_without_slope(request: Request) -> str | None:
    options, rule = request.options, request.rule
    if options.step not in ("exact", "successive") and not isinstance(options.step, Exact | Successive):
        return None
    if options.method == "jacobi-wmmse" or (rule is not None and not rule.uses_prices):
        return f"{request.method} has no line search; use a constant or diminishing step"
    return None


def _exact_step(request: Request) -> str | None:
    if request.options.step == "exact" or isinstance(request.options.step, Exact):
        return "the sum rate is not concave, so it has no exact line search; use the successive one"
    return None


def _proximal_with_other_method(request: Request) -> str | None:
    if request.options.proximal and request.options.method not in ("gradient", "sjbr", "dc"):
        return f"{request.method} takes no proximal weight: that applies to gradient, and to sjbr and dc on carriers"
    return None


REFUSALS: tuple[Refusal[Request], ...] = (
    BACKHAUL,
    Refusal("`--carriers` with `--rx` or `--tx`", "That scenario has single antennas.", _carriers_with_antennas),
    Refusal(
        "`dc`, `scale`, `scale-one-step`, `--mask`, or `sjbr` with `--proximal`, on MIMO channels",
        "They are defined for powers on carriers.",
        _gains_option_with_matrices,
    ),
    Refusal(
        "The same with any serving but user k at base station k",
        "They are implemented for the paper's multi-carrier model.",
        _gains_option_with_other_serving,
    ),
    Refusal(
        "`--mask` with `accelerated` or `jacobi-wmmse`",
        "They move precoders, which they keep only within a budget.",
        _mask_with_matrix_method,
    ),
    Refusal("`mdp` with several users a cell", "It moves one link at a time.", _mdp_with_shared_cells),
    Refusal(
        "`mdp`, `jacobi-wmmse`, `scale` or `scale-one-step` with `--bits`, `--neighbours` or `--loss`, "
        "under `per-bs` or `relay`",
        "They take turns, or use the prices of earlier iterates, which a refresh does not correct.",
        _baseline_on_limited_backhaul,
    ),
    Refusal(
        "`--step`, `--step-size` or `--step-decay` with `accelerated`, `wmmse`, `mdp`, `scale` or `scale-one-step`",
        "The step is part of the method's definition.",
        _step_of_method_without_rule,
    ),
    Refusal(
        "`--step-size` with a line search, or `--step-decay` with any rule but `diminishing`",
        "That rule has no such number.",
        _number_for_another_step_rule,
    ),
    Refusal(
        "`--step successive` with `jacobi-wmmse`, or with a power rule that uses no prices",
        "A line search needs the slope, and so the true prices.",
        _line_search_without_slope,
    ),
    Refusal("`--step exact`", "The sum rate is not concave along a step.", _exact_step),
    Refusal(
        "`--proximal` with any method but `sjbr`, `dc` or `gradient`",
        "Their responses have no such term.",
        _proximal_with_other_method,
    ),
    LOSS_WITHOUT_PRICES,
)
