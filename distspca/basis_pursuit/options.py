"""The options of basis pursuit. Each keyword and each flag is declared here, once."""

from dataclasses import dataclass
from typing import Literal

from distspca.core.options import option

MethodName = Literal["working-set", "stela", "accelerated", "block"]


@dataclass(kw_only=True)
class Options:
    method: MethodName = option("working-set", "solves the inner LASSO problems; stela is the paper's choice", "method")
    tol: float = option(1e-7, "bound on |A x - b| / |b| and on the relative duality gap", "stopping")
    max_iter: int = option(1000, "most iterations, each of which is one LASSO", "stopping", "N")
