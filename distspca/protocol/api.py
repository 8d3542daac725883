"""Runs a user's protocol from Python."""

from collections.abc import Iterable, Mapping

from distspca.core.monitor import Callback
from distspca.core.notes import warn_of_notes
from distspca.core.result import AnyResult
from distspca.core.session import Session
from distspca.io.resuming import Folder, save_call_in
from distspca.net.faults import Edge
from distspca.net.graph import Graph
from distspca.protocol.coding import Codecs
from distspca.protocol.definition import Definition, Measure, Program, check_program
from distspca.protocol.execution import execute
from distspca.protocol.keywords import keywords_of, takes_any_keyword


def run(
    program: Program,
    graph: Graph,
    *,
    messages: Iterable[type] | None = None,
    measure: Measure | None = None,
    problem: str | None = None,
    codecs: Codecs | None = None,
    loss: float | Mapping[Edge, float] = 0.0,
    delay: int | Mapping[Edge, int] = 0,
    unreliable: Iterable[type] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    seed: int | None = None,
    sizes: Mapping[str, int] | None = None,
    is_complex: bool = False,
    comm: object = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    timeout: float | None = None,
    checkpoint: Folder | None = None,
    checkpoint_every: float = 60.0,
    **options: object,
) -> AnyResult:
    """Run `program` on every node of `graph`, and count the messages.

    Parameters
    ----------
    program : async function
        `program(node, **options)`. If it has a parameter `monitor`, it is given a `Monitor`, and is to stop by its own
        messages when `monitor.check` says so.
    graph : Graph
        Who may send to whom.
    messages : list of classes, optional
        The kinds of message. By default, those in the program's module.
    measure : function, optional
        `measure(xs)` returns the objective and the error. `xs` has the `x` of every node that has one, in node order:
        as one array, or as a list if their shapes differ. An observer calls it between the iterations, and ends the
        run when the error is at most `tol`. The observer is no node, and its traffic is not counted.
    problem : str, optional
        The problem's name. `report` ranks runs together that have the same. By default, the program's name.
    codecs : dict, optional
        A `Codec` for all arrays of a kind of message, by its class, or for one field, as "Kind.field".
    loss : float or dict, default 0
        The probability that an edge loses a message: one for all edges, or by (sender, receiver).
    delay : int or dict, default 0
        The iterations by which an edge delays a message, given in the same way.
    unreliable : list of classes, optional
        The kinds that are lost and delayed. By default, all of the phase "iterate" but the collectives.
    tol : float, default 1e-6
        The bound on the error. With 0 the run takes exactly `max_iter` iterations.
    max_iter : int, default 10000
        The most iterations.
    seed : int, default 0
        Of the losses, and of the generator of a randomised codec.
    sizes : dict, optional
        The sizes that fields declared with `array` name, where all nodes know them.
    is_complex : bool, default False
        Whether fields declared with the type `VALUE` are complex.
    comm : mpi4py communicator, optional
        All of its ranks make this call, and share the nodes. Without one, all nodes run in this process.
    callback : function, optional
        Gets a `Progress` at each iterate, and ends the run by returning True.
    progress : bool, default False
        Whether to show the iteration, objective and certificate while it runs, on one line. With no `measure` and no
        monitor it shows only the iteration, and the nodes wait for each other between iterations, as for a `callback`.
        If `program` or `measure` has a keyword of this name, the value is theirs instead.
    timeout : float, optional
        With `comm`: raise RunError when a node has waited this many seconds for another.
    checkpoint : path, optional
        A folder. The run is saved there at intervals and when it is ended, and resumes from what is there.
    checkpoint_every : float, default 60
        The seconds between checkpoints.
    **options
        Keywords of `program` and of `measure`. Those that `measure` takes are part of the problem. Either function
        may also have the keywords `tol`, `max_iter` and `seed`, and then shares them with the run.

    Returns
    -------
    AnyResult
        On every rank. `x` has the nodes' last `x`, as `measure` gets it. The entries of a dict that programs return
        are attributes too. `details["stopped_by"]` is "observer" or "nodes".

    Examples
    --------
    >>> from distspca import protocol as dp
    >>> @dp.message
    ... class Value:
    ...     x: float
    >>> async def gossip(node):
    ...     async for own in node.iterations(x=float(node.index)):
    ...         heard = await node.exchange(Value(own.x))
    ...         own.x = sum(weight * heard[j].x for j, weight in node.weights.items())
    >>> result = dp.run(gossip, dp.ring(4), measure=lambda xs: (xs.var(), abs(xs - 1.5).max()))
    >>> result.iterations, result.traffic.total
    (13, Counts(messages=104, bytes=832, rounds=13))
    """
    shared = {"tol": tol, "max_iter": max_iter, "seed": seed}
    check_program(program)
    # A user's functions may have a keyword of this name. One that takes any keyword shares it with the run.
    if any(callable(each) and "progress" in keywords_of(each) for each in (program, measure)):
        shared["progress"], progress = progress, None
    elif takes_any_keyword(program):
        shared["progress"], progress = progress, progress is True
    definition = Definition(
        program=program,
        graph=graph,
        messages=messages,
        measure=measure,
        problem=problem,
        codecs=codecs,
        loss=loss,
        delay=delay,
        unreliable=unreliable,
        sizes=sizes or {},
        is_complex=is_complex,
        options=options | {name: value for name, value in shared.items() if value is not None},
    )
    session = Session.of_caller(comm, callback, timeout, progress or False)
    save_call_in(checkpoint, checkpoint_every, session)
    with session:
        result = session.share(execute(definition, session), AnyResult)
    if session.world.leads:
        warn_of_notes(result)
    return result
