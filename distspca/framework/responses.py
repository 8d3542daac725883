"""Classical methods as best responses."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.framework.descent import BestResponse, Point


def conditional_gradient(linear_minimiser: Callable[[np.ndarray], ArrayLike]) -> BestResponse[Point]:
    """Return the best response of the conditional gradient method: B x = argmin Re <gradient, y> over feasible y.

    Parameters
    ----------
    linear_minimiser : callable
        A block's gradient to that y, of the same shape.

    Returns
    -------
    callable
        A best response for `minimize`.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca.framework import conditional_gradient, minimize
    >>> response = conditional_gradient(lambda gradient: -np.sign(gradient))
    >>> minimize(lambda x: x @ x / 2 - 3 * x[0], lambda x: x - 3, np.zeros(1), response).x.tolist()
    [1.0]
    """
    return lambda problem: linear_minimiser(problem.gradient)


def gradient_projection(project: Callable[[np.ndarray], ArrayLike], length: float = 1.0) -> BestResponse[Point]:
    """Return the best response of gradient projection: B x = project(x - length gradient).

    Parameters
    ----------
    project : callable
        A block to the feasible one nearest to it.
    length : float, default 1
        Positive. With a line search any length converges.

    Returns
    -------
    callable
        A best response for `minimize`.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca.framework import gradient_projection, minimize
    >>> response = gradient_projection(lambda point: point.clip(-1, 1))
    >>> minimize(lambda x: x @ x / 2 - 3 * x[0], lambda x: x - 3, np.zeros(1), response).x.tolist()
    [1.0]
    """
    return proximal_gradient(lambda point, _: project(point), length)


def proximal_gradient(prox: Callable[[np.ndarray, float], ArrayLike], length: float = 1.0) -> BestResponse[Point]:
    """Return the best response of the proximal gradient method: B x = prox(x - length gradient, length).

    Parameters
    ----------
    prox : callable
        `prox(v, t)` is the y, of the shape of v, that minimises t convex(y) + |y - v|^2 / 2.
    length : float, default 1
        Positive. With a line search any length converges.

    Returns
    -------
    callable
        A best response for `minimize`.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca.framework import minimize, proximal_gradient, soft_threshold
    >>> f, gradient = lambda x: (x[0] - 3) ** 2 / 2, lambda x: x - 3
    >>> minimize(f, gradient, np.zeros(1), proximal_gradient(soft_threshold), convex=lambda x: abs(x[0])).x.tolist()
    [2.0]
    """
    checks.number("length", length, positive=True)
    return lambda problem: prox(problem.current - length * problem.gradient, length)
