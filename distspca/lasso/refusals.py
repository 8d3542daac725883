"""The options of a LASSO run that do not go together, and why. The solver and `compare` both ask this table."""

from dataclasses import dataclass, field

from distspca.core.refusals import Refusal, complaint_of
from distspca.core.steps import check_step_numbers
from distspca.lasso.options import Options
from distspca.net.codecs.reals import SINGLE

_ON_A_GRID = ("stela", "accelerated", "block", "working-set")  # they run on 3 to 16 bits
_FOR_EVERY_MODEL = (*_ON_A_GRID, "collect")
_L1_ONLY = ("fista", "admm", "flexa", "sparsa", "greedy")
_PENALTIES_OF = {"mm": ("capped-l1",), "gist": ("capped-l1", "scad")}
_WITHOUT_RIDGE_OR_SIGN = ("admm", "mm", "gist")
_NEED_COLUMNS = ("working-set", "block", "admm", "greedy", "collect")


@dataclass(frozen=True)
class Request:
    """What a run is asked to do: its options, and what is known of its input so far.

    A fact about the data is None while it is unknown, and then refuses nothing.
    """

    options: Options = field(default_factory=Options)
    has_path_flag: bool = False
    size_flag: str | None = None  # one of the flags that are given for a generated problem
    has_files: bool = False
    has_column_norms: bool = False
    is_complex: bool | None = None  # A or b
    is_start_complex: bool | None = None
    is_matrix_free: bool | None = None


def _path_with_mu(request: Request) -> str | None:
    if request.has_path_flag and request.options.mu is not None:
        return "--path ends at --mu-ratio, and does not go with --mu"
    return None


def _mu_with_ratio(request: Request) -> str | None:
    if request.options.mu is not None and request.options.mu_ratio is not None:
        return "give mu or mu_ratio, not both"
    return None


def _step_rule_without_stela(request: Request) -> str | None:
    options = request.options
    if options.method != "stela" and options.step != "exact":
        return f"only stela takes a step rule; {options.method} has its own"
    return None


def _number_for_another_rule(request: Request) -> str | None:
    options = request.options
    rule = "diminishing" if options.method == "flexa" else options.step
    return complaint_of(lambda: check_step_numbers(rule, options.step_size, options.step_decay))


def _mesh_without_stela(request: Request) -> str | None:
    options = request.options
    if options.topology == "mesh" and options.method != "stela":
        return f"the mesh topology runs stela only; {options.method} needs a central processor"
    return None


def _fan_out_without_tree(request: Request) -> str | None:
    options = request.options
    if options.fan_out is not None and options.topology != "tree":
        return f"fan_out is for the tree topology, not the {options.topology}"
    return None


def _baseline_on_a_grid(request: Request) -> str | None:
    options = request.options
    if options.bits < SINGLE and options.method not in _ON_A_GRID:
        return f"{options.method} runs on 64 or 32 bits; for {options.bits} use one of {', '.join(_ON_A_GRID)}"
    return None


def _nonconvex_baseline_with_other_penalty(request: Request) -> str | None:
    options = request.options
    if (penalties := _PENALTIES_OF.get(options.method)) and options.penalty not in penalties:
        return f"{options.method} needs the {' or '.join(penalties)} penalty"
    return None


def _theta_with_l1(request: Request) -> str | None:
    if request.options.theta is not None and request.options.penalty == "l1":
        return "theta needs the capped-l1, scad or log penalty"
    return None


def _convex_baseline_with_other_penalty(request: Request) -> str | None:
    options = request.options
    if options.method in _L1_ONLY and options.penalty != "l1":
        others = [*_FOR_EVERY_MODEL, *(name for name, taken in _PENALTIES_OF.items() if options.penalty in taken)]
        return f"{options.method} solves the l1 penalty only; for {options.penalty} use one of {', '.join(others)}"
    return None


def _scad_with_small_theta(request: Request) -> str | None:
    options = request.options
    if options.penalty == "scad" and options.theta is not None and options.theta <= 2:
        return f"scad needs a theta above 2, not {options.theta:g}"
    return None


