"""Successive approximation for any h = f + convex - concave, given a best response."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from math import sqrt
from typing import Generic, Literal, TypeAlias, TypeVar, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.monitor import Callback, Limits, Monitor
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.steps import Line, StepName, StepRule, bisect_minimiser, describe_rule, step_rule
from distspca.core.vectors import inner
from distspca.errors import InputError
from distspca.net.graph import alone
from distspca.net.runtime.protocol import Protocol
from distspca.protocol import Node

Blocks: TypeAlias = list[np.ndarray]
Point: TypeAlias = np.ndarray | Blocks
PointLike: TypeAlias = ArrayLike | Sequence[ArrayLike]
Value: TypeAlias = float | np.floating
Schedule = Literal["jacobi", "gauss-seidel"]
X = TypeVar("X", bound=Point)
X_co = TypeVar("X_co", bound=Point, covariant=True)

_DEFAULT_STEPS = (0.1, 0.01)  # the constant step, and the decay of the diminishing one
# A small slope counts only if it has fallen to 100 tol of its largest value, or the minimum is within 10 sqrt(tol) |x|.
_FALL_SLACK, _DISTANCE_SLACK = 100, 10
_ROUNDING = 1e-15  # a few units in the last place of float64


@dataclass(frozen=True)
class Subproblem(Generic[X_co]):
    """What a best response is given. It returns the new value of block number `block`, in the shape of `current`.

    Attributes
    ----------
    x : ndarray or list of ndarray
        The whole point, in the form of x0.
    block : int
        Which block to answer for, from 0.
    current : ndarray
        That block of x.
    gradient : ndarray
        The gradient of f - g in that block.
    pull : ndarray
        The subgradient of g in that block, for a response that keeps f exact.
    accuracy : float
        By how much the answer may be off: 0, unless `minimize` was given an `accuracy`.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca.framework import Subproblem, minimize
    >>> def newton(problem: Subproblem[np.ndarray]) -> np.ndarray:
    ...     return problem.current - problem.gradient / 2
    >>> minimize(lambda x: x @ x, lambda x: 2 * x, np.ones(2), newton).x.tolist()
    [0.0, 0.0]
    """

    x: X_co
    block: int
    current: np.ndarray
    gradient: np.ndarray
    pull: np.ndarray
    accuracy: float


BestResponse: TypeAlias = Callable[[Subproblem[X]], ArrayLike]


class MinimizeResult(Result, Generic[X]):
    """What `minimize` returns. Its `traffic` is None, as nothing is sent.

    Attributes
    ----------
    x : ndarray or list of ndarray
        The last iterate, in the form of x0.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca.framework import minimize
    >>> result = minimize(lambda x: x @ x, lambda x: 2 * x, np.ones(3), lambda problem: np.zeros(3))
    >>> result.status, result.x.shape, result.traffic
    ('converged', (3,), None)
    """

    x: X


def minimize(
    f: Callable[[X], Value],
    gradient: Callable[[X], PointLike],
    x0: X,
    best_response: BestResponse[X],
    *,
    convex: Callable[[X], Value] | None = None,
    concave: tuple[Callable[[X], Value], Callable[[X], PointLike]] | None = None,
    schedule: Schedule = "jacobi",
    step: StepName | StepRule = "successive",
    accuracy: Callable[[int], float] | None = None,
    tol: float = 1e-10,
    max_iter: int = 10_000,
    callback: Callback | None = None,
    progress: bool = False,
) -> MinimizeResult[X]:
    """Minimise f(x) + convex(x) - g(x), for a smooth f and a convex g, in this process.

    An update is x <- x + step (B x - x), where B x is the best response.

    Parameters
    ----------
    f : callable
        The smooth part: x to a real number.
    gradient : callable
        x to the gradient of f, in the form of x, such that Re <gradient, d> is the derivative along d.
    x0 : ndarray or list of ndarray
        A feasible start, real or complex, of any shape. A list holds the blocks.
    best_response : callable
        A `Subproblem` to the new value of its block. Constraints belong here.
    convex : callable, optional
        x to the convex part, which need not be smooth.
    concave : (callable, callable), optional
        g, and a subgradient of g in the form of x.
    schedule : {'jacobi', 'gauss-seidel'}, default 'jacobi'
        Whether the blocks move at once or in turn.
    step : {'exact', 'successive', 'constant', 'diminishing', 'diminishing-ratio'} or StepRule, default 'successive'
        The step rule. 'constant' is 0.1.
    accuracy : callable, optional
        The iteration's number to how inexact its responses may be.
    tol : float, default 1e-10
        It stops when the slope towards the response is at most tol max(1, |objective|), and has either fallen to
        100 tol times its largest value or leads to a minimum within 10 sqrt(tol) |x|.
    max_iter : int, default 10000
        The most updates.
    callback : callable, optional
        Gets a `Progress` at each iterate, and stops the run by returning True.
    progress : bool, default False
        Whether to show the iteration, objective and certificate while it runs, on one line.

    Returns
    -------
    MinimizeResult
        With `x` in the form of x0, and no traffic.

    Examples
    --------
    >>> import numpy as np
    >>> from distspca.framework import minimize, proximal_gradient, soft_threshold
    >>> b = np.array([3.0, 0.5])
    >>> result = minimize(
    ...     lambda x: np.sum((x - b) ** 2) / 2,
    ...     lambda x: x - b,
    ...     np.zeros(2),
    ...     proximal_gradient(soft_threshold),
    ...     convex=lambda x: abs(x).sum(),
    ... )
    >>> result.status, result.x.tolist()
    ('converged', [2.0, 0.0])
    """
    checks.choice("schedule", schedule, get_args(Schedule))
    limits, rule = Limits(tol, max_iter), step_rule(step, None, None, _DEFAULT_STEPS)
    session = Session.of_caller(None, callback, progress=progress)
    descent = _Descent(f, gradient, best_response, convex, concave, x0)

    async def program(node: Node) -> Result:
        monitor = session.monitor(node, limits, "slope / objective")
        status = await descent.run(monitor, rule, schedule == "jacobi", accuracy or (lambda _: 0.0))
        return monitor.result(status, "Check the gradient and the best response.", x=descent.shaped(descent.blocks))

    parameters = {"step": describe_rule(rule)} | asdict(limits)
    with session:
        result = session.execute(Protocol(alone(), [], program), "framework", schedule, parameters)
    return session.share(result, MinimizeResult)


class _Descent(Generic[X]):
    """The state of one call of `minimize`. It holds x as a list of `blocks`, even if the caller gave one array."""

    def __init__(
        self,
        f: Callable[[X], Value],
        gradient: Callable[[X], PointLike],
        respond: BestResponse[X],
        convex: Callable[[X], Value] | None,
        concave: tuple[Callable[[X], Value], Callable[[X], PointLike]] | None,
        x0: X,
    ) -> None:
        self.f, self.gradient, self.respond = f, gradient, respond
        self.convex: Callable[[X], Value] = convex or (lambda x: 0.0)
        self.concave: Callable[[X], Value] = concave[0] if concave else lambda x: 0.0
        self.subgradient = concave[1] if concave else None
        self.has_blocks = isinstance(x0, list | tuple) and any(np.ndim(block) for block in x0)
        self.blocks = [checks.finite("x0", block) for block in (x0 if self.has_blocks else [x0])]

    def shaped(self, blocks: Blocks) -> X:
        """Return blocks in the form of the caller's x0: a list, or the one array."""
        return cast(X, blocks if self.has_blocks else blocks[0])

    async def run(self, monitor: Monitor, rule: StepRule, at_once: bool, accuracy: Callable[[int], float]) -> Status:
        """Iterate until the monitor ends the run or no block moves. With `at_once`, all blocks move together."""
        everything, step, steepest = range(len(self.blocks)), None, 0.0
        while True:
            x, error = self.shaped(self.blocks), accuracy(monitor.updates)
            objective = float(self.f(x) + self.convex(x) - self.concave(x))
            size = max(1.0, abs(objective))
            direction, line = self._line(everything, error, step, monitor.updates)  # S1
            if error and line.slope >= -monitor.limits.tol * size:  # only an exact response can certify a point
                direction, line = self._line(everything, error := 0.0, step, monitor.updates)
            certificate, steepest = abs(line.slope) / size, max(steepest, abs(line.slope))
            # An offset in f, a small f or a timid response passes that test anywhere. These two depend on none of them.
            if line.slope and monitor.passes(certificate):
                fall = abs(line.slope) / steepest / _FALL_SLACK
                if not monitor.passes(fall):
                    distance = self._distance(direction, line.slope) / _DISTANCE_SLACK
                    certificate = max(certificate, min(fall, distance**2))
            if status := monitor.check(objective, certificate if np.isfinite(objective) else np.inf, x=x):
                return status
            previous, moved = step, False
            for which in [everything] if at_once else [[block] for block in everything]:
                if not at_once:
                    direction, line = self._line(which, error, previous, monitor.updates)
                step = await rule.choose(line)  # S2
                self.blocks, moved = self._along(direction, step), moved or step > 0  # S3
            if not moved and monitor.may_stall:
                return "stalled"
            monitor.count_update()

    def _line(self, which: Iterable[int], accuracy: float, previous: float | None, updates: int) -> tuple[Blocks, Line]:
        """Return the direction to the best response of the blocks `which`, and the line to search along it.

        The convex part enters by its chord and the concave part by its tangent, which leaves a smooth upper bound.
        """
        x, zeros = self.shaped(self.blocks), [np.zeros_like(block) for block in self.blocks]
        gradients = self._as_blocks("the gradient", self.gradient(x))
        pulls = zeros if self.subgradient is None else self._as_blocks("the subgradient", self.subgradient(x))
        direction = zeros.copy()
        for k in which:
            response = self.respond(Subproblem(x, k, self.blocks[k], gradients[k] - pulls[k], pulls[k], accuracy))
            direction[k] = self._like("the best response", response, k) - self.blocks[k]
        chord = self.convex(self.shaped(self._along(direction, 1.0))) - self.convex(x)
        linearised = chord - _inner(pulls, direction)  # the slope of both nonsmooth parts, once linearised
        start = self.f(x)

        async def change(step: float) -> float:
            return float(self.f(self.shaped(self._along(direction, step))) - start + step * linearised)

        def derivative(step: float) -> float:
            there = self.gradient(self.shaped(self._along(direction, step)))
            return _inner(self._as_blocks("the gradient", there), direction) + float(linearised)

        slope = _inner(gradients, direction) + float(linearised)
        return direction, Line(slope, change, lambda: bisect_minimiser(derivative), previous, updates)

    def _distance(self, direction: Blocks, slope: float) -> float:
        """Estimate the distance to the minimum along a direction, over |x|, by a secant of the gradient. At most 1."""
        length, size = sqrt(_inner(direction, direction)), sqrt(_inner(self.blocks, self.blocks))
        if length <= _ROUNDING * size:  # the response is x, to rounding
            return 0.0
        here, there = (
            _inner(self._as_blocks("the gradient", self.gradient(self.shaped(blocks))), direction)
            for blocks in (self.blocks, self._along(direction, 1.0))
        )
        reach = abs(slope) * length
        return reach / max((there - here) * size, reach, 1e-300)

    def _along(self, direction: Blocks, step: float) -> Blocks:
        """Return x + step direction."""
        return [block + step * change for block, change in zip(self.blocks, direction)]

    def _as_blocks(self, what: str, value: PointLike) -> Blocks:
        """Return what a caller's function gave as a list of blocks, which must be finite and shaped like those of x."""
        blocks = cast(Sequence[object], value) if self.has_blocks else [value]
        if len(blocks) != len(self.blocks):
            raise InputError(f"{what} has {len(blocks)} blocks, but x0 has {len(self.blocks)}")
        return [self._like(what, block, k) for k, block in enumerate(blocks)]

    def _like(self, what: str, value: object, k: int) -> np.ndarray:
        """Return `value` as an array, which must be finite and of the shape of block k."""
        if (array := checks.finite(what, value)).shape != self.blocks[k].shape:
            raise InputError(f"{what} has shape {array.shape}, but block {k} has shape {self.blocks[k].shape}")
        return array


def _inner(first: Blocks, second: Blocks) -> float:
    return sum(map(inner, first, second))
