"""Every pair of options of `uplink`."""

from pairs.uplink_commands import Uplink


def test_pairs_of_flags():
    Uplink().walk()
