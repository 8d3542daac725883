"""The papers' competitors, on the local processors of Fig. 5, so that their traffic is counted alike."""

from typing import Any

import numpy as np

from distspca.core.steps import Diminishing
from distspca.core.vectors import inner, soft_threshold
from distspca.lasso.certificate import Sums
from distspca.lasso.penalty import Penalty
from distspca.lasso.star import Update
from distspca.lasso.stela import Stela


class Fista(Update):
    """Beck and Teboulle, with backtracking and the gradient restart of O'Donoghue and Candes."""

    STATE = ("lipschitz", "weight", "velocity", "product", "last_gradient")

    async def open(self) -> None:
        self.lipschitz = float(self.centre.norms.max()) or 1.0

    def restart(self) -> None:
        self.weight = 1.0
        self.velocity: Any = 0.0
        self.product: Any = 0.0
        self.last_gradient: Any = 0.0

    async def advance(self) -> None:
        at = self.centre
        weight = (1 + (1 + 4 * self.weight**2) ** 0.5) / 2
        beta = (self.weight - 1) / weight
        ahead, gradient = at.x + beta * self.velocity, at.gradient + beta * (at.gradient - self.last_gradient)
        while True:
            direction = at.penalty.best_response(ahead, gradient, self.lipschitz) - ahead
            product = await at.multiply(direction)
            curvature, length = inner(product, product), inner(direction, direction)
            if not curvature > self.lipschitz * length:
                break
            self.lipschitz = 1.1 * curvature / length
        self.velocity, self.product = beta * self.velocity + direction, beta * self.product + product
        self.last_gradient = at.gradient
        self.weight = 1.0 if inner(direction, self.velocity) < 0 else weight
        at.move(self.velocity, self.product)


class Admm(Update):
    """Boyd et al., section 6.4, over-relaxed, factorising I + A A^H / rho once at the centre.

    With w = (I + A A^H / rho)^-1 (A v - b), the x-update is v - A^H w / rho and its residual is w. So an iteration
    is one product and one gradient, as in Fig. 5, and the certificate is free.
    """

    STATE = ("anchor", "dual")
    RELAXATION = 1.6

    async def open(self) -> None:
        from scipy.linalg import cho_factor

        self.rho = float(self.centre.norms.mean()) or 1.0  # best among its multiples by 1/8 to 2 on the paper's data
        system = await self.centre.outer_gram() / self.rho
        system[np.diag_indices_from(system)] += 1
        self.factor = cho_factor(system, overwrite_a=True, check_finite=False)

    def restart(self) -> None:
        self.anchor: Any = None
        self.dual: Any = None

    def observe(self) -> None:
        if self.anchor is not None:
            self.centre.x = self.anchor - self.centre.gradient / self.rho

    async def advance(self) -> None:
        from scipy.linalg import cho_solve

        at = self.centre
        if self.anchor is None:
            pulled = at.x - at.gradient / self.rho
        else:
            pulled = self.RELAXATION * at.x + (1 - self.RELAXATION) * (self.anchor + self.dual) + self.dual
        sparse = soft_threshold(pulled, at.penalty.thresholds / self.rho)
        self.dual = pulled - sparse
        self.anchor = sparse - self.dual
        at.residual = cho_solve(self.factor, await at.multiply(self.anchor) - at.target, check_finite=False)


class Flexa(Update):
    """Facchinei, Scutari and Sagratella: a proximal best response and a diminishing step.

    An update that does not descend is discarded and doubles the proximal weight; ten good ones in a row halve it.
    """

    STATE = ("step", "proximal", "streak")

    async def open(self) -> None:
        rule = self.centre.settings.rule
        assert isinstance(rule, Diminishing)
        self.step, self.decay = rule.first, rule.decay
        self.proximal = float(self.centre.norms.mean()) / 2
        self.streak = 0

    async def advance(self) -> None:
        at = self.centre
        direction = at.penalty.best_response(at.x, at.gradient, at.norms + self.proximal) - at.x
        product = await at.multiply(direction)
        change = at.penalty.slope(at.x, at.gradient, self.step * direction) + self.step**2 * inner(product, product) / 2
        if change <= 0:
            at.move(direction, product, self.step)
            self.streak = (self.streak + 1) % 10
            self.proximal /= 1 if self.streak else 2
        else:
            self.streak, self.proximal = 0, max(2 * self.proximal, 1e-3 * float(at.norms.mean()))
        self.step *= 1 - 1e-4 / max(at.sums.squared_error**0.5, 1e-4) * self.decay * self.step


