"""How the coordinator takes a step: by the papers' line search, with momentum, and over a limited backhaul.

On a limited backhaul the measures and the slope are estimates. A refresh makes them exact:

    coordinator  -> all           Refresh
    base station -> the others    TrueInterference, on every link that has a path
    base station -> coordinator   Measures
    ... and the next prices travel exactly, on all those links, and again until they arrive

No verdict stands until it has been given on a refreshed iterate.
"""

from collections.abc import Awaitable, Callable

import numpy as np

from distspca.core.result import Status
from distspca.mimo.backhaul.messages import Measures, Refresh, TrueInterference
from distspca.mimo.backhaul.roles import Stations
from distspca.mimo.search import line_search
from distspca.mimo.search.line_search import Direction
from distspca.mimo.search.momentum import Momentum
from distspca.net.state import State, stored

_SHORTEST_ON_ESTIMATES = 1 / 16  # if even this step fails, the direction is at fault: better prices will mend it
_MOST_FAILURES, _MOST_LEVELS = 3, 40
# Links that are left out stand still between refreshes, so converging far between two of them is wasted.
_PROGRESS_BETWEEN, _MOST_UPDATES_BETWEEN = 1e-3, 100


class Watch(State):
    """Since the last refresh: the true objective there, the first certificate, the updates and the latest failures."""

    level: int = stored("level", default=0)
    objective: float = stored("objective", default=-1.0)
    certificate: float = stored("certificate", default=0.0)
    updates: int = stored("updates", default=0)
    failures: int = stored("failures", default=0)


class Stepper:
    def __init__(self, stations: Stations, objective: Callable[[Measures], float], is_accelerated: bool) -> None:
        self.momentum, self.watch = Momentum(), Watch()
        self._stations = stations
        self._objective = objective
        self._is_accelerated = is_accelerated

    @property
    def beta(self) -> float:
        """The next update's momentum."""
        return self.momentum.beta if self._is_accelerated else 0.0

    async def step(self, direction: Direction, tried: Measures | None = None) -> bool:
        """S2 and S3; `tried` is as for `line_search.search`. False if no step ascends, and none ever will."""
        stations, beta = self._stations, self.beta
        before, was_fresh = self._objective(stations.measures), stations.is_fresh
        if beta and tried is None:
            tried = await line_search.start_search(stations, 1.0, beta=beta)
        shortest = 1.0 if beta else 0.0 if was_fresh else _SHORTEST_ON_ESTIMATES
        gamma = await line_search.search(stations, self._objective, direction, tried, shortest)
        self.momentum.learn(gamma, stations.gain, direction.slope)
        self.watch.failures = 0 if gamma else self.watch.failures + 1
        await self.took(gamma, direction.certificate(before))
        return bool(gamma or beta or not was_fresh)

    async def took(self, gamma: float, certificate: float) -> None:
        """After a step, from an iterate with this certificate: refresh, if that is due."""
        stations, watch = self._stations, self.watch
        stations.settle(gamma)
        if stations.is_fresh or (limited := stations.system.limited) is None:
            return
        watch.updates += 1
        watch.certificate = certificate if watch.updates == 1 or np.isinf(watch.certificate) else watch.certificate
        has_gone_far = certificate < _PROGRESS_BETWEEN * watch.certificate or watch.updates >= _MOST_UPDATES_BETWEEN
        if watch.failures >= _MOST_FAILURES or (limited.neighbours is not None and has_gone_far):
            await self._refresh()

    async def confirmed(self, algorithm: Callable[[], Awaitable[Status]]) -> Status:
        """Run `algorithm`, and again from where it stopped, until it gives its verdict on exact values."""
        status = await algorithm()
        while not self._stations.is_fresh:
            if status in ("max_iter", "interrupted"):
                self._stations.node.skip_next_checkpoint()
            await self._refresh()
            status = await algorithm()
        return status

    async def _refresh(self) -> None:
        stations, watch = self._stations, self.watch
        stations.broadcast(Refresh(watch.level))
        if not stations.rates_are_true:
            await stations.relay_interference(TrueInterference)
            stations.measures = await stations.gather(Measures)
        stations.is_fresh = True
        true = self._objective(stations.measures)
        if true <= watch.objective:  # the estimates have misled: from the next refresh on, more links and more bits
            watch.level = min(watch.level + 1, _MOST_LEVELS)
        watch.objective, watch.updates, watch.failures = max(true, watch.objective), 0, 0
