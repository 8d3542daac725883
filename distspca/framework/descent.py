"""Successive approximation for any h = f + convex - concave, given a best response."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Callback, Limits, Monitor
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.steps import Line, StepRule, bisect_minimiser, describe_rule, step_rule
from distspca.core.vectors import inner
from distspca.errors import InputError
from distspca.net.link import Link
from distspca.net.protocol import Protocol

Blocks = list[np.ndarray]


@dataclass(frozen=True)
class Subproblem:
    """What a best response is given. It returns the new value of block number `block`.

    `x` is the whole point, in the form of x0, and `current` this block of it. `gradient` is that of f - concave in
    this block, and `pull` the concave part's share of it, for a response that keeps f exact. The answer may be off
    by `accuracy`, which is 0 unless `minimize` was given one.
    """

    x: Any
    block: int
    current: np.ndarray
    gradient: np.ndarray
    pull: np.ndarray
    accuracy: float


BestResponse = Callable[[Subproblem], Any]


def minimize(
    f: Callable[[Any], float],
    gradient: Callable[[Any], Any],
    x0: Any,
    best_response: BestResponse,
    *,
    convex: Callable[[Any], float] | None = None,
    concave: tuple[Callable[[Any], float], Callable[[Any], Any]] | None = None,
    schedule: str = "jacobi",
    step: str | StepRule = "successive",
    accuracy: Callable[[int], float] | None = None,
    tol: float = 1e-10,
    max_iter: int = 10_000,
    callback: Callback | None = None,
) -> Result:
    """Minimise f(x) + convex(x) - g(x), where `concave` is (g, a subgradient of g) for a convex g.

    x0 is a feasible array, or a list of arrays: the blocks, real or complex. Gradients have the form of x, and are such
    that Re <gradient, d> is the derivative along d. Constraints belong to the best response. `schedule` is "jacobi" or
    "gauss-seidel". `accuracy(iteration)` allows inexact responses. It stops when the slope towards the response is at
    most tol max(1, |objective|), and has either fallen to 100 tol times its largest value or leads to a minimum within
    10 sqrt(tol) |x|. The result has `x`, and no traffic.
    """
    checks.choice("schedule", schedule, ("jacobi", "gauss-seidel"))
    limits, rule, session = Limits(tol, max_iter), step_rule(step, None, None, (0.1, 0.01)), Session(callback=callback)
    descent = _Descent(f, gradient, best_response, convex, concave, x0)

    async def program(link: Link) -> Result:
        monitor = session.monitor(link, limits, "slope / objective")
        status = await descent.run(monitor, rule, schedule == "jacobi", accuracy or (lambda _: 0.0))
        return monitor.result(status, "Check the gradient and the best response.", x=descent.shaped(descent.blocks))

    parameters = {"step": describe_rule(rule)} | asdict(limits)
    return session.share(session.execute(Protocol(["central"], [], program), "framework", schedule, parameters))


class _Descent:
    def __init__(self, f: Any, gradient: Any, respond: BestResponse, convex: Any, concave: Any, x0: Any) -> None:
        self.f, self.gradient, self.respond = f, gradient, respond
        self.convex = convex or (lambda x: 0.0)
        self.concave: Any = concave[0] if concave else lambda x: 0.0
        self.subgradient = concave[1] if concave else None
        self.has_blocks = isinstance(x0, list | tuple) and any(np.ndim(block) for block in x0)
        self.blocks = [checks.finite("x0", block) for block in (x0 if self.has_blocks else [x0])]

    def shaped(self, blocks: Blocks) -> Any:
        return blocks if self.has_blocks else blocks[0]

    async def run(self, monitor: Monitor, rule: StepRule, at_once: bool, accuracy: Callable[[int], float]) -> Status:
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
                fall = abs(line.slope) / steepest / 100
                if not monitor.passes(fall):
                    certificate = max(certificate, min(fall, (self._distance(direction, line.slope) / 10) ** 2))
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

    def _line(self, which: Any, accuracy: float, previous: float | None, updates: int) -> tuple[Blocks, Line]:
        """The nonsmooth parts enter by their chord and their tangent, which leaves a smooth upper bound to search."""
        x, zeros = self.shaped(self.blocks), [np.zeros_like(block) for block in self.blocks]
        gradients = self._as_blocks("the gradient", self.gradient(x))
        pulls = zeros if self.subgradient is None else self._as_blocks("the subgradient", self.subgradient(x))
        direction = zeros.copy()
        for k in which:
            response = self.respond(Subproblem(x, k, self.blocks[k], gradients[k] - pulls[k], pulls[k], accuracy))
            direction[k] = self._like("the best response", response, k) - self.blocks[k]
        tilt = self.convex(self.shaped(self._along(direction, 1.0))) - self.convex(x) - _inner(pulls, direction)
        start = self.f(x)

        async def change(step: float) -> float:
            return float(self.f(self.shaped(self._along(direction, step))) - start + step * tilt)

        def derivative(step: float) -> float:
            there = self.gradient(self.shaped(self._along(direction, step)))
            return _inner(self._as_blocks("the gradient", there), direction) + tilt

        slope = _inner(gradients, direction) + float(tilt)
        return direction, Line(slope, change, lambda: bisect_minimiser(derivative), previous, updates)

    def _distance(self, direction: Blocks, slope: float) -> float:
        """How far the minimum along this direction is, by a secant of the gradient, over |x|; at most 1."""
        length, size = _inner(direction, direction) ** 0.5, _inner(self.blocks, self.blocks) ** 0.5
        if length <= 1e-15 * size:  # the response is x, to rounding
            return 0.0
        here, there = (
            _inner(self._as_blocks("the gradient", self.gradient(self.shaped(blocks))), direction)
            for blocks in (self.blocks, self._along(direction, 1.0))
        )
        reach = abs(slope) * length
        return reach / max((there - here) * size, reach, 1e-300)

    def _along(self, direction: Blocks, step: float) -> Blocks:
        return [block + step * change for block, change in zip(self.blocks, direction)]

    def _as_blocks(self, what: str, value: Any) -> Blocks:
        blocks = value if self.has_blocks else [value]
        if len(blocks) != len(self.blocks):
            raise InputError(f"{what} has {len(blocks)} blocks, but x0 has {len(self.blocks)}")
        return [self._like(what, block, k) for k, block in enumerate(blocks)]

    def _like(self, what: str, value: Any, k: int) -> np.ndarray:
        if (array := checks.finite(what, value)).shape != self.blocks[k].shape:
            raise InputError(f"{what} has shape {array.shape}, but block {k} has shape {self.blocks[k].shape}")
        return array


def _inner(first: Blocks, second: Blocks) -> float:
    return sum(map(inner, first, second))
