"""The four wireless commands of the walk."""

from pairs.bc_commands import Broadcast
from pairs.cellular_commands import Efficiency, SumRate
from pairs.uplink_commands import Uplink

__all__ = ["Broadcast", "Efficiency", "SumRate", "Uplink"]
