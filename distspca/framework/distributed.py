"""A user's own star protocol as a counted run."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from distspca.core import checks
from distspca.core.monitor import Callback, Limits, Monitor
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.net.link import Link
from distspca.net.protocol import STOP, Protocol, Step, node_names


@dataclass(frozen=True)
class Algorithm:
    """`local(link)` runs on nodes 0 to P - 1 and `central(link, monitor)` on node P, which is `link.lead`.

    The central program returns `monitor.result(status, name=value, ...)`. Local nodes may also send to each other.
    The step "stop" is declared for you.
    """

    name: str
    steps: Sequence[Step]
    local: Callable[[Link], Awaitable[Any]]
    central: Callable[[Link, Monitor], Awaitable[Result]]

    def run(
        self,
        processors: int,
        *,
        tol: float = 1e-6,
        max_iter: int = 10_000,
        comm: Any = None,
        callback: Callback | None = None,
    ) -> Result:
        """In this process, or on all ranks of `comm`."""
        session = Session.of_caller(comm, callback)
        return session.share(execute(self, processors, Limits(tol, max_iter), session))


def execute(algorithm: Algorithm, processors: int, limits: Limits, session: Session) -> Result | None:
    async def program(link: Link) -> Any:
        if link.node != link.lead:
            return await algorithm.local(link)
        result = await algorithm.central(link, session.monitor(link, limits, "certificate"))
        if not isinstance(result, Result):
            raise InputError("the central program must return monitor.result(status, ...)")
        return result

    steps = list({step.name: step for step in [*algorithm.steps, STOP]}.values())
    protocol = Protocol(node_names("P", checks.count("processors", processors)), steps, program)
    return session.execute(protocol, algorithm.name, "your protocol", {"processors": processors} | asdict(limits))
