"""The options of basis pursuit. Each keyword and each flag is declared here, once."""

from dataclasses import dataclass
from typing import Literal

from distspca.core.options import option
from distspca.lasso.options import BITS_HELP, FAN_OUT_HELP, Topology

MethodName = Literal["working-set", "stela", "accelerated", "block"]


@dataclass(kw_only=True)
class Options:
    """How to solve. The method and the signaling are those of each inner LASSO; the limits are the outer loop's."""

    method: MethodName = option("working-set", "solves the inner LASSO problems; stela is the paper's choice", "method")

    topology: Topology = option(
        "star", "in a tree the processors forward and sum for each other; a mesh is for lasso only", "signaling"
    )
    fan_out: int | None = option(None, FAN_OUT_HELP, "signaling", "F")
    bits: int = option(64, BITS_HELP, "signaling", "B")

    tol: float = option(1e-7, "bound on |A x - b| / |b| and on the relative duality gap", "stopping")
    max_iter: int = option(1000, "most iterations, each of which is one LASSO", "stopping", "N")
