"""Puts the axes of a channel array in the order that the solvers use."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from distspca.core import checks, sionna
from distspca.errors import InputError

INTERFERENCE_AXES = ("user", "bs", "rx", "tx")
CARRIER_AXES = ("user", "bs", "carrier")
BROADCAST_AXES = ("user", "tx", "rx")
_PRESETS = (*sionna.PRESETS, "matlab")
_PLURALS = {
    "user": "users",
    "bs": "base stations",
    "rx": "receive antennas",
    "tx": "transmit antennas",
    "carrier": "carriers",
    "draw": "draws",
    "time": "time steps or OFDM symbols",
    "part": "real and imaginary parts",
}


@dataclass(frozen=True)
class Arranged:
    """A channel array with its axes in the solvers' order.

    The draws are its first axis if it `has_draws`. `notes` say what was assumed or left out.
    """

    array: np.ndarray
    has_draws: bool = False
    notes: list[str] = field(default_factory=list)


def named_axes(axes: str) -> list[str]:
    """Return the names in a list such as "user,bs,rx,tx", or those of a preset in its usual form."""
    if not isinstance(axes, str):
        raise InputError(f'axes must be text, such as "{",".join(INTERFERENCE_AXES)}"; got {axes!r}')
    if axes in _PRESETS:
        return ["rx", "tx", "user", "bs"] if axes == "matlab" else list(sionna.LINK)
    names = [axis.strip() for axis in axes.split(",")]
    for name in names:
        if name not in _PLURALS:
            raise InputError(
                f"--axes has no {name!r}{checks.suggestion(name, [*_PLURALS, *_PRESETS])}: it must list axes among "
                f"{', '.join(_PLURALS)} in the stored order, or be one of {', '.join(_PRESETS)}"
            )
        if names.count(name) > 1:
            raise InputError(f"--axes must list each axis once, but has {name} twice")
    return names


def arrange(
    name: str, array: np.ndarray, order: Sequence[str], axes: str | None, from_matlab: bool = False
) -> Arranged:
    """Reorder an array from its stored `axes` to `order`, with length 1 for any axis that it lacks.

    Without `axes` it is taken to be in that order. If `order` has base stations, there may also be draws before it and
    carriers after it. `name` is what messages call the array.
    """
    stored, notes = _stored_axes(name, array, order, axes, from_matlab)
    array = _with_axes(name, array, stored, axes is not None, from_matlab)
    sizes = dict(zip(stored, array.shape))
    if "part" in stored:
        if sizes["part"] != 2 or array.dtype.kind == "c":
            raise InputError(f"as a pair of real and imaginary parts, {name} must be two real arrays")
        real, imaginary = np.moveaxis(array, stored.index("part"), 0)
        array = real + 1j * imaginary
        stored.remove("part")
    if sizes.get("time", 1) > 1:
        notes.append(f"{name} has {sizes['time']} {_PLURALS['time']}: only the first is used.")

    optional = [axis for axis in ("draw", "carrier") if axis in stored and "bs" in order]
    if axes in sionna.PRESETS:  # Sionna has these axes even where there is one of each
        optional = [axis for axis in optional if sizes[axis] > 1]
    wanted = [axis for axis in dict.fromkeys(("draw", *order, "carrier")) if axis in (*order, *optional)]
    for axis in stored:
        if axis not in (*wanted, "time") and sizes[axis] > 1:
            takes = "the broadcast channel has" if "bs" not in order else "power gains can have"
            raise InputError(f"as ({', '.join(sizes)}), {name} has {sizes[axis]} {_PLURALS[axis]}, but {takes} one")

    array = array[(*(slice(None) if axis in wanted else 0 for axis in stored), ...)]
    present = [axis for axis in stored if axis in wanted]
    array = array.transpose([present.index(axis) for axis in wanted if axis in present])
    array = np.expand_dims(array, [place for place, axis in enumerate(wanted) if axis not in present])
    return Arranged(array, "draw" in wanted, notes)


def _stored_axes(
    name: str, array: np.ndarray, order: Sequence[str], axes: str | None, from_matlab: bool
) -> tuple[list[str], list[str]]:
    """Return the names of the array's axes as stored, and notes on that reading."""
    if axes is None:
        return [*order, "carrier"] if tuple(order) == INTERFERENCE_AXES and array.ndim == 5 else list(order), []
    names = named_axes(axes)
    if axes in sionna.PRESETS:
        return sionna.stored_axes(name, array, axes, from_matlab, is_broadcast="bs" not in order)
    return names, []


def _with_axes(name: str, array: np.ndarray, stored: list[str], are_named: bool, from_matlab: bool) -> np.ndarray:
    """Return the array with as many axes as `stored`, by adding or dropping trailing ones of length 1.

    MATLAB drops such axes, and a user's list may leave them out.
    """
    shape = array.shape
    if from_matlab:
        array = array.reshape(shape + (1,) * (len(stored) - array.ndim))
    while are_named and array.ndim > len(stored) and array.shape[-1] == 1:
        array = array[..., 0]
    if array.ndim != len(stored) or not array.size:
        advice = "; list its axes in --axes" if array.size else ""
        if not are_named and array.ndim in (6, 7):
            advice += f", or give --axes {'sionna-rt' if array.ndim == 6 else 'sionna-phy'}"
        raise InputError(f"{name} must have the axes ({', '.join(stored)}), but has shape {shape}{advice}")
    return array
