"""The least memory that a wireless run needs. Each check is collective."""

from distspca.core.memory import MESSAGE_BYTES, NODE_BYTES, fits_together
from distspca.core.wording import plural
from distspca.net.runtime.world import World

_COMPLEX = 16  # bytes
_COPIES = 3  # of a covariance: the iterate, its gradient and the best response


def check_cells(
    world: World, flow: str, stations: int, users: int, carriers: int = 1, rx: int = 1, tx: int = 1
) -> None:
    """Refuse a cellular network that is too large for the job's memory.

    Every rank holds all the channels and the whole start, and its share of the iterates and messages.
    """
    entry = _COMPLEX if rx * tx > 1 else 8
    whole = users * carriers * (entry * stations * rx * tx + 8 * tx**2)
    iterates = _COPIES * entry * users * carriers * (tx**2 + rx**2)
    peers = stations if flow == "per-bs" else 0
    nodes = stations * (NODE_BYTES + MESSAGE_BYTES * peers)
    shape = f"{users:,} {plural('user', users)}"
    if carriers > 1:
        shape += f" on {carriers:,} carriers"
    if rx * tx > 1:
        shape += f" with {rx} x {tx} antennas"
    own = iterates * world.leads if flow == "cran" else iterates / world.size
    fits_together(world, f"solving for {shape} by flow {flow}", whole + own + nodes / world.size)


def check_broadcast(world: World, users: int, tx: int, rx: int) -> None:
    """Refuse a broadcast channel that is too large for the job's memory.

    Each user sends a tx x tx matrix, which the base station sums and inverts.
    """
    each = NODE_BYTES + 8 * tx**2 + _COMPLEX * rx**2
    size = _COMPLEX * (users * tx * rx + _COPIES * tx**2 * world.leads) + users * each / world.size
    fits_together(world, f"solving for {users:,} users with {rx} x {tx} antennas", size)
