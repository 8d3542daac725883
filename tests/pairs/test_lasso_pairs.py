"""Every pair of options of `lasso` and `basis_pursuit`."""

import pytest
from pairs.lasso_commands import BasisPursuit, Lasso


@pytest.mark.parametrize("command", [Lasso(), BasisPursuit()], ids=lambda command: command.name)
def test_pairs_of_flags(command):
    command.walk()


@pytest.mark.parametrize("command", [Lasso(), BasisPursuit()], ids=lambda command: command.name)
def test_a_checkpoint_serves_no_other_flags(command):
    command.check_checkpoints({})
