"""Puts the axes of a channel array in the order that the solvers use."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from distspca.errors import InputError

INTERFERENCE_AXES = ("user", "bs", "rx", "tx")
CARRIER_AXES = ("user", "bs", "carrier")
BROADCAST_AXES = ("user", "tx", "rx")
_PRESETS = {"sionna": "user,rx,bs,tx", "matlab": "rx,tx,user,bs"}
# By the number of axes. Sionna RT's frequency response has six, and Sionna PHY's has a batch before them.
_SIONNA = {
    4: "user,rx,bs,tx",
    5: "draw,user,rx,bs,tx",
    6: "user,rx,bs,tx,time,carrier",
    7: "draw,user,rx,bs,tx,time,carrier",
}
_OTHER_ORDERS = {INTERFERENCE_AXES: ("sionna", "matlab"), CARRIER_AXES: ("carrier,user,bs",)}


@dataclass(frozen=True)
class Arranged:
    """`array` has the draws as its first axis if `has_draws`. `notes` say what was assumed or left out."""

    array: np.ndarray
    has_draws: bool = False
    notes: list[str] = field(default_factory=list)


def names_gains(axes: str) -> bool:
    """Whether these are the axes of single-antenna gains rather than of matrices."""
    return "carrier" in axes and "rx" not in axes and "tx" not in axes


def arrange(
    name: str, array: np.ndarray, order: Sequence[str], axes: str | None, from_matlab: bool = False
) -> Arranged:
    """From the stored `axes` to `order`. An interference channel may also have draws before it and carriers after."""
    shape, notes = array.shape, []
    is_sionna = axes == "sionna" and tuple(order) == INTERFERENCE_AXES
    if is_sionna:
        stored = _sionna_axes(shape)
    elif axes is None and tuple(order) == INTERFERENCE_AXES and array.ndim == 5:
        stored = [*order, "carrier"]
    else:
        stored = _parse(axes, order)
    if from_matlab:  # MATLAB drops trailing axes of length 1
        array = array.reshape(shape + (1,) * (len(stored) - array.ndim))
    if axes == "sionna" and not is_sionna and array.ndim > len(stored) and shape[0] == 1:
        array = array[0]
    while axes is not None and array.ndim > len(stored) and array.shape[-1] == 1:
        array = array[..., 0]
    if array.ndim != len(stored) or not array.size:
        more = "; name a draw or carrier axis in --axes" * ("bs" in order and array.ndim > len(stored))
        more += ", or give --axes sionna" * (bool(more) and axes is None and array.ndim in (6, 7))
        raise InputError(f"{name} must have the axes ({', '.join(stored)}), but has shape {shape}{more}")
    if is_sionna:
        sizes = dict(zip(stored, array.shape))
        if sizes.get("time", 1) > 1:
            notes.append(f"{name} has {sizes['time']} time steps or OFDM symbols: only the first is used.")
        if len(shape) == 5 and sizes.get("draw", 1) > 1:
            notes.append(f"{name} is read as ({', '.join(stored)}). If it has no batch, list its axes in --axes.")
        dropped = [axis for axis in stored if axis == "time" or (axis not in order and sizes[axis] == 1)]
        array = array[tuple(0 if axis in dropped else slice(None) for axis in stored)]
        stored = [axis for axis in stored if axis not in dropped]
    wanted = [axis for axis in dict.fromkeys(("draw", *order, "carrier")) if axis in stored]
    return Arranged(array.transpose([stored.index(axis) for axis in wanted]), "draw" in stored, notes)


def _sionna_axes(shape: tuple[int, ...]) -> list[str]:
    """With five or six axes, the last ones of length 1 may be all that is left of time and frequency."""
    if len(shape) == 5 and shape[0] > 1 and shape[4] == 1 and shape[0] == shape[2] and shape[1] != shape[3]:
        return _SIONNA[4].split(",")
    if len(shape) == 6 and shape[0] == shape[5] == 1 and shape[1] == shape[3]:
        return _SIONNA[5].split(",")
    return _SIONNA[min(max(len(shape), 4), 7)].split(",")


def _parse(axes: str | None, order: Sequence[str]) -> list[str]:
    if axes is None:
        return list(order)
    stored = [axis.strip() for axis in _PRESETS.get(axes, axes).split(",")]
    if axes in _PRESETS and "tx" in order:
        stored = [axis for axis in stored if axis in order]
    optional = [axis for axis in ("draw", "carrier") if "bs" in order and axis not in order]
    if sorted(stored) != sorted([*order, *(axis for axis in optional if axis in stored)]):
        extras = f", with {' and '.join(optional)} if it has them" if optional else ""
        presets = f", or be one of {', '.join(_PRESETS)}" if "tx" in order else ""
        raise InputError(f"--axes must list {','.join(order)} in the file's order{extras}{presets}; got {axes!r}")
    return stored


def doubts(name: str, array: np.ndarray, order: Sequence[str]) -> list[str]:
    """For an array whose axes nobody named, and which gives unequal numbers of users and base stations.

    Path loss differs from link to link, and hardly between a link's antennas or carriers. Where another order explains
    the magnitudes far better, the array is refused. Where only the shape suggests one, there is a note.
    """
    shape = array.shape
    if shape[0] == shape[1] or array.dtype.kind not in "iufc" or not np.isfinite(array).all() or not array.any():
        return []
    read_as = ", ".join([*order, "carrier"][: array.ndim])
    reading = f"{name} has shape {shape}: read as ({read_as}) that is {shape[0]} users and {shape[1]} base stations"
    if array.ndim == 5:
        hint = "If its first axis holds draws, give --axes draw,user,bs,rx,tx."
        return [f"{reading}. {hint}"] * (shape[1] == shape[2])
    power = (abs(array) / abs(array).max()).astype(float) ** (2 if "tx" in order else 1)
    evidence, square = {}, []
    for other in _OTHER_ORDERS[tuple(order)]:
        links = arrange(name, power, order, other).array
        count, gain = links.shape[0] * links.shape[1], power.size * (_mean_level(power) - _mean_level(links))
        # The gain in log-likelihood under Gaussian fading, less what chance gives to so many links.
        evidence[other] = gain / (2 if "tx" in order and array.dtype.kind != "c" else 1) - 1.25 * count
        square += [other] * (links.shape[0] == links.shape[1])
    if evidence[best := max(evidence, key=evidence.__getitem__)] > 5:
        raise InputError(
            f"{reading}, but its magnitudes suggest another order. Give the file's order with --axes, "
            f"perhaps --axes {best}; --axes {','.join(order)} reads it as it is"
        )
    return [f"{reading}. If that is wrong, give the file's order, perhaps --axes {other}." for other in square[:1]]


def _mean_level(power: np.ndarray) -> float:
    """The mean, over the links of the first two axes, of the logarithm of a link's mean power."""
    return float(np.log(power.mean(axis=tuple(range(2, power.ndim))) + 1e-30).mean())
