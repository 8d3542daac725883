"""Sum capacity of the MIMO broadcast channel."""

from dataclasses import KW_ONLY, dataclass

from distspca.bc.channels import Channels, random_channels, read_users
from distspca.bc.options import Options
from distspca.bc.run import BroadcastResult, run
from distspca.core.notes import add_notes, as_keywords, naming_keywords, warn_of_notes
from distspca.core.options import called_with, option
from distspca.io.resuming import save_call_in
from distspca.mimo.keywords import Caller

__all__ = ["BroadcastResult", "random_channels", "solve"]


@dataclass(frozen=True)
class _Arguments(Caller, Options):
    H: Channels
    _: KW_ONLY
    axes: str | None = option(
        None,
        "the order of H's axes, where tx is the base station's: \"user,rx,tx\" for downlink matrices, which are then "
        'transposed and not conjugated; or "sionna-rt", "sionna-phy", "sionna" or "matlab"',
    )


@called_with(_Arguments)
def solve(arguments: _Arguments) -> BroadcastResult:
    """Find the sum capacity of a MIMO broadcast channel, by a protocol between its K users and its base station.

    It solves the dual uplink, problem (32) of Yang and Pesavento's unified framework::

        maximise log det(I + sum_k H_k Q_k H_k^H / noise_k)  over Q_k >= 0 with sum_k tr Q_k <= power

    Parameters
    ----------
    H : array of shape (K, M, N), or a list of K matrices of shape (M, N_k)
        Amplitude gains, real or complex, for M antennas at the base station and N at a user.
    {options}

    Returns
    -------
    BroadcastResult
        `objective` is the rate, in `unit`/s/Hz, and `certificate` the duality gap over it. `Q` has shape (K, N, N) and
        `powers` shape (K,), both in watts. Each of ``details["notes"]`` is also raised as a warning.

    Raises
    ------
    InputError
        For a wrong shape, value or keyword.

    Examples
    --------
    With one antenna everywhere all power goes to the best user, and the capacity is log2(1 + 3.75 * 2^2).

    >>> from distspca import bc
    >>> result = bc.solve([[[1.0]], [[2.0]]], power=3.75, unit="bits")
    >>> result.status, round(result.objective, 4), result.powers.round(4).tolist()
    ('converged', 4.0, [0.0, 3.75])
    """
    session = arguments.session()
    with session.world.together(), naming_keywords():
        channels, notes = read_users("H", arguments.H, arguments.axes)
    save_call_in(arguments.checkpoint, arguments.checkpoint_every, session, [channels])
    with session:
        result = session.share(run(channels, arguments, session), BroadcastResult)
    add_notes(result, map(as_keywords, notes))
    warn_of_notes(result)
    return result
