"""Where a sum-rate method starts, and what to say of a warm start that it cannot leave."""

from functools import partial
from typing import NamedTuple

import numpy as np

from distspca.core import checks
from distspca.core.result import Result
from distspca.mimo import unpriced
from distspca.mimo.model.channels import InterferenceChannel
from distspca.mimo.search import starts
from distspca.mimo.search.uneven import UnevenStarts
from distspca.sumrate.carrier_channel import CarrierChannel
from distspca.sumrate.method import Method
from distspca.sumrate.options import Options


class Start(NamedTuple):
    """The first start, `point`, (K, V), and the `uneven` ones that may follow it.

    `warning` names the zeros of `Q0` that the method keeps, if it has any.
    """

    point: np.ndarray
    uneven: UnevenStarts
    warning: str

    def notes(self, result: Result, method: Method) -> list[str]:
        """Return the warning as a note, unless the run has shown that those zeros are right."""
        first = result.details.get("starts", [{"status": result.status}])[0]
        if not self.warning or (first["status"] == "converged" and method.residual is not None):
            return []
        if first["status"] == "stalled" and "starts" in result.details:
            return [f"{self.warning} The run settled short of a stationary point, and went on from a new start."]
        return [self.warning]


def of(channel: InterferenceChannel | CarrierChannel, has_carriers: bool, method: Method, options: Options) -> Start:
    """Return the start: the caller's `Q0`, or the method's usual one."""
    if isinstance(channel, CarrierChannel):
        point = channel.first_start(options.Q0)
        lacks_streams, uneven_starts = channel.lacks_streams, channel.uneven_starts
    else:
        point = _covariances(channel, has_carriers, method, options)
        lacks_streams, uneven_starts = partial(starts.lacks_streams, channel), partial(starts.uneven_starts, channel)
    warning = ""
    if options.Q0 is not None and method.keeps_zeros and (is_held := lacks_streams(point) & (method.weights > 0)).any():
        warning = (
            f"Q0 gives no power to a carrier or stream of user {is_held.argmax() + 1} (counting from 1), and "
            f"{method.name} cannot leave such a zero; add a little power everywhere, or use method sjbr."
        )
    uneven = uneven_starts(point, method.weights, bool(warning))
    return Start(point, uneven if method.uses_prices else unpriced.NoFurtherStarts(**vars(uneven)), warning)


def _covariances(channel: InterferenceChannel, has_carriers: bool, method: Method, options: Options) -> np.ndarray:
    """Return the first packed covariances, (K, V). With `has_carriers`, `Q0` holds powers."""
    if options.Q0 is not None:
        given = checks.finite("Q0", options.Q0)[..., None, None] if has_carriers else options.Q0
        return starts.first_start(channel, given, method.weights)
    # At high SNR WMMSE hardly changes the total power, so it cannot start from a small share of the budget.
    if method.keeps_zeros and channel.cells.loads.max() > 1:
        return starts.maximum_ratio_start(channel, method.weights)
    return starts.first_start(channel, None, method.weights)
