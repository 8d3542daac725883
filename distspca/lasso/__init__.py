"""LASSO and capped-l1 regression as distributed protocols."""

from distspca.lasso.api import path, solve, solve_blocks

__all__ = ["path", "solve", "solve_blocks"]