class Sparsa(Update):
    """Wright, Nowak and Figueiredo: Barzilai-Borwein steps, accepted against the worst of the last objectives."""

    STATE = ("curvature", "excesses")
    MEMORY = 5

    def restart(self) -> None:
        self.curvature = float(self.centre.norms.mean()) or 1.0
        self.excesses = [0.0]  # recent objectives, less the current one

    async def advance(self) -> None:
        at = self.centre
        for _ in range(60):
            direction = self.proximal_point() - at.x
            product = await at.multiply(direction)
            length, curvature = inner(direction, direction), inner(product, product)
            change = self.first_order_change(direction) + curvature / 2
            if change <= max(self.excesses) - 0.005 * self.curvature * length:
                self.excesses = [excess - change for excess in [*self.excesses, change][-self.MEMORY :]]
                self.curvature = curvature / length if curvature > 0 else self.curvature
                at.move(direction, product)
                return
            self.curvature *= 2

    def proximal_point(self) -> np.ndarray:
        return self.centre.penalty.best_response(self.centre.x, self.centre.gradient, self.curvature)

    def first_order_change(self, direction: np.ndarray) -> float:
        return self.centre.penalty.slope(self.centre.x, self.centre.gradient, direction)


class Gist(Sparsa):
    """Gong et al.: the same steps, monotone, with the exact proximal map of capped-l1."""

    MEMORY = 1

    @property
    def theta(self) -> float:
        assert self.centre.penalty.theta is not None
        return self.centre.penalty.theta

    def proximal_point(self) -> np.ndarray:
        at, theta = self.centre, self.theta
        free, shrink = at.x - at.gradient / self.curvature, at.penalty.thresholds / self.curvature
        size = abs(free)
        below, above = np.clip(size - shrink, 0, theta), np.maximum(size, theta)
        stays_below = (below - size) ** 2 / 2 + shrink * below <= (above - size) ** 2 / 2 + shrink * theta
        return np.sign(free) * np.where(stays_below, below, above)

    def first_order_change(self, direction: np.ndarray) -> float:
        at = self.centre
        before, after = (np.minimum(abs(x), self.theta) for x in (at.x, at.x + direction))
        crossed = (before == self.theta) | (after == self.theta)
        # Below the cap the l1 slope is exact, and keeps its digits near convergence.
        below = at.penalty.slope(at.x, at.gradient, np.where(crossed, 0, direction))
        changes = (at.gradient.conj() * direction).real + at.penalty.thresholds * (after - before)
        return below + float(changes[crossed].sum())


class Greedy(Update):
    """Greedy coordinate descent: only the entry whose best response gains most moves."""

    async def advance(self) -> None:
        at = self.centre
        moves = at.penalty.best_response(at.x, at.gradient, at.norms) - at.x
        chosen = int(np.argmax(at.norms * abs(moves) ** 2 + (at.norms == 0) * abs(moves)))
        direction = np.zeros_like(moves)
        direction[chosen] = moves[chosen]
        at.move(direction, await at.multiply_column(chosen, moves[chosen]))


class Majorisation(Stela):
    """MM for capped-l1: the concave part stays linearised at one point until STELA has all but solved that LASSO."""

    STATE = (*Stela.STATE, "anchor", "goal")

    def restart(self) -> None:
        self.anchor, self.goal = self.centre.x, np.inf

    def tilted_gradient(self) -> np.ndarray:
        at = self.centre
        convex = Penalty(at.penalty.mu, weights=at.penalty.weights)
        if Sums.of(convex, at.x, at.penalty.tilt(self.anchor, at.gradient), at.norms).squared_move <= self.goal:
            self.anchor, self.goal = at.x, 1e-4 * at.sums.squared_move
        return at.penalty.tilt(self.anchor, at.gradient)
