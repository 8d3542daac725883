"""Every pair of options of `bc`."""

from pairs.bc_commands import Broadcast


def test_pairs_of_flags():
    Broadcast().walk()


def test_a_checkpoint_serves_no_other_flags():
    Broadcast().check_checkpoints({})
