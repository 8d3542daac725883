"""The papers' competitors, on the local processors of Fig. 5, so that their traffic is counted alike."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from distspca.core.vectors import inner, soft_threshold
from distspca.lasso.methods.method import Iterate, Method, Move, Restartable
from distspca.lasso.methods.stela import Stela
from distspca.lasso.model.certificate import Sums
from distspca.lasso.model.penalty import CappedL1, Penalty
from distspca.net.state import stored

NextIterate = tuple[np.ndarray, np.ndarray]  # x and its residual


class Processors(Protocol):
    """What a baseline may ask of the local processors. Each call is two rounds of messages."""

    async def product(self, direction: np.ndarray) -> np.ndarray:
        """A direction."""
        ...

    async def column_times(self, column: int, move: complex) -> np.ndarray: ...

    async def outer_gram(self) -> np.ndarray:
        """A A^H."""
        ...


class Baseline(Restartable, ABC):
    """A method whose update is not just one product with a direction, and so is no `Method` of Fig. 5."""

    async def open(self, at: Iterate, processors: Processors) -> None:
        """Whatever it needs once for a matrix."""

    def x_given(self, at: Iterate, gradient: np.ndarray) -> np.ndarray:
        """The x to which the gradient that has just arrived belongs."""
        return at.x

    @abstractmethod
    async def update(self, at: Iterate, b: np.ndarray, processors: Processors) -> NextIterate: ...


class Fista(Baseline):
    """Beck and Teboulle, with backtracking and the gradient restart of O'Donoghue and Candes."""

    lipschitz: float = stored("lipschitz", default=1.0)
    weight: float = stored("weight", default=1.0)
    velocity: np.ndarray | float = stored("velocity", default=0.0)
    product: np.ndarray | float = stored("product", default=0.0)
    last_gradient: np.ndarray | float = stored("last_gradient", default=0.0)

    async def open(self, at: Iterate, processors: Processors) -> None:
        self.lipschitz = float(at.norms.max()) or 1.0

    def restart(self, at: Iterate) -> None:
        self.weight = 1.0
        self.velocity = self.product = self.last_gradient = 0.0

    async def update(self, at: Iterate, b: np.ndarray, processors: Processors) -> NextIterate:
        weight = (1 + (1 + 4 * self.weight**2) ** 0.5) / 2
        beta = (self.weight - 1) / weight
        y, gradient = at.x + beta * self.velocity, at.gradient + beta * (at.gradient - self.last_gradient)
        while True:
            direction = at.penalty.best_response(y, gradient, self.lipschitz) - y
            product = await processors.product(direction)
            curvature, length = inner(product, product), inner(direction, direction)
            if not curvature > self.lipschitz * length > 0:
                break
            self.lipschitz = 1.1 * curvature / length
        velocity = beta * self.velocity + direction
        self.velocity, self.product, self.last_gradient = velocity, beta * self.product + product, at.gradient
        self.weight = 1.0 if inner(direction, velocity) < 0 else weight
        return at.x + velocity, at.residual + self.product


class Admm(Baseline):
    """Boyd et al., section 6.4, over-relaxed, factorising I + A A^H / rho once at the centre.

    With w = (I + A A^H / rho)^-1 (A v - b), the x-update is v - A^H w / rho and its residual is w. So an iteration
    is one product and one gradient, as in Fig. 5, and the certificate is free.
    """

    RELAXATION: ClassVar[float] = 1.6

    anchor: np.ndarray | None = stored("anchor", default=None)  # v
    dual: np.ndarray | None = stored("dual", default=None)

    async def open(self, at: Iterate, processors: Processors) -> None:
        from scipy.linalg import cho_factor

        self.rho = float(at.norms.mean()) or 1.0  # best among its multiples by 1/8 to 2 on the paper's data
        system = await processors.outer_gram() / self.rho
        system[np.diag_indices_from(system)] += 1
        self.factor = cho_factor(system, overwrite_a=True, check_finite=False)

    def restart(self, at: Iterate) -> None:
        self.anchor = self.dual = None

    def x_given(self, at: Iterate, gradient: np.ndarray) -> np.ndarray:
        return at.x if self.anchor is None else self.anchor - gradient / self.rho

    async def update(self, at: Iterate, b: np.ndarray, processors: Processors) -> NextIterate:
        from scipy.linalg import cho_solve

        if self.anchor is None or self.dual is None:
            pulled = at.x - at.gradient / self.rho
        else:
            pulled = self.RELAXATION * at.x + (1 - self.RELAXATION) * (self.anchor + self.dual) + self.dual
        sparse = soft_threshold(pulled, at.penalty.thresholds / self.rho)
        self.dual = pulled - sparse
        self.anchor = anchor = sparse - self.dual
        return at.x, cho_solve(self.factor, await processors.product(anchor) - b, check_finite=False)


