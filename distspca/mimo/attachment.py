"""Which base station serves each user, as given or by the strongest link, and what a caller should be told of it."""

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.errors import InputError

_FAR_WEAKER = 1e3


def attach(given: ArrayLike | None, strengths: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Each user's base station, and notes. `strengths`, (users, base stations), is the power received at full power."""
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
    if given is not None and (is_weak := strengths.max(axis=1) > _FAR_WEAKER * own).any():
        notes.append(f"Check `serving`: another base station is over 30 dB stronger at {_named('user', is_weak)}.")
    if (is_idle := np.bincount(serving, minlength=stations) == 0).any():
        notes.append(f"Nobody is served by {_named('base station', is_idle)}: no signal or message comes from there.")
    return serving, notes


def checked_serving(given: ArrayLike, users: int, stations: int, first: int = 0) -> np.ndarray:
    """Counting from 0, where `given` counts from `first`."""
    serving = checks.vector("serving", given, users, "users")
    is_wrong = ~np.isin(serving, np.arange(first, first + stations))
    if is_wrong.any():
        user = int(is_wrong.argmax())
        raise InputError(
            f"serving gives user {user + first} the base station {serving[user]:g}, but the base stations are "
            f"{first} to {first + stations - 1} (both count from {first} here)"
        )
    return np.asarray(serving.real - first, int)


def _named(kind: str, is_meant: np.ndarray) -> str:
    numbers = np.flatnonzero(is_meant) + 1
    rest = f" and {len(numbers) - 12} more" if len(numbers) > 12 else ""
    return f"{kind}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:12]))}{rest} (counting from 1)"
