"""Solves a cellular network once, or once for each of its draws."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from distspca.core.draws import Keeper, combine, without_ledger
from distspca.core.memory import fits_together
from distspca.core.notes import add_notes
from distspca.core.progress import ProgressLine
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.errors import InputError, RunError
from distspca.mimo.keywords import Matrices
from distspca.mimo.parallel_draws import ParallelDraws
from distspca.net.runtime.world import World
from distspca.net.state import Saved

_RESULT_BYTES = 2000  # a finished draw, before its solution


@dataclass(frozen=True)
class Draw:
    """One realisation of the channels, with the solver's `options` that go with it. `positions` join the solution."""

    channels: Matrices
    options: Saved
    positions: Saved = field(default_factory=dict)


@dataclass(frozen=True)
class Draws:
    """The realisations of a network's channels, made when needed: `at(n)` makes draw n, from 0.

    `count` is None for channels that are solved once, with no statistics. `identity` is what tells these draws from
    others in a checkpoint, beyond the options and the data's source.
    """

    at: Callable[[int], Draw]
    count: int | None = None
    notes: list[str] = field(default_factory=list)
    are_gains: bool = False
    identity: Saved = field(default_factory=dict)


Solver = Callable[[Draw], Result | None]  # collective; it returns the result on the leading rank
SolveNumber = Callable[[int], Result | None]  # the same, given the draw's number from 0
PARALLEL_DRAWS = "each MPI rank solves whole draws by itself, and takes the next when it is free"  # the option's help


def check_draws(world: World, draws: Draws) -> None:
    """Refuse more draws than the leading rank, which keeps the solution of each, has memory for. Collective."""
    if draws.count is None:
        return
    with world.together():
        first = draws.at(0).channels
    shape: tuple[int, ...] = first.shape if isinstance(first, np.ndarray) else ()
    solution = 0
    if len(shape) >= (3 if draws.are_gains else 4):
        solution = shape[0] * (8 * shape[2] if draws.are_gains else 16 * shape[3] ** 2)
    size = draws.count * (_RESULT_BYTES + solution)
    fits_together(world, f"keeping the results of {draws.count:,} draws", size * world.leads)


def solve_draws(
    draws: Draws, solver: Solver, session: Session, keeper: Keeper | None = None, in_parallel: bool = False
) -> Result | None:
    """Solve the draws, collectively, and return their combined result on the leading rank.

    They run one after another on all ranks, or `in_parallel`, each on one rank.
    """
    solve, keeper = partial(_solve_draw, draws, solver, session), keeper or Keeper()
    try:
        if draws.count is None:
            result = solve(0)
        elif in_parallel:
            result = ParallelDraws(draws.count, solve, session, keeper).run()
        else:
            result = _solve_each(draws.count, solve, session, keeper)
    except InputError:
        if session.world.leads:
            keeper.give_up()
        raise
    add_notes(result, draws.notes)
    if in_parallel and draws.count is None:
        add_notes(result, ["no draws were asked for, so there were none to solve in parallel."])
    return result


def _solve_draw(draws: Draws, solver: Solver, session: Session, number: int) -> Result | None:
    """Make one draw and solve it on the session's ranks. It depends on no other draw."""
    try:
        with session.world.together():
            draw = draws.at(number)
        result = solver(draw)
    except (InputError, RunError) as error:
        if number == 0:  # the options are at fault, as likely as not
            raise
        raise type(error)(f"in draw {number + 1} (from 1), {error}") from None
    if result is not None:
        result.solution |= draw.positions
    return result


def _solve_each(count: int, solve: SolveNumber, session: Session, keeper: Keeper) -> Result | None:
    """Return the combined result of `count` draws on the leading rank, or of those up to an interruption."""
    world, finished = session.world, []
    for number in range(count):
        if isinstance(session.show, ProgressLine):
            session.show.heading = f"draw {number + 1} of {count}  "
        with world.together():
            result = keeper.load(number) if world.leads else None
        if world.broadcast(result is None):
            result = keeper.solve(number, solve)
            with world.together():
                if result is not None:
                    keeper.keep(number, result)
        if result is not None:
            finished.append(without_ledger(result))
        if any(world.allgather(session.stop_requested or (result is not None and result.status == "interrupted"))):
            break
    return combine(finished, count) if world.leads else None
