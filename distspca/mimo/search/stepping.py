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
from distspca.core.verdicts import update_until_verified
from distspca.mimo.backhaul.messages import Measures, Refresh, TrueInterference
from distspca.mimo.backhaul.roles import Stations
from distspca.mimo.search import line_search
from distspca.mimo.search.line_search import Direction
from distspca.mimo.search.momentum import Momentum
from distspca.protocol import State, stored

_SHORTEST_ON_ESTIMATES = 1 / 16  # if even this step fails, the direction is at fault: better prices will mend it
_MOST_FAILURES = 3  # searches in a row that find no step, before a refresh
_MOST_LEVELS = 40  # by then the threshold has fallen by 400 dB, and every link is kept
# Links that are left out stand still between refreshes, so converging far between two of them is wasted.
_PROGRESS_BETWEEN, _MOST_UPDATES_BETWEEN = 1e-3, 100


class SinceRefresh(State):
    """What decides when the next refresh is due, and its `level` of refinement.

    `objective` is the best true one so far. Since the last refresh there have been `updates`, of which the first had
    this `certificate` and the latest `failures` found no step.
    """

    level: int = stored("level", default=0)
    objective: float = stored("objective", default=-1.0)
    certificate: float = stored("certificate", default=0.0)
    updates: int = stored("updates", default=0)
    failures: int = stored("failures", default=0)


class Stepper:
    """Takes the coordinator's steps, and refreshes the base stations' estimates when that is due."""

    def __init__(self, stations: Stations, objective: Callable[[Measures], float], is_accelerated: bool) -> None:
        self.momentum, self.since_refresh = Momentum(), SinceRefresh()
        self._stations = stations
        self._objective = objective
        self._is_accelerated = is_accelerated

    @property
    def beta(self) -> float:
        """The next update's momentum."""
        return self.momentum.beta if self._is_accelerated else 0.0

    async def step(self, direction: Direction, tried: Measures | None = None) -> bool:
        """Take steps S2 and S3; see `line_search.search`. Return False if no step ascends, and none ever will."""
        stations, beta = self._stations, self.beta
        before, was_exact = stations.measures, stations.is_exact
        if beta and tried is None:
            tried = await line_search.start_search(stations, 1.0, beta=beta)
        shortest = 1.0 if beta else 0.0 if was_exact else _SHORTEST_ON_ESTIMATES
        gamma = await line_search.search(stations, self._objective, direction, tried, shortest)
        self.momentum.learn(gamma, stations.gain, direction.slope)
        self.since_refresh.failures = 0 if gamma else self.since_refresh.failures + 1
        if stations.has_estimates:
            await self.took(gamma, direction.certificate(self._objective(before)))
        return bool(gamma or beta or not was_exact)

    async def took(self, gamma: float, certificate: float) -> None:
        """Note a step from an iterate with this certificate, and refresh if that is due."""
        stations, since = self._stations, self.since_refresh
        stations.note_step(gamma)
        if stations.is_exact:
            return
        since.updates += 1
        since.certificate = certificate if since.updates == 1 or np.isinf(since.certificate) else since.certificate
        has_gone_far = certificate < _PROGRESS_BETWEEN * since.certificate or since.updates >= _MOST_UPDATES_BETWEEN
        if since.failures >= _MOST_FAILURES or (stations.omits_links and has_gone_far):
            await self._refresh()

    async def confirmed(self, algorithm: Callable[[], Awaitable[Status]]) -> Status:
        """Run `algorithm`, and again from where it stopped, until it gives its verdict on exact values."""
        return await update_until_verified(algorithm, self._verify)

    async def _verify(self, status: Status) -> Status | None:
        """Return a status that was reached on exact values. Otherwise refresh, and return None."""
        if self._stations.is_exact:
            return status
        if status in ("max_iter", "interrupted"):
            self._stations.node.skip_next_checkpoint()
        await self._refresh()
        return None

    async def _refresh(self) -> None:
        stations, since = self._stations, self.since_refresh
        stations.request(Refresh(since.level))
        if not stations.rates_are_true:
            await stations.exchange_interference(TrueInterference)
            stations.measures = await stations.gather(Measures)
        stations.is_exact = True
        true = self._objective(stations.measures)
        if true <= since.objective:  # the estimates have misled: from the next refresh on, more links and more bits
            since.level = min(since.level + 1, _MOST_LEVELS)
        since.objective, since.updates, since.failures = max(true, since.objective), 0, 0
