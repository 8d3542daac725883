"""A user's own star protocol as a counted run."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import asdict, dataclass

from distspca.core import checks, memory
from distspca.core.monitor import Callback, Limits, Monitor
from distspca.core.notes import add_notes, warn_of_notes
from distspca.core.result import AnyResult, Result
from distspca.core.session import Session
from distspca.core.users_code import users_code
from distspca.errors import InputError
from distspca.framework.link import Link, Steps
from distspca.net.codecs.reals import EXACT
from distspca.net.graph import complete
from distspca.net.ledger.traffic import Traffic
from distspca.net.messages.steps import STOP, Step
from distspca.net.node import Node
from distspca.net.runtime.protocol import Protocol
from distspca.protocol.unread import unread_notes

_NODE_BYTES = 1000  # a link, and a program that keeps nothing


@dataclass(frozen=True)
class Algorithm:
    """Your own protocol, as the programs of P local nodes and a central one. Any node may send to any other.

    Parameters
    ----------
    name : str
        The result's `problem`.
    steps : sequence of Step
        Every kind of message. The step "stop" is declared for you.
    local : async callable
        `local(link)` runs on nodes 0 to P - 1.
    central : async callable
        `central(link, monitor)` runs on node P, which is `link.lead`. It returns `monitor.result(status, name=value)`.

    Examples
    --------
    >>> from distspca.framework import Algorithm, Step
    >>> async def local(link):
    ...     link.send(link.lead, "up", [link.node + 1.0])
    >>> async def central(link, monitor):
    ...     (total,) = await link.total(range(link.lead), "up")
    ...     return monitor.result(monitor.check(total, 0.0), total=float(total))
    >>> result = Algorithm("sum", [Step("up")], local, central).run(4)
    >>> result.total, result.traffic.total
    (10.0, Counts(messages=4, bytes=32, rounds=1))
    """

    name: str
    steps: Sequence[Step]
    local: Callable[[Link], Awaitable[object]]
    central: Callable[[Link, Monitor], Awaitable[Result]]

    def run(
        self,
        processors: int,
        *,
        tol: float = 1e-6,
        max_iter: int = 10_000,
        comm: object = None,
        callback: Callback | None = None,
        progress: bool = False,
        timeout: float | None = None,
    ) -> AnyResult:
        """Run the protocol, and count its messages.

        Parameters
        ----------
        processors : int
            P, the number of local nodes. It need not match the number of ranks.
        tol : float, default 1e-6
            The bound on the certificate that `monitor.check` is given.
        max_iter : int, default 10000
            The most updates.
        comm : mpi4py communicator, optional
            All of its ranks make this call. Without one, all nodes run in this process.
        callback : callable, optional
            Gets a `Progress` at each iterate, and stops the run by returning True.
        progress : bool, default False
            Whether to show the iteration, objective and certificate while it runs, on one line.
        timeout : float, optional
            With `comm`: raise RunError when a node has waited this many seconds for another.

        Returns
        -------
        AnyResult
            On every rank. The names given to `monitor.result` are its attributes.
        """
        with Session.of_caller(comm, callback, timeout, progress) as session:
            result = session.share(execute(self, processors, Limits(tol, max_iter), session), AnyResult)
        if session.world.leads:
            warn_of_notes(result)
        return result


def execute(
    algorithm: Algorithm, processors: int, limits: Limits, session: Session, is_command: bool = False
) -> Result | None:
    """Run an algorithm, collectively. The leading rank gets the result."""

    async def program(node: Node) -> Result | None:
        link = Link(node, coded)
        with users_code(node.graph.describe(node.index), is_command):
            if link.node != link.lead:
                await algorithm.local(link)
                return None
            result = await algorithm.central(link, session.monitor(node, limits, "certificate"))
        if not isinstance(result, Result):
            raise InputError("the central program must return monitor.result(status, ...)")
        last_iteration.append(link.iteration)
        return result

    last_iteration: list[int] = []  # the lead's, on its rank
    steps = list({step.name: step for step in [*algorithm.steps, STOP]}.values())
    hosted = checks.count("processors", processors) / session.world.size
    memory.fits_together(session.world, f"running {processors:,} processors", hosted * _NODE_BYTES)
    coded = Steps.of(steps)
    protocol = Protocol(complete(processors, centre=True), steps, program, is_coded=bool(coded.codecs))
    result = session.execute(protocol, algorithm.name, "your protocol", {"processors": processors} | asdict(limits))
    if result is None:
        return None
    assert result.traffic is not None
    add_notes(result, unread_notes(result.traffic))
    if result.status == "converged" and protocol.is_coded:
        add_notes(result, _rounding_notes(result.traffic.between(*last_iteration)))
    return result


def _rounding_notes(ending: Traffic) -> list[str]:
    """Return a note if rounding went into the verdict. Only the protocol could tell more."""
    used = [step for step in ending.declared if step.name in ending.steps and step.phase != "finish"]
    if not (rounded := [repr(step.name) for step in used if step.bits != EXACT]):
        return []
    return [
        f"'converged' rests on rounded messages ({', '.join(rounded)}), so the objective and the certificate may not "
        "be those of the answer. To confirm them, end with an iteration that rebuilds both from exact messages."
    ]
