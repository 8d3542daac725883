"""Every pair of options of `bc`."""

from pairs.bc_commands import Broadcast


def test_pairs_of_flags():
    Broadcast().walk()
