"""Every pair of options of `ee` and `sumrate`."""

import pytest
from pairs.cellular_commands import Efficiency, SumRate


@pytest.mark.parametrize("command", [Efficiency(), SumRate()], ids=lambda each: each.name)
def test_pairs_of_flags(command):
    command.walk()


@pytest.mark.parametrize("common", [{}, {"draws": 2, "scenario": "urban-micro"}], ids=["single", "draws"])
@pytest.mark.parametrize("command", [Efficiency(), SumRate()], ids=lambda each: each.name)
def test_a_checkpoint_serves_no_other_flags(command, common):
    command.check_checkpoints(common)
