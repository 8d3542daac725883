"""Which base station serves each user, as given or by the strongest link, and what a caller should be told of it."""

from math import sqrt

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.wording import and_more, plural
from distspca.errors import InputError

_DEEP_FADE_DB = 30  # one Rayleigh coefficient is this far below another of the same mean once in a thousand times
_HANDOVER_DB = 6  # a network may keep a user at a base station that is this much weaker than the best
_MOST_FADING_CARRIERS = 8  # carriers fade together, so more of them even out a link's strength no further
_MOST_NAMED = 12  # users or base stations in one note


def attach(
    given: ArrayLike | None, strengths: np.ndarray, antenna_pairs: int = 1, carriers: int = 1
) -> tuple[np.ndarray, list[str]]:
    """Return each user's base station, from 0, and notes on anything suspicious about that.

    Unless it is `given`, base station k serves user k if there are as many of each, and else each user gets its
    strongest. `strengths`, (users, base stations), is the power received at full power, over a link's antenna pairs and
    carriers.
    """
    users, stations = strengths.shape
    notes = []
    if given is not None:
        serving = checked_serving(given, users, stations)
    elif users == stations:
        serving = np.arange(users)
    else:
        serving = strengths.argmax(axis=1)
        notes.append(f"There are {users} users and {stations} base stations: each user is served by its strongest.")
    own = strengths[np.arange(users), serving]
    if (own == 0).any():
        notes.append(f"No path reaches {_named('user', own == 0)} from the serving base station: the rate is 0.")
    margin = _DEEP_FADE_DB if given is not None else _beyond_fading(antenna_pairs, carriers)
    if (is_weak := strengths.max(axis=1) > 10 ** (margin / 10) * own).any():
        rival = f"another base station is over {margin} dB stronger at {_named('user', is_weak)}"
        if given is not None:
            notes.append(f"Check `serving`: {rival}.")
        else:
            notes.append(
                f"User k is served by base station k, although {rival}. Give `serving` to say who serves whom."
            )
    if (is_idle := np.bincount(serving, minlength=stations) == 0).any():
        notes.append(f"Nobody is served by {_named('base station', is_idle)}: no signal or message comes from there.")
    return serving, notes


def _beyond_fading(antenna_pairs: int, carriers: int) -> int:
    """Return the gap in dB between two links' strengths that fading does not explain. More coefficients narrow it."""
    coefficients = antenna_pairs * min(carriers, _MOST_FADING_CARRIERS)
    return max(_HANDOVER_DB, round(_DEEP_FADE_DB / sqrt(coefficients)))


def checked_serving(given: ArrayLike, users: int, stations: int, first: int = 0) -> np.ndarray:
    """Check each user's base station, which `given` counts from `first`, and return it counted from 0."""
    serving = checks.vector("serving", given, users, "users")
    is_wrong = ~np.isin(serving, np.arange(first, first + stations))
    if is_wrong.any():
        user = int(is_wrong.argmax())
        raise InputError(
            f"serving gives user {user + first} the base station {serving[user]:g}, but the base stations are "
            f"{first} to {first + stations - 1} (both count from {first} here)"
        )
    return np.asarray(serving.real - first, int)


def counting_notes(serving: np.ndarray, stations: int, first: int) -> list[str]:
    """Return a note if `serving`, which was read as counting from `first`, could count from 0 as well as from 1."""
    as_given = serving + first
    if as_given.min() < 1 or as_given.max() > stations - 1:
        return []
    return [f"`serving` is read as counting from {first}, though its values could also count from {1 - first}."]


def pairing_notes(gains: np.ndarray) -> list[str]:
    """Return a note if, in the uplink, some user k is heard far better by another base station than k.

    `gains` has shape (base stations, users).
    """
    if (is_weak := gains.max(axis=0) > 10 ** (_DEEP_FADE_DB / 10) * gains.diagonal()).any():
        rival = f"another base station receives {_named('user', is_weak)} over {_DEEP_FADE_DB} dB better"
        return [f"User k is served by base station k, although {rival}. Check the order of w's rows and columns."]
    return []


def _named(kind: str, is_meant: np.ndarray) -> str:
    """Return a phrase such as "users 2, 5 (counting from 1)" for the true entries of a mask."""
    numbers = np.flatnonzero(is_meant) + 1
    listed = ", ".join(map(str, numbers[:_MOST_NAMED]))
    return f"{plural(kind, len(numbers))} {listed}{and_more(len(numbers), _MOST_NAMED)} (counting from 1)"
