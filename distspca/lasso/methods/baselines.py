"""The papers' competitors, on the local processors of Fig. 5, so that their traffic is counted alike."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from distspca.core.vectors import inner, soft_threshold
from distspca.lasso.methods.method import Iterate, Method, Move, Restartable
from distspca.lasso.methods.stela import Stela
from distspca.lasso.model.certificate import Sums
from distspca.lasso.model.penalty import CappedL1, Penalty, Scad
from distspca.protocol import stored

NextIterate = tuple[np.ndarray, np.ndarray]  # x and its residual


class Processors(Protocol):
    """What a baseline may ask of the local processors. Each call is two rounds of messages."""

    async def product(self, direction: np.ndarray) -> np.ndarray:
        """Return A direction: (K,) to (N,)."""
        ...

    async def column_times(self, column: int, move: complex) -> np.ndarray:
        """Return one column of A times `move`, of shape (N,)."""

    async def outer_gram(self) -> np.ndarray:
        """Return A A^H, of shape (N, N)."""
        ...


class Baseline(Restartable, ABC):
    """A method whose update is not just one product with a direction, and so is no `Method` of Fig. 5."""

    async def open(self, at: Iterate, processors: Processors) -> None:
        """Prepare whatever the method needs once for a matrix."""

    def x_given(self, at: Iterate, gradient: np.ndarray) -> np.ndarray:
        """Return the x (K,) to which the gradient that has just arrived belongs."""
        return at.x

    @abstractmethod
    async def update(self, at: Iterate, b: np.ndarray, processors: Processors) -> NextIterate:
        """Make one update. Return the next x (K,) and its residual A x - b (N,)."""


class Fista(Baseline):
    """FISTA of Beck and Teboulle, with backtracking and the gradient restart of O'Donoghue and Candes.

    A ridge and the constraint x >= 0 are part of the proximal step, so the Lipschitz constant is that of A alone.
    """

    MARGIN: ClassVar[float] = 1.1  # the next Lipschitz constant, over the curvature that has refuted the last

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
            self.lipschitz = self.MARGIN * curvature / length
        velocity = beta * self.velocity + direction
        self.velocity, self.product, self.last_gradient = velocity, beta * self.product + product, at.gradient
        self.weight = 1.0 if inner(direction, velocity) < 0 else weight
        return at.x + velocity, at.residual + self.product


class Admm(Baseline):
    """ADMM of Boyd et al., section 6.4, over-relaxed, factorising I + A A^H / rho once at the centre.

    With w = (I + A A^H / rho)^-1 (A v - b), the x-update is v - A^H w / rho and its residual is w. So an iteration
    is one product and one gradient, as in Fig. 5, and the certificate is free.
    """

    RELAXATION: ClassVar[float] = 1.6  # Boyd et al. suggest 1.5 to 1.8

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
    """SpaRSA of Wright, Nowak and Figueiredo: Barzilai-Borwein steps, held against the worst recent objective."""

    MEMORY: ClassVar[int] = 5  # how many objectives a step is held against
    DECREASE: ClassVar[float] = 0.005  # it must gain this share of curvature |step|^2: their sigma / 2
    TRIALS: ClassVar[int] = 60  # each halves the step, so after these it is lost in the rounding of x

    curvature: float = stored("curvature", default=1.0)
    excesses: list[float] = stored("excesses", default_factory=list)  # recent objectives, less the current one

    def restart(self, at: Iterate) -> None:
        self.curvature = float(at.norms.mean()) or 1.0
        self.excesses = [0.0]

    async def update(self, at: Iterate, b: np.ndarray, processors: Processors) -> NextIterate:
        for _ in range(self.TRIALS):
            direction = self.proximal_point(at) - at.x
            product = await processors.product(direction)
            length, curvature = inner(direction, direction), inner(product, product)
            change = self.first_order_change(at, direction) + curvature / 2
            if change <= max(self.excesses) - self.DECREASE * self.curvature * length:
                self.excesses = [excess - change for excess in [*self.excesses, change][-self.MEMORY :]]
                self.curvature = curvature / length if curvature > 0 and length > 0 else self.curvature
                return at.x + direction, at.residual + product
            self.curvature *= 2
        return at.x, at.residual

    def proximal_point(self, at: Iterate) -> np.ndarray:
        """Return the point (K,) that a proximal gradient step of length 1 / curvature reaches."""
        return at.penalty.best_response(at.x, at.gradient, self.curvature)

    def first_order_change(self, at: Iterate, direction: np.ndarray) -> float:
        """Return the objective's change from x to x + direction, less |A direction|^2 / 2."""
        return at.penalty.slope(at.x, at.gradient, direction)


