"""Step rules: how far to go from the current point towards the best response. Written for minimising."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Literal, get_args

from distspca.core import checks
from distspca.errors import InputError

_SMALLEST_TRIAL = 1e-12  # Armijo's rule gives up here, where the change in h is mostly rounding error
# Bisection ends when it knows the step to ten digits, or when the step is too small to change x in float64.
_BISECTION_TOLERANCE, _NEGLIGIBLE_STEP = 1e-10, 1e-15


@dataclass(frozen=True)
class Line:
    """The function h of the step, on [0, 1], as far as a rule needs it.

    Parameters
    ----------
    slope : float
        h'(0), which is negative along a descent direction.
    change : async callable, optional
        A step to h(step) - h(0), or to infinity if it is not allowed. It is a coroutine because it may cost messages.
    minimiser : callable, optional
        Returns the step of the exact line search.
    previous : float, optional
        The last step taken.
    updates : int, default 0
        How many steps have been taken.

    Examples
    --------
    >>> import asyncio
    >>> from distspca.framework import Line, Successive
    >>> async def change(step):
    ...     return 3 * step**2 - step
    >>> asyncio.run(Successive().choose(Line(-1.0, change)))
    0.25
    """

    slope: float
    change: Callable[[float], Awaitable[float]] | None = None
    minimiser: Callable[[], float] | None = None
    previous: float | None = None
    updates: int = 0


class StepRule:
    """The base of all step rules. One of your own overrides `choose`.

    Examples
    --------
    >>> import asyncio
    >>> from distspca.framework import Line, StepRule
    >>> class Harmonic(StepRule):
    ...     async def choose(self, line):
    ...         return 2 / (line.updates + 2)
    >>> asyncio.run(Harmonic().choose(Line(-1.0, updates=6)))
    0.25
    """

    async def choose(self, line: Line) -> float:
        """Return a step in (0, 1], or 0 when no step descends."""
        raise NotImplementedError


@dataclass(frozen=True)
class Exact(StepRule):
    """The minimiser of h on [0, 1]. It needs the line's `minimiser`.

    Examples
    --------
    >>> import asyncio
    >>> from distspca.framework import Exact, Line
    >>> asyncio.run(Exact().choose(Line(-1.0, minimiser=lambda: 0.3)))
    0.3
    """

    async def choose(self, line: Line) -> float:
        if line.minimiser is None:
            raise InputError("this problem has no exact line search; choose another step rule")
        return line.minimiser() if line.slope < 0 else 0.0


@dataclass(frozen=True)
class Successive(StepRule):
    """Armijo's rule: the first step of 1, shrink, shrink^2, ... with h(step) - h(0) <= share step h'(0).

    Parameters
    ----------
    share : float, default 0.01
        In (0, 1): how much of what the slope promises a step must earn.
    shrink : float, default 0.5
        In (0, 1): the factor from one trial to the next.

    Examples
    --------
    >>> import asyncio
    >>> from distspca.framework import Line, Successive
    >>> async def change(step):
    ...     return 3 * step**2 - step
    >>> asyncio.run(Successive(shrink=0.1).choose(Line(-1.0, change)))
    0.1
    """

    share: float = 0.01
    shrink: float = 0.5

    def __post_init__(self) -> None:
        if not (0 < self.share < 1 and 0 < self.shrink < 1):
            raise InputError("the successive line search needs a share and a shrink factor between 0 and 1")

    async def choose(self, line: Line) -> float:
        if line.change is None:
            raise InputError("the successive line search needs the line's `change` function")
        step = 1.0
        while line.slope < 0 and step > _SMALLEST_TRIAL:
            if await line.change(step) <= self.share * step * line.slope:
                return step
            step *= self.shrink
        return 0.0


@dataclass(frozen=True)
class Constant(StepRule):
    """The same step every time.

    Parameters
    ----------
    size : float
        In (0, 1].

    Examples
    --------
    >>> import asyncio
    >>> from distspca.framework import Constant, Line
    >>> asyncio.run(Constant(0.2).choose(Line(-1.0)))
    0.2
    """

    size: float

    def __post_init__(self) -> None:
        _check_size(self.size)

    async def choose(self, line: Line) -> float:
        return self.size


@dataclass(frozen=True)
class Diminishing(StepRule):
    """A step that shrinks at each update: step <- step (1 - decay step).

    Parameters
    ----------
    decay : float, default 0.01
        At least 0, and below 1 / first.
    first : float, default 1
        The first step, in (0, 1].

    Examples
    --------
    >>> import asyncio
    >>> from distspca.framework import Diminishing, Line
    >>> asyncio.run(Diminishing(decay=0.5).choose(Line(-1.0, previous=0.5)))
    0.375
    """

    decay: float = 0.01
    first: float = 1.0

    def __post_init__(self) -> None:
        _check_size(self.first)
        if checks.number("the step's decay", self.decay) * self.first >= 1:
            raise InputError(f"the step's decay must be below 1, got {self.decay:g}")

    async def choose(self, line: Line) -> float:
        return self.first if line.previous is None else line.previous * (1 - self.decay * line.previous)


@dataclass(frozen=True)
class DiminishingRatio(StepRule):
    """A step that shrinks by a ratio: step <- (step + a(t)) / (1 + b(t)), after t updates.

    Parameters
    ----------
    a, b : callable, default 0.01 and 0.01 sqrt(t)
        Functions of t with 0 <= a <= b and a / b -> 0.
    first : float, default 1
        The first step, in (0, 1].

    Examples
    --------
    >>> import asyncio
    >>> from distspca.framework import DiminishingRatio, Line
    >>> rule = DiminishingRatio(a=lambda t: 0.5, b=lambda t: t)
    >>> asyncio.run(rule.choose(Line(-1.0, previous=0.5, updates=3)))
    0.25
    """

    a: Callable[[int], float] = lambda t: 0.01
    b: Callable[[int], float] = lambda t: 0.01 * t**0.5
    first: float = 1.0

    def __post_init__(self) -> None:
        _check_size(self.first)

    async def choose(self, line: Line) -> float:
        if line.previous is None:
            return self.first
        return (line.previous + self.a(line.updates)) / (1 + self.b(line.updates))


StepName = Literal["exact", "successive", "constant", "diminishing", "diminishing-ratio"]
STEP_NAMES = get_args(StepName)


def check_step_numbers(rule: str | StepRule, size: float | None = None, decay: float | None = None) -> None:
    """Raise InputError if the rule is unknown, or is given a number that it does not take, whatever its value."""
    name = None if isinstance(rule, StepRule) else checks.choice("step", rule, STEP_NAMES)
    if size is not None and name in (None, "exact", "successive"):
        raise InputError("a step size applies only to the constant and diminishing step rules")
    if decay is not None and name != "diminishing":
        raise InputError("a step decay applies only to the diminishing step rule")


def step_rule(rule: str | StepRule, size: float | None, decay: float | None, defaults: tuple[float, float]) -> StepRule:
    """Return the rule that a name stands for, with a constant or first step `size` and a `decay`.

    `defaults` is (constant step, decay), for those that are None. A `StepRule` is returned as it is.
    """
    check_step_numbers(rule, size, decay)
    if isinstance(rule, StepRule):
        return rule
    first = 1.0 if size is None else size
    if rule == "constant":
        return Constant(defaults[0] if size is None else size)
    if rule == "diminishing":
        return Diminishing(defaults[1] if decay is None else decay, first)
    if rule == "diminishing-ratio":
        return DiminishingRatio(first=first)
    return Exact() if rule == "exact" else Successive()


def describe_rule(rule: StepRule) -> str:
    """Return the rule's name and numbers as text that is the same in every process."""
    numbers = [f"{name}={value:g}" for name, value in vars(rule).items() if isinstance(value, int | float)]
    return type(rule).__name__.lower() + (f"({', '.join(numbers)})" if numbers else "")


