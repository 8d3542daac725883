"""The commands `ee` and `sumrate` say from their tables, without data, which flags do not go together."""

import pytest

from distspca.tasks.solvers import solver_command


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ee --method slbm --objective see", "slbm solves GEE"),
        ("ee --method slbm --rate-cost 0,1", "slbm solves GEE"),
        ("ee --method slbm --starts 2", "one start"),
        ("ee --qos-method dual --min-rate 1 --bits 8 --flow relay", "dual needs exact"),
        ("ee --qos-method dual --bits 8 --flow relay", None),
        ("ee --loss 0.1", "flow cran"),
        ("ee --loss 2 --flow relay", "probability"),
        ("ee --starts 0", "starts"),
        ("sumrate --method dc", "needs multi-carrier gains"),
        ("sumrate --method dc --channels absent.npz --bits 8 --flow relay", None),
        ("sumrate --carriers 2 --rx 2", "single antennas"),
        ("sumrate --carriers 2 --mask 1 --method accelerated", "a mask does not go with accelerated"),
        ("sumrate --carriers 2 --method scale --bits 8 --flow relay", "scale needs exact prices"),
        ("sumrate --method mdp --users-per-cell 2", "several users"),
        ("sumrate --method wmmse --step constant", "whole step"),
        ("sumrate --step successive --step-size 0.5", "step size applies only"),
        ("sumrate --step-size 2", "at most 1"),
        ("sumrate --step exact", "not concave"),
        ("sumrate --method wmmse --proximal 1", "no proximal weight"),
        ("sumrate --method gradient --proximal 0", "proximal"),
    ],
)
def test_the_answer_of_a_command(line, words):
    name, *flags = line.split()
    command = solver_command(name)
    answer = command.refusal(command.parse(flags))
    assert answer is None if words is None else words in answer
