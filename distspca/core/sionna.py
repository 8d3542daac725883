"""The axes of Sionna's frequency responses. Its receivers are our users, and its transmitters our base stations."""

import numpy as np

from distspca.errors import InputError

PRESETS = ("sionna-rt", "sionna-phy", "sionna")
LINK = ("user", "rx", "bs", "tx")
_RT = (*LINK, "time", "carrier")  # of Paths.cfr
_RT_PAIR = ("part", *_RT)  # what Paths.cfr returns unless it is given an out_type
_PHY = ("draw", *_RT)  # of an OFDM channel
_BATCH = ("draw", *LINK)

Axes = tuple[str, ...]


def stored_axes(
    name: str, array: np.ndarray, preset: str, from_matlab: bool, is_broadcast: bool
) -> tuple[list[str], list[str]]:
    """Return the names of the array's axes under one of `PRESETS`, and notes if that reading is in doubt.

    An array `from_matlab` may have lost trailing axes of length 1. `is_broadcast` says that there is one base station.
    """
    if preset != "sionna":
        axes = _exactly(name, array, preset, from_matlab)
        if array.dtype.kind != "c" and axes != _RT_PAIR:
            return list(axes), [f"{name} is real, though Sionna's channels are complex: is a part missing?"]
        return list(axes), []
    axes, is_certain = _of_one_cell(array) if is_broadcast else _by_shape(array)
    if is_certain and not (from_matlab and array.ndim < len(_PHY)):
        return list(axes), []
    advice = "To settle it, give --axes sionna-rt or --axes sionna-phy, or list its axes"
    return list(axes), [f"{name} has shape {array.shape}, and is read as ({', '.join(axes)}). {advice}."]


def _could_be_pair(array: np.ndarray) -> bool:
    """Return whether the first axis could hold real and imaginary parts."""
    return array.dtype.kind != "c" and array.shape[:1] == (2,)


def _exactly(name: str, array: np.ndarray, preset: str, from_matlab: bool) -> Axes:
    """Return the axes of `sionna-rt` or `sionna-phy`, or refuse an array that does not have them."""
    axes = _PHY if preset == "sionna-phy" else _RT
    if axes == _RT and _could_be_pair(array):
        if array.ndim == len(_RT_PAIR):
            return _RT_PAIR
        if from_matlab and array.ndim < len(_RT_PAIR):
            raise InputError(
                f"{name} has shape {array.shape} and MATLAB drops trailing axes, so its first axis could hold two "
                f"users, or real and imaginary parts; give --axes {','.join(_RT)} or --axes {','.join(_RT_PAIR)}"
            )
    if array.ndim == len(axes) or (from_matlab and array.ndim < len(axes)):
        return axes
    pair = ", or a pair of their real and imaginary parts" if axes == _RT else ""
    raise InputError(
        f"--axes {preset} needs the {len(axes)} axes ({', '.join(axes)}){pair}, but {name} has shape {array.shape}"
    )


def _by_shape(array: np.ndarray) -> tuple[Axes, bool]:
    """Guess the axes that plain `sionna` stands for, and say whether no other of Sionna's layouts has this shape."""
    shape = array.shape
    if array.ndim <= 4:
        return LINK, True
    if array.ndim == 5:
        # As many users as base stations, and what is left of time or frequency.
        is_one_draw = shape[0] > 1 and shape[4] == 1 and shape[0] == shape[2] and shape[1] != shape[3]
        return LINK if is_one_draw else _BATCH, False
    if array.ndim == 6:
        # A batch of one with as many users as base stations has this shape too. It is taken for that only where
        # Sionna RT's axes would discard data, as further time steps.
        could_be_batch = shape[0] == shape[5] == 1 and shape[1] == shape[3] > 1
        return _BATCH if could_be_batch and shape[4] > 1 else _RT, not could_be_batch
    return (_RT_PAIR, False) if _could_be_pair(array) else (_PHY, True)


def _of_one_cell(array: np.ndarray) -> tuple[Axes, bool]:
    """Do as `_by_shape` for the broadcast channel, whose array need not have an axis for its one base station."""
    axes, is_certain = _by_shape(array)
    if array.ndim <= 3:
        return ("user", "rx", "tx"), True
    if array.shape[axes.index("bs")] == 1:
        return axes, is_certain and not (array.ndim == 4 and array.shape[0] == 1)
    if array.shape[0] == 1 and array.size == np.prod(array.shape[:4]):
        return ("draw", "user", "rx", "tx"), False
    return (("user", "rx", "tx"), False) if array.size == np.prod(array.shape[:3]) else (axes, is_certain)
