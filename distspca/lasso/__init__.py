"""LASSO, the elastic net and regression with nonconvex penalties, as distributed protocols."""

from distspca.lasso.api import LassoResult, PathResult, path, solve, solve_blocks

__all__ = ["LassoResult", "PathResult", "path", "solve", "solve_blocks"]
