"""Whether two stored results have the same answer, history and counts."""

import numpy as np

import distspca


def assert_same_run(first, second):
    first, second = distspca.load(first), distspca.load(second)
    assert (first.status, first.iterations) == (second.status, second.iterations)
    assert first.traffic.as_dict() == second.traffic.as_dict()
    np.testing.assert_array_equal(first.history["objective"], second.history["objective"])
    np.testing.assert_array_equal(first.history["bytes"], second.history["bytes"])
    for name, value in first.solution.items():
        np.testing.assert_array_equal(second.solution[name], value)
