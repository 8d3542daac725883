"""The options of a LASSO run. Each keyword and each flag is declared here, once."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from numpy.typing import ArrayLike

from distspca.core.options import option
from distspca.core.steps import StepName, StepRule

MethodName = Literal[
    "stela",
    "accelerated",
    "block",
    "working-set",
    "fista",
    "admm",
    "flexa",
    "sparsa",
    "greedy",
    "mm",
    "gist",
    "collect",
]
PenaltyName = Literal["l1", "capped-l1", "scad", "log"]
Topology = Literal["star", "tree", "mesh"]
FAN_OUT_HELP = "most children of a node of the tree; 8 if not given"
BITS_HELP = "64, 32, or 3 to 16: vectors travel in about that many bits a real entry"
METHOD_HELP = "stela is the paper's Fig. 5, and working-set the fastest"


@dataclass(kw_only=True)
class CommonOptions:
    """The options that `solve` and `path` share: all but those that say which mu to solve for."""

    intercept: bool = option(False, "fit an unpenalised intercept", "model")
    penalty: PenaltyName = option("l1", "|x_k|, or a nonconvex one that levels off", "model")
    theta: float | None = option(
        None,
        "capped-l1's cap and log's scale, in the units of x (1 if not given); scad's ratio, above 2 (3.7)",
        "model",
    )
    ridge: float = option(0.0, "add L/2 times the squared norm of x: the elastic net", "model", "L")
    positive: bool = option(False, "require x >= 0", "model")
    weights: ArrayLike | None = option(None, "shape (K,): a factor on mu for each column; 0 leaves it unpenalised")

    method: MethodName = option("stela", METHOD_HELP, "method", "NAME")
    step: StepName | StepRule = option("exact", "the step rule of stela", "method", "RULE")
    step_size: float | None = option(None, "the constant step (0.1 if not given), or the first one", "method", "SIZE")
    step_decay: float | None = option(None, "diminishing: step <- step (1 - D step); 0.01 if not given", "method", "D")
    centre_memory: float = option(1024, "MiB for the columns that working-set keeps at the centre", "method", "MIB")
    x0: ArrayLike | None = option(None, "shape (K,): a warm start")

    topology: Topology = option(
        "star", "in a tree the processors forward and sum for each other; a mesh has no central one", "signaling"
    )
    fan_out: int | None = option(None, FAN_OUT_HELP, "signaling", "F")
    bits: int = option(64, BITS_HELP, "signaling", "B")

    stop: Literal["gap", "error"] = option("gap", "the certificate: duality gap / objective, or e(x)", "stopping")
    tol: float = option(1e-6, "bound on the certificate; 0 runs exactly the most updates allowed", "stopping")
    max_iter: int = option(10_000, "most updates, for each mu", "stopping", "N")


@dataclass
class Strength:
    """The two ways to give mu."""

    mu: ArrayLike | None = option(None, "the penalty's weight, in the units of A^H b", "model")
    _: KW_ONLY
    mu_ratio: ArrayLike | None = option(
        None,
        "mu as a share of the mu that gives x = 0, which is max |A^T b| for l1; 0.1 if neither this nor mu is given",
        "model",
        "RATIO",
    )


@dataclass(kw_only=True)
class Options(CommonOptions, Strength):
    """All the options of `solve` and of the command."""