class Gist(Sparsa):
    """GIST of Gong et al.: the steps of SpaRSA, monotone, with the exact proximal operator of capped-l1 or SCAD."""

    MEMORY: ClassVar[int] = 1

    def proximal_point(self, at: Iterate) -> np.ndarray:
        assert isinstance(at.penalty, CappedL1 | Scad)
        return at.penalty.proximal_point(at.x - at.gradient / self.curvature, self.curvature)

    def first_order_change(self, at: Iterate, direction: np.ndarray) -> float:
        assert isinstance(at.penalty, CappedL1 | Scad)
        return at.penalty.change(at.x, at.gradient, direction)


class Greedy(Baseline):
    """Greedy coordinate descent: only the entry whose best response gains most moves."""

    async def update(self, at: Iterate, b: np.ndarray, processors: Processors) -> NextIterate:
        moves = at.to_best_response
        gains = (at.norms + at.penalty.ridge) * abs(moves) ** 2
        chosen = int(np.argmax(np.where(at.norms > 0, gains, abs(moves))))  # a zero column's entry must go too
        x = at.x.copy()
        x[chosen] += moves[chosen]
        return x, at.residual + await processors.column_times(chosen, moves[chosen])


class Flexa(Method):
    """FLEXA of Facchinei, Scutari and Sagratella: a proximal best response and a diminishing step.

    An update that does not descend is discarded and doubles the proximal weight; ten good ones in a row halve it.
    """

    PATIENCE: ClassVar[int] = 10  # good updates in a row that halve the proximal weight
    LEAST_WEIGHT: ClassVar[float] = 1e-3  # after a bad update, as a share of the mean squared column norm
    NEAR: ClassVar[float] = 1e-4  # the step decays at its full rate only once e(x) is below this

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
            self.streak = (self.streak + 1) % self.PATIENCE
            if self.streak == 0:
                self.proximal /= 2
        else:
            step, self.streak = 0.0, 0
            self.proximal = max(2 * self.proximal, self.LEAST_WEIGHT * float(at.norms.mean()))
        self.step *= 1 - self.NEAR / max(at.sums.squared_error**0.5, self.NEAR) * self.decay * self.step
        return Move(step * direction, step * product)


class Majorisation(Stela):
    """MM for capped-l1: the concave part stays linearised at one point until STELA has all but solved that LASSO."""

    REDUCTION: ClassVar[float] = 1e-4  # of the best response's squared move, at which that LASSO counts as solved

    anchor: np.ndarray | None = stored("anchor", default=None)  # where the concave part is linearised
    goal: float = stored("goal", default=np.inf)

    def restart(self, at: Iterate) -> None:
        self.anchor, self.goal = at.x, np.inf

    def direction(self, at: Iterate) -> np.ndarray:
        convex = Penalty(at.penalty.mu, weights=at.penalty.weights)
        if Sums.of(convex, at.x, self.gradient(at), at.norms).squared_move <= self.goal:
            self.anchor, self.goal = at.x, self.REDUCTION * at.sums.squared_move
        return np.asarray(at.penalty.best_response(at.x, self.gradient(at), at.norms) - at.x)

    def gradient(self, at: Iterate) -> np.ndarray:
        assert self.anchor is not None
        return at.penalty.linearised(self.anchor, at.gradient)
