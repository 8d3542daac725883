"""The three message flows as protocols."""

from collections.abc import Awaitable, Callable

from distspca.core import checks
from distspca.core.result import Result
from distspca.mimo.cells import FIRST_INTERFERENCE, PRICES, Exchange, System
from distspca.mimo.stations import computing_station, uploading_station
from distspca.mimo.team import CentralTeam, RelayTeam, RemoteTeam, Team
from distspca.net.link import Link
from distspca.net.protocol import STOP, Protocol, Step, node_names

_TEAMS = {"cran": CentralTeam, "per-bs": RemoteTeam, "relay": RelayTeam}
FLOWS = tuple(_TEAMS)


def flow_protocol(system: System, flow: str, coordinate: Callable[[Team], Awaitable[Result]]) -> Protocol:
    """`coordinate` runs on the central unit, with a team that has started."""
    checks.choice("flow", flow, FLOWS)

    async def program(link: Link) -> Result | None:
        if link.node == link.lead:
            team = _TEAMS[flow](link, system)
            await team.start()
            result = await coordinate(team)
            result.details["rounds"] = team.rounds
            return result
        await (uploading_station(link, system) if flow == "cran" else computing_station(link, system, flow == "relay"))
        return None

    formula = f"{flow}: K = {system.count}, {system.legend}"
    return Protocol(node_names(system.node_kind, system.count), _steps(system, flow), program, formula=formula)


def _steps(system: System, flow: str) -> list[Step]:
    if flow == "cran":
        return [
            Step("setup.channels", "setup", "a node's outgoing channels", "K x 8C"),
            Step("finish.solution", "finish", "its transmit setting", "K x 8V"),
        ]

    def exchanged(exchange: Exchange | None) -> list[Step]:
        if exchange is None:
            return []
        name, phase, meaning, size = exchange.name, exchange.phase, exchange.meaning, exchange.size
        if flow == "per-bs":
            return [Step(name, phase, meaning, f"K(K - 1) x {size}")]
        up, down = f"K x {size}", f"K x (K - 1) {size}"
        if exchange is PRICES:
            return [
                Step(f"{name}.up", phase, meaning, up),
                Step(f"{name}.down", phase, "those of all the others", down),
            ]
        return [Step(f"{name}.up", phase, meaning, down), Step(f"{name}.down", phase, "its sum at each user", up)]

    steps = [*exchanged(FIRST_INTERFERENCE), Step("setup.measures", "setup", "rate and power at the start", "K x 8m")]
    steps += exchanged(PRICES)
    for request in system.requests:
        steps += [request.order, *exchanged(request.summed), request.reply]
    steps += [STOP, Step("finish.solution", "finish", "each transmit setting, to be reported", "K x 8V")]
    return list(dict.fromkeys(steps))
