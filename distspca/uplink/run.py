"""Uplink power control under a flow: the Dinkelbach ascent of global energy efficiency, on scalar cells."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Limits, Monitor
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.mimo import ascent, audit
from distspca.mimo.cells import SEARCH, TRIAL, System
from distspca.mimo.flows import flow_protocol
from distspca.mimo.team import Team
from distspca.net.link import Link
from distspca.net.protocol import Protocol
from distspca.uplink import slbm
from distspca.uplink.cells import UplinkCells
from distspca.uplink.model import Model

METHODS = ("spca", "slbm")


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`. The paper's 10 dBm and -10 dBm are taken in watts."""

    method: str = "spca"
    flow: str = "cran"
    power: Any = 0.01
    min_power: Any = 1e-4
    circuit_power: float = 0.01
    noise: Any = 1.0
    unit: str = "nats"
    tol: float = 1e-10
    max_iter: int = 10_000


class _PowerControl(ascent.Ascent):
    def __init__(self, team: Team, monitor: Monitor, model: Model) -> None:
        super().__init__(team, monitor)
        self.model = model

    def value(self, measures: np.ndarray) -> float:
        return self.model.efficiency(measures)

    async def direction(self, value: float) -> ascent.Direction:
        rates, powers = self.team.measures.sum(axis=0)
        found = await ascent.dinkelbach(self.team, rates, self.model.circuit_power + powers, ascent.DINKELBACH_ROUNDS)
        return ascent.Direction(self.model.scale * found.slope, self.model.scale * found.residual, found.age)


def run(w: Any, phi: Any, settings: Settings, session: Session) -> Result | None:
    flow = settings.flow

    def finish(monitor: Monitor, status: Status, measures: np.ndarray) -> Result:
        result = monitor.result(status, p=measures[:, 1], rates=model.scale * measures[:, 0])
        result.details["objective_unit"] = f"{settings.unit}/J/Hz"
        return result

    async def coordinate(team: Team) -> Result:
        monitor = session.monitor(team.link, limits, ascent.CERTIFICATE)
        status = await _PowerControl(team, monitor, model).run()
        await team.finish()
        return finish(monitor, status, team.measures)

    async def baseline(link: Link) -> Result:
        monitor = session.monitor(link, limits, "relative change")
        return finish(monitor, *slbm.maximise(model, monitor))

    with session.world.together():
        model = Model.of(
            w, phi, settings.noise, settings.min_power, settings.power, settings.circuit_power, settings.unit
        )
        limits = Limits(settings.tol, settings.max_iter)
        if checks.choice("method", settings.method, METHODS) == "spca":
            users = len(model.gains)
            system = System(
                model.rows(),
                lambda own, rows: UplinkCells(own, rows, model),
                [ascent.DINKELBACH, SEARCH, TRIAL],
                {"interference": np.ones((users, 1), bool)},
                f"S = V = 1, C = K + 1 = {users + 1}, c = 0, m = 2",
            )
            protocol = flow_protocol(system, flow, coordinate)
        elif flow != "cran" or model.least.min() == 0:
            raise InputError("slbm runs in one place, and works on log p: it takes no flow, and needs min_power > 0")
        else:
            protocol = Protocol(["central"], [], baseline)
    parameters = model.describe() | asdict(limits) | {"flow": flow, "unit": settings.unit}
    if (result := session.execute(protocol, "uplink", settings.method, parameters)) is not None:
        audit.overrule(result, model.fault(result.p, result.rates / model.scale))
    return result
