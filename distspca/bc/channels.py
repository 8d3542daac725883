"""The users' channels: drawn at random, or given and checked."""

from collections.abc import Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.axes import BROADCAST_AXES, arrange, named_axes
from distspca.errors import InputError
from distspca.mimo.model.entries import could_be_gains, implied_by
from distspca.mimo.model.scenarios import complex_normal, generator

Channels: TypeAlias = ArrayLike | Sequence[ArrayLike]


def random_channels(users: int = 20, tx: int = 5, rx: int = 4, seed: int = 0) -> np.ndarray:
    """Draw Rayleigh channels for `solve`. The default sizes are those of Yang and Pesavento's example.

    Parameters
    ----------
    users : int, default 20
        K.
    tx, rx : int, default 5 and 4
        The antennas of the base station, M, and of each user, N.
    seed : int, default 0
        The same seed gives the same channels.

    Returns
    -------
    ndarray of shape (K, M, N)
        Amplitude gains, each drawn from CN(0, 1).

    Examples
    --------
    >>> from distspca import bc
    >>> bc.random_channels(users=3, tx=4, rx=2).shape
    (3, 4, 2)
    """
    return complex_normal(generator(seed, users=users, tx=tx, rx=rx), users, tx, rx)


def read_users(name: str, given: Channels, axes: str | None, from_matlab: bool = False) -> tuple[Channels, list[str]]:
    """Return a (base station antennas, user antennas) matrix for each user, and notes on how the input was read.

    `given` is the variable `name` of a file or a call, and `axes` the order of its axes. Nothing is conjugated.
    """
    is_listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.dtype == object)
    if is_listed and (axes is None or _lists_matrices(given)):
        matrices = _from_list(name, given, axes)
        channels, notes = cast(Channels, matrices), []
    else:
        arranged = arrange(name, checks.numeric(name, given), BROADCAST_AXES, axes, from_matlab)
        channels, notes, matrices = arranged.array, arranged.notes, [arranged.array]

    if implied_by(name) != "amplitudes" and all(map(could_be_gains, matrices)):
        if implied_by(name) == "gains":
            raise InputError(f"{name} holds power gains, but bc needs amplitudes; save their square roots as H")
        notes.append(f"{name} is read as amplitudes h, not as power gains |h|^2. Name it H if that is right.")
    tx, rx = matrices[0].shape[-2], max(each.shape[-1] for each in matrices)
    if axes is None and (tx < rx or (from_matlab and (tx == rx or not is_listed))):
        others = "For downlink matrices give --axes user,rx,tx"
        if from_matlab and not is_listed:
            others += ", or for H(:,:,k) --axes matlab"
        notes.append(f"{name} is read as (user, tx, rx): the base station has {tx} antennas, a user {rx}. {others}.")
    return channels, notes


def _lists_matrices(given: Channels) -> bool:
    return all(checks.numeric("H", each).ndim == 2 for each in _entries(given))


def _entries(given: Channels) -> list[object]:
    """Return the entries of a list or of a cell array."""
    return list(given.flat) if isinstance(given, np.ndarray) else list(cast(Sequence[object], given))


def _from_list(name: str, given: Channels, axes: str | None) -> list[np.ndarray]:
    """Return the matrices of a list or a cell array, transposed if `axes` says that they are of the downlink."""
    if isinstance(given, np.ndarray) and given.ndim == 2 and min(given.shape) > 1:
        raise InputError(f"{name} has {given.shape[0]} x {given.shape[1]} cells, but bc takes one {name}{{k}} a user")
    matrices = [checks.numeric(f"{name}[{k}]", each) for k, each in enumerate(_entries(given))]
    if axes is not None:
        stored = [axis for axis in named_axes(axes) if axis != "bs"]
        if sorted(stored) != sorted(BROADCAST_AXES) or (not isinstance(given, np.ndarray) and stored[0] != "user"):
            raise InputError(f"{name} has a matrix for each user, so give --axes user,rx,tx or --axes user,tx,rx")
        if stored.index("rx") < stored.index("tx"):
            matrices = [each.T for each in matrices]
    user_channels(matrices)  # for its complaints
    return matrices


def user_channels(channels: Channels) -> list[np.ndarray]:
    """Return each user's checked, complex (M, N_k) matrix, from one (K, M, N) array or from a list."""
    if not isinstance(channels, list | tuple):
        channels = checks.finite("H", channels)
        if channels.ndim != 3:
            raise InputError(f"H must have shape (K, base station antennas, user antennas), but has {channels.shape}")
    matrices = [checks.finite(f"H[{k}]", each).astype(complex) for k, each in enumerate(channels)]
    if not matrices:
        raise InputError("H has no users")
    for k, matrix in enumerate(matrices):
        if matrix.ndim != 2 or not matrix.size or len(matrix) != len(matrices[0]):
            raise InputError(f"H[{k}] has shape {matrix.shape}, not (base station antennas, user antennas) like H[0]")
    return matrices
