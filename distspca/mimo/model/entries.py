"""Reads an array of channels, from a file or a caller: whether its entries are amplitudes or power gains, and its axes.

Complex entries are amplitudes, and so is whatever has antennas. Real entries without antennas could be either.
"""

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from distspca.core import checks
from distspca.core.axes import CARRIER_AXES, INTERFERENCE_AXES, Arranged, arrange, named_axes
from distspca.errors import InputError
from distspca.mimo.model.axis_order import check_axis_order

Entries = Literal["amplitudes", "gains"]
ENTRIES: tuple[Entries, ...] = get_args(Entries)


@dataclass(frozen=True)
class Stored:
    """An array as it was given, and what was said of it. `name` is a variable's, or a keyword."""

    name: str
    array: np.ndarray
    axes: str | None = None
    entries: Entries | None = None
    from_matlab: bool = False

    @property
    def implied(self) -> Entries | None:
        """What the array's name says of its entries, if anything."""
        return implied_by(self.name)

    @property
    def has_antennas(self) -> bool:
        """Whether it has an axis of antennas: by its named axes, or else by having more than three."""
        return self.array.ndim > 3 if self.axes is None else bool({"rx", "tx"} & set(named_axes(self.axes)))


def implied_by(name: str) -> Entries | None:
    """Return what a variable's name says of its entries, if anything. A struct's field counts as a name."""
    field = name.split(".")[-1]
    return "amplitudes" if field in ("H", "h") else "gains" if field.lower() == "gains" else None


def could_be_gains(array: np.ndarray) -> bool:
    """Return whether the entries are real and not negative."""
    return array.dtype.kind != "c" and not (array < 0).any()


def read_links(stored: Stored, expects_gains: bool, may_refuse: bool) -> tuple[Arranged, Entries]:
    """Return the channels in the solvers' order of axes, and whether they are amplitudes or power gains.

    Amplitudes come as (user, bs, rx, tx[, carrier]) and gains as (user, bs, carrier), with any draws before them.
    `expects_gains` takes a real array of three axes for gains, where it would be refused. `may_refuse` is passed to
    `check_axis_order`.
    """
    entries, is_guessed = _entries_of(stored, expects_gains)
    order = CARRIER_AXES if entries == "gains" else INTERFERENCE_AXES
    axes = stored.axes or _short_axes(stored, entries)
    try:
        arranged = arrange(stored.name, stored.array, order, axes, stored.from_matlab)
    except InputError as error:
        if entries == "gains" and stored.has_antennas:
            raise InputError(f"{error}. Channel matrices need amplitudes (--entries amplitudes)") from None
        raise
    if entries == "gains" and not could_be_gains(arranged.array):
        raise InputError(
            f"{stored.name} is read as power gains, which are real and not negative, and not in decibels; for a "
            "frequency response h give |h|^2, or --entries amplitudes"
        )

    notes = list(arranged.notes)
    are_axes_guessed = stored.axes is None and entries == "amplitudes" and stored.array.ndim == 3
    if is_guessed or are_axes_guessed:
        notes.append(_reading(stored, entries, axes if stored.axes is None else None, is_guessed))
    if stored.axes is None and (stored.has_antennas or (entries == "gains" and stored.array.ndim == 3)):
        notes += check_axis_order(stored.name, arranged.array, order, may_refuse, stored.from_matlab)
    return replace(arranged, notes=notes), entries


def as_amplitudes(gains: Arranged) -> Arranged:
    """Return single-antenna power gains as 1 x 1 channel matrices. Their phase would make no difference."""
    return replace(gains, array=np.sqrt(checks.finite("gains", gains.array))[..., None, None, :])


def _entries_of(stored: Stored, expects_gains: bool) -> tuple[Entries, bool]:
    """Return whether the array holds amplitudes or gains, and whether that is a guess."""
    array, implied = stored.array, stored.implied
    if stored.entries is not None:
        checks.choice("entries", stored.entries, ENTRIES)
        return stored.entries, False
    if implied == "gains" and (could_be_gains(array) or not stored.has_antennas):
        return "gains", False
    if stored.has_antennas:
        return "amplitudes", implied is None and could_be_gains(array)

    is_real = array.dtype.kind != "c"
    if stored.axes is None and not stored.from_matlab and not (expects_gains and is_real and array.ndim == 3):
        which = "say with --entries gains or --entries amplitudes what it holds" if is_real else "list its axes"
        raise InputError(
            f"{stored.name} must have shape (users, base stations, rx, tx), but has shape {array.shape}. "
            f"For single antennas, {which}{'' if is_real else ', as in --axes user,bs,carrier'}"
        )
    if not is_real:
        return "amplitudes", False
    # Even under the name H, a real array with carriers and no antennas has the layout of gains.
    has_carriers = not stored.from_matlab if stored.axes is None else "carrier" in named_axes(stored.axes)
    return "gains" if implied is None or has_carriers else "amplitudes", True


def _short_axes(stored: Stored, entries: Entries) -> str | None:
    """Return the axes to assume for an array of two or three unnamed ones. None stands for the default order."""
    if stored.array.ndim == 2:
        return "user,bs"
    if stored.array.ndim != 3:
        return None
    is_matrices = entries == "amplitudes" and (stored.implied == "amplitudes" or stored.array.dtype.kind == "c")
    return "user,bs,rx" if stored.from_matlab and is_matrices else "user,bs,carrier"  # MATLAB has dropped tx


def _reading(stored: Stored, entries: Entries, axes: str | None, is_guessed: bool) -> str:
    """Return the note that says how the array was read, and which flag would change that."""
    what, other = ("power gains |h|^2", "amplitudes") if entries == "gains" else ("amplitudes h", "gains")
    note = f"{stored.name} is read as {what}"
    if axes is not None:
        note += f", with the axes ({axes.replace(',', ', ')}); --axes names others"
    return f"{note}." + (f" If it holds {other}, give --entries {other}." if is_guessed else "")
