"""Whether an array whose axes nobody named is stored in another order than the one that it is read in.

Path loss differs from link to link, and hardly between a link's antennas or carriers. So the order that explains the
magnitudes far better is likely the stored one.
"""

import numpy as np

from distspca.core.axes import CARRIER_AXES, INTERFERENCE_AXES, arrange
from distspca.errors import InputError

_OTHER_ORDERS = {INTERFERENCE_AXES: ("sionna", "matlab"), CARRIER_AXES: ("carrier,user,bs",)}
_WITH_CARRIERS = {"sionna": "user,rx,bs,tx,carrier", "matlab": "rx,tx,user,bs,carrier"}
_STRONG_EVIDENCE = 5  # a ratio of likelihoods, as its logarithm
_GAIN_BY_CHANCE = 1.25  # in log-likelihood for each link: over twice what fitting a link's power to noise gains
_LEAST_POWER = 1e-30  # of the strongest entry's, so that a link without a path has a finite logarithm


def check_axis_order(
    name: str, array: np.ndarray, order: tuple[str, ...], may_refuse: bool = True, from_matlab: bool = False
) -> list[str]:
    """Return a note if an array that was read in `order` seems to be stored in another order.

    With `may_refuse`, one whose numbers of users and base stations differ is refused on the evidence of its magnitudes,
    and noted if only its shape suggests another order.
    """
    if not np.isfinite(array).all() or not array.any():
        return []
    users, stations = array.shape[:2]
    read_as = [*order, "carrier"][: array.ndim]
    reading = (
        f"{name} has shape {array.shape}: read as ({', '.join(read_as)}) that is {users} users and {stations} base "
        "stations"
    )
    has_carriers = array.ndim == 5
    could_be_draws = has_carriers and users != stations == array.shape[2]
    if_draws = " If its first axis holds draws, give --axes draw,user,bs,rx,tx." if has_carriers else ""

    # Carriers fade together, so one of them has all the evidence.
    evidence, square = _weigh_orders(array[..., 0] if has_carriers else array, order)
    best = max(evidence, key=evidence.__getitem__)
    is_suspect = may_refuse and users != stations and not has_carriers
    if evidence[best] > _STRONG_EVIDENCE and (is_suspect or users > 1):
        complaint = (
            f"{reading}, but its magnitudes suggest another order. Give the stored order, perhaps "
            f"--axes {_WITH_CARRIERS[best] if has_carriers else best}; --axes {','.join(read_as)} reads it as it is"
        )
        if is_suspect:
            raise InputError(complaint)
        return [f"{complaint}.{if_draws}"]
    if could_be_draws and (stations > 1 or may_refuse):
        return [f"{reading}.{if_draws}"]
    if from_matlab and "matlab" in square and not has_carriers and array.shape[2] > 1:
        return [f"{reading}. If it is H(:,:,k,j), give --axes matlab."]
    if is_suspect and square:
        return [f"{reading}. If that is wrong, give the stored order, perhaps --axes {square[0]}."]
    return []


def _weigh_orders(array: np.ndarray, order: tuple[str, ...]) -> tuple[dict[str, float], list[str]]:
    """Return the log-likelihood ratio for each other order, and the orders that give as many users as base stations."""
    magnitudes = abs(array).astype(float)
    power = (magnitudes / (magnitudes.max() or 1)) ** (2 if "tx" in order else 1)
    evidence, square = {}, []
    for other in _OTHER_ORDERS[order]:
        links = arrange("H", power, order, other).array
        count, gain = links.shape[0] * links.shape[1], power.size * (_mean_level(power) - _mean_level(links))
        # The gain in log-likelihood under Gaussian fading, less what chance gives to so many links.
        evidence[other] = gain / (2 if "tx" in order and array.dtype.kind != "c" else 1) - _GAIN_BY_CHANCE * count
        if links.shape[0] == links.shape[1]:
            square.append(other)
    return evidence, square


def _mean_level(power: np.ndarray) -> float:
    """Return the mean, over the links of the first two axes, of the logarithm of a link's mean power."""
    return float(np.log(power.mean(axis=tuple(range(2, power.ndim))) + _LEAST_POWER).mean())
