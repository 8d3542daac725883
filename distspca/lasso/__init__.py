"""LASSO and capped-l1 regression as distributed protocols."""

from distspca.lasso.api import LassoResult, PathResult, path, solve, solve_blocks

__all__ = ["LassoResult", "PathResult", "path", "solve", "solve_blocks"]
