"""Classical methods as best responses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distspca.core import checks
from distspca.framework.descent import BestResponse


def conditional_gradient(linear_minimiser: Callable[[np.ndarray], Any]) -> BestResponse:
    """`linear_minimiser(g)` is the feasible point with the least Re <g, x>."""
    return lambda problem: linear_minimiser(problem.gradient)


def gradient_projection(project: Callable[[np.ndarray], Any], length: float = 1.0) -> BestResponse:
    """`project(v)` is the feasible point nearest to v. With a line search any `length` converges."""
    return proximal_gradient(lambda point, _: project(point), length)


def proximal_gradient(prox: Callable[[np.ndarray, float], Any], length: float = 1.0) -> BestResponse:
    """`prox(v, t)` minimises t convex(x) + |x - v|^2 / 2. With a line search any `length` converges."""
    checks.number("length", length, positive=True)
    return lambda problem: prox(problem.current - length * problem.gradient, length)