class Sparsa(Baseline):
    """Wright, Nowak and Figueiredo: Barzilai-Borwein steps, accepted against the worst of the last objectives."""

    MEMORY: ClassVar[int] = 5

    curvature: float = stored("curvature", default=1.0)
    excesses: list[float] = stored("excesses", default_factory=list)  # recent objectives, less the current one

    def restart(self, at: Iterate) -> None:
        self.curvature = float(at.norms.mean()) or 1.0
        self.excesses = [0.0]

    async def update(self, at: Iterate, b: np.ndarray, processors: Processors) -> NextIterate:
        for _ in range(60):
            direction = self.proximal_point(at) - at.x
            product = await processors.product(direction)
            length, curvature = inner(direction, direction), inner(product, product)
            change = self.first_order_change(at, direction) + curvature / 2
            if change <= max(self.excesses) - 0.005 * self.curvature * length:
                self.excesses = [excess - change for excess in [*self.excesses, change][-self.MEMORY :]]
                self.curvature = curvature / length if curvature > 0 and length > 0 else self.curvature
                return at.x + direction, at.residual + product
            self.curvature *= 2
        return at.x, at.residual

    def proximal_point(self, at: Iterate) -> np.ndarray:
        return at.penalty.best_response(at.x, at.gradient, self.curvature)

    def first_order_change(self, at: Iterate, direction: np.ndarray) -> float:
        return at.penalty.slope(at.x, at.gradient, direction)


class Gist(Sparsa):
    """Gong et al.: the same steps, monotone, with the exact proximal map of capped-l1."""

    MEMORY: ClassVar[int] = 1

    def proximal_point(self, at: Iterate) -> np.ndarray:
        theta = _cap(at.penalty)
        free, shrink = at.x - at.gradient / self.curvature, at.penalty.thresholds / self.curvature
        size = abs(free)
        below, above = np.clip(size - shrink, 0, theta), np.maximum(size, theta)
        stays_below = (below - size) ** 2 / 2 + shrink * below <= (above - size) ** 2 / 2 + shrink * theta
        point: np.ndarray = np.sign(free) * np.where(stays_below, below, above)
        return point

    def first_order_change(self, at: Iterate, direction: np.ndarray) -> float:
        theta = _cap(at.penalty)
        before, after = (np.minimum(abs(x), theta) for x in (at.x, at.x + direction))
        crossed = (before == theta) | (after == theta)
        # Below the cap the l1 slope is exact, and keeps its digits near convergence.
        below = at.penalty.slope(at.x, at.gradient, np.where(crossed, 0, direction))
        changes = (at.gradient.conj() * direction).real + at.penalty.thresholds * (after - before)
        return below + float(changes[crossed].sum())


def _cap(penalty: Penalty) -> float:
    assert isinstance(penalty, CappedL1)
    return penalty.theta


class Greedy(Baseline):
    """Greedy coordinate descent: only the entry whose best response gains most moves."""

    async def update(self, at: Iterate, b: np.ndarray, processors: Processors) -> NextIterate:
        moves = at.penalty.best_response(at.x, at.gradient, at.norms) - at.x
        chosen = int(np.argmax(at.norms * abs(moves) ** 2 + (at.norms == 0) * abs(moves)))
        x = at.x.copy()
        x[chosen] += moves[chosen]
        return x, at.residual + await processors.column_times(chosen, moves[chosen])


class Flexa(Method):
    """Facchinei, Scutari and Sagratella: a proximal best response and a diminishing step.

    An update that does not descend is discarded and doubles the proximal weight; ten good ones in a row halve it.
    """

    decay: float
    step: float = stored("step")
    proximal: float = stored("proximal")
    streak: int = stored("streak", default=0)

    def direction(self, at: Iterate) -> np.ndarray:
        return np.asarray(at.penalty.best_response(at.x, at.gradient, at.norms + self.proximal) - at.x)

    async def move(self, at: Iterate, direction: np.ndarray, product: np.ndarray) -> Move:
        step = self.step
        change = at.penalty.slope(at.x, at.gradient, step * direction) + step**2 * inner(product, product) / 2
        if change <= 0:
            self.streak = (self.streak + 1) % 10
            self.proximal /= 1 if self.streak else 2
        else:
            step, self.streak, self.proximal = 0.0, 0, max(2 * self.proximal, 1e-3 * float(at.norms.mean()))
        self.step *= 1 - 1e-4 / max(at.sums.squared_error**0.5, 1e-4) * self.decay * self.step
        return Move(step * direction, step * product)


class Majorisation(Stela):
    """MM for capped-l1: the concave part stays linearised at one point until STELA has all but solved that LASSO."""

    anchor: np.ndarray | None = stored("anchor", default=None)
    goal: float = stored("goal", default=np.inf)

    def restart(self, at: Iterate) -> None:
        self.anchor, self.goal = at.x, np.inf

    def direction(self, at: Iterate) -> np.ndarray:
        convex = Penalty(at.penalty.mu, weights=at.penalty.weights)
        if Sums.of(convex, at.x, self.gradient(at), at.norms).squared_move <= self.goal:
            self.anchor, self.goal = at.x, 1e-4 * at.sums.squared_move
        return super().direction(at)

    def gradient(self, at: Iterate) -> np.ndarray:
        assert self.anchor is not None
        return at.penalty.linearised(self.anchor, at.gradient)