def quadratic_line(slope: float, curvature: float, previous: float | None = None, updates: int = 0) -> Line:
    """Return the line h(step) = slope step + curvature step^2 / 2, on which no rule needs a message."""

    async def change(step: float) -> float:
        return step * (slope + 0.5 * curvature * step)

    return Line(slope, change, lambda: quadratic_minimiser(slope, curvature), previous, updates)


def quadratic_minimiser(slope: float, curvature: float) -> float:
    """Return the step in [0, 1] that minimises slope step + curvature step^2 / 2; 0 unless the slope is negative."""
    if slope >= 0:
        return 0.0
    return -slope / curvature if curvature > -slope else 1.0


def bisect_minimiser(derivative: Callable[[float], float]) -> float:
    """Return the minimiser on [0, 1] of a convex function with this derivative, by bisection."""
    if derivative(1.0) <= 0:
        return 1.0
    low, high = 0.0, 1.0
    while high - low > _BISECTION_TOLERANCE * high and high > _NEGLIGIBLE_STEP:
        middle = (low + high) / 2
        low, high = (low, middle) if derivative(middle) > 0 else (middle, high)
    return low


def _check_size(size: float) -> None:
    if checks.number("the step size", size, positive=True) > 1:
        raise InputError(f"the step size must be at most 1, got {size:g}")
