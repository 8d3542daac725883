"""Makes draws of the channels that a user gives, in a file or to a `solve` function."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.axes import Arranged
from distspca.core.notes import as_keywords, naming_keywords
from distspca.core.options import option
from distspca.errors import InputError
from distspca.mimo.draws import Draw, Draws
from distspca.mimo.keywords import CellularOptions, Matrices
from distspca.mimo.model.attachment import checked_serving, counting_notes
from distspca.mimo.model.entries import Entries, Stored, as_amplitudes, read_links
from distspca.net.state import Saved


@dataclass(frozen=True, kw_only=True)
class Layout(CellularOptions):
    """How a caller's array is read."""

    axes: str | None = option(
        None,
        'the order of the array\'s axes, such as "draw,user,bs,rx,tx,carrier", leaving out any that it lacks; or '
        '"sionna-rt", "sionna-phy", "sionna" or "matlab". With a draw axis every draw is solved, and `serving` and '
        "`Q0` may have a first axis of draws",
    )
    entries: Entries | None = option(
        None, "whether the array holds amplitudes h, or the power gains |h|^2 of single antennas"
    )


def of_caller(H: Matrices | None, gains: ArrayLike | None, layout: Layout, takes_gains: bool) -> Draws:
    """Return the draws in the `H` or the `gains` that a `solve` function was given.

    Unless the solver `takes_gains`, gains become 1 x 1 channel matrices.
    """
    if (H is None) == (gains is None):
        raise InputError("give either MIMO channels H or multi-carrier gains")
    seed = checks.count("seed", layout.seed, least=0)
    is_nested = isinstance(H, list | tuple) or (isinstance(H, np.ndarray) and H.dtype == object)
    if H is not None and is_nested and layout.axes is None and not _is_array_of_links(H, layout.entries):
        return of_matrices(H, layout.serving, 0, seed, {})
    with naming_keywords():
        if gains is None:
            stored = Stored("H", checks.numeric("H", H), layout.axes, layout.entries)
        else:
            stored = Stored("gains", checks.numeric("gains", gains), layout.axes, layout.entries or "gains")
        arranged, are_gains = for_solver(*read_links(stored, takes_gains, may_refuse=False), takes_gains)
    draws = of_array(arranged, are_gains, layout.serving, 0, seed, {})
    draws = replace(draws, notes=list(map(as_keywords, draws.notes)))
    return _with_starts(draws, layout.Q0, arranged.array.ndim - 1)


def _is_array_of_links(H: Matrices, entries: Entries | None) -> bool:
    """Return whether nested lists are to be read as one array. Lists of amplitude matrices may differ in size."""
    if entries != "amplitudes":
        return entries is not None
    try:
        return np.ndim(np.array(H, complex)) < 4
    except (TypeError, ValueError):
        return False


def for_solver(arranged: Arranged, entries: Entries, takes_gains: bool) -> tuple[Arranged, bool]:
    """Return the array in a form that the solver takes, and whether it still holds gains."""
    if entries == "gains" and not takes_gains:
        return as_amplitudes(arranged), False
    return arranged, entries == "gains"


def of_matrices(rows: Matrices, serving: ArrayLike | None, first: int, seed: int, positions: Saved) -> Draws:
    """Return the one draw in nested lists: a row for each user, with a matrix for each base station.

    `serving` counts from `first`. `positions` are added to the solution.
    """
    notes = []
    first_row = rows[0] if isinstance(rows, Sequence | np.ndarray) and len(rows) else None
    if serving is not None and isinstance(first_row, Sequence | np.ndarray):  # the solver refuses any other shape
        serving = checked_serving(serving, len(cast(Sequence[object], rows)), len(first_row), first)
        notes = counting_notes(serving, len(first_row), first)
    draw = Draw(rows, {"serving": serving, "seed": seed}, positions)
    return Draws(lambda _: draw, None, notes)


def of_array(
    arranged: Arranged, are_gains: bool, serving: ArrayLike | None, first: int, seed: int, positions: Saved
) -> Draws:
    """Return the draws in an arranged array. Draw n gets the seed `seed + n`.

    `serving` counts from `first`. It and the `positions`, which are added to the solution, may have a first axis of
    draws.
    """
    array = arranged.array if arranged.has_draws else arranged.array[None]
    count, users, stations = array.shape[:3]
    if arranged.has_draws:  # now, rather than after hours of earlier draws
        for number, each in enumerate(array, 1):
            checks.finite(f"in draw {number} (from 1), {'gains' if are_gains else 'H'}", each)
    rows = None if serving is None else _serving_rows(serving, count, users, stations, first)
    notes = arranged.notes + ([] if rows is None else counting_notes(rows, stations, first))

    def at(number: int) -> Draw:
        known = {name: each[number] if each.ndim == 3 else each for name, each in positions.items()}
        return Draw(array[number], {"serving": None if rows is None else rows[number], "seed": seed + number}, known)

    return Draws(at, count if arranged.has_draws else None, notes, are_gains)


def _serving_rows(given: ArrayLike, count: int, users: int, stations: int, first: int) -> np.ndarray:
    """Return each user's base station in each draw, from 0, with shape (draws, users). One row serves for all."""
    table = checks.finite("serving", given)
    if count == 1 or table.ndim < 2 or (table.size == max(table.shape) and table.shape != (count, users)):
        return np.tile(checked_serving(table, users, stations, first), (count, 1))
    if table.shape != (count, users):
        raise InputError(
            f"serving must have an entry for each of {users} users, or a row of those for each of {count} draws, "
            f"but has shape {table.shape}"
        )
    rows = []
    for number, row in enumerate(table, 1):
        try:
            rows.append(checked_serving(row, users, stations, first))
        except InputError as error:
            raise InputError(f"in draw {number} (from 1), {error}") from None
    return np.array(rows)


def _with_starts(draws: Draws, Q0: Sequence[ArrayLike] | np.ndarray | None, channel_axes: int) -> Draws:
    """Give each draw its own start, if `Q0` has one for each. Any other `Q0` is the start of all."""
    if draws.count is None or Q0 is None:
        return draws
    starts = checks.finite("Q0", Q0)
    # One draw's start has one axis fewer than its channels: (user, tx, tx) for (user, bs, rx, tx).
    if starts.ndim != channel_axes:
        return draws
    if len(starts) != draws.count:
        raise InputError(f"Q0 has shape {starts.shape}: starts for {len(starts)} draws, but there are {draws.count}")

    def at(number: int) -> Draw:
        draw = draws.at(number)
        return replace(draw, options=draw.options | {"Q0": starts[number]})

    return replace(draws, at=at)