def _baseline_with_ridge_or_sign(request: Request) -> str | None:
    options = request.options
    if (options.ridge or options.positive) and options.method in _WITHOUT_RIDGE_OR_SIGN:
        name = "ridge" if options.ridge else "positive"
        return f"{options.method} does not take {name}; use one of {', '.join(_FOR_EVERY_MODEL)}"
    return None


def _positive_with_complex_data(request: Request) -> str | None:
    if request.options.positive and request.is_complex:
        return "positive needs real data, but A or b is complex"
    return None


def _complex_start_with_real_data(request: Request) -> str | None:
    if request.is_start_complex and request.is_complex is False:
        return "the warm start is complex, but A and b are real"
    return None


def _columns_of_an_operator(request: Request) -> str | None:
    if request.is_matrix_free and (method := request.options.method) in _NEED_COLUMNS:
        return f"{method} needs the columns of A, which an operator does not give; use accelerated or stela"
    return None


def _norms_of_a_matrix(request: Request) -> str | None:
    if request.has_column_norms and request.is_matrix_free is False:
        return "column_norms is for an operator; those of a matrix are computed, so leave it out"
    return None


def _sizes_of_a_file(request: Request) -> str | None:
    if request.size_flag is not None and request.has_files:
        return f"{request.size_flag} is for a generated problem, and does not go with a data file"
    return None


# Basis pursuit has these four rows too.
FAN_OUT = Refusal("`--fan-out` without `--topology tree`", "Only a tree has a fan-out.", _fan_out_without_tree)
OPERATOR = Refusal(
    "A linear operator with `working-set`, `block`, `admm`, `greedy` or `collect`",
    "They read single columns of A, or all of it, and an operator gives only products.",
    _columns_of_an_operator,
)
COLUMN_NORMS = Refusal("`column_norms` with a matrix", "The norms of a matrix are computed.", _norms_of_a_matrix)
SIZES = Refusal(
    "`--rows`, `--cols` or `--density` with a data file", "They describe the generated problem.", _sizes_of_a_file
)

REFUSALS: tuple[Refusal[Request], ...] = (
    Refusal("`--mu` with `--path`", "A path runs from a ratio of 1 down to `--mu-ratio`.", _path_with_mu),
    Refusal("`--mu` with `--mu-ratio`", "Each of them sets mu.", _mu_with_ratio),
    Refusal(
        "`--step` with any method but `stela`",
        "The step rule is part of each other method's definition.",
        _step_rule_without_stela,
    ),
    Refusal(
        "`--step-size` with a line search, or `--step-decay` with any rule but `diminishing`",
        "That rule has no such number. `flexa` takes both.",
        _number_for_another_rule,
    ),
    Refusal(
        "`--topology mesh` with any method but `stela`",
        "The protocols of the other methods have a central processor.",
        _mesh_without_stela,
    ),
    FAN_OUT,
    Refusal(
        "`--bits` 3 to 16 with a baseline or `collect`",
        "As published, they have no means of correcting a quantisation error of that size.",
        _baseline_on_a_grid,
    ),
    Refusal(
        "`mm` with any penalty but `capped-l1`; `gist` with any but `capped-l1` or `scad`",
        "They are baselines for those penalties, and are implemented for no other.",
        _nonconvex_baseline_with_other_penalty,
    ),
    Refusal("`--theta` with `--penalty l1`", "The l1 norm has no such parameter.", _theta_with_l1),
    Refusal(
        "`fista`, `admm`, `flexa`, `sparsa` or `greedy` with a nonconvex penalty",
        "Their updates assume that the penalty is convex.",
        _convex_baseline_with_other_penalty,
    ),
    Refusal("`--penalty scad` with a `--theta` of 2 or less", "SCAD is defined for θ > 2.", _scad_with_small_theta),
    Refusal(
        "`admm`, `mm` or `gist` with `--ridge` or `--positive`",
        "Their updates are implemented for the penalty alone.",
        _baseline_with_ridge_or_sign,
    ),
    Refusal("`--positive` with complex data", "Complex numbers have no sign.", _positive_with_complex_data),
    Refusal("A complex warm start with real data", "x is then real.", _complex_start_with_real_data),
    OPERATOR,
    COLUMN_NORMS,
    SIZES,
)
