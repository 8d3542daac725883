"""Whether two results are the same run, as closely as "When runs agree" in docs/details/counting.md promises."""

import numpy as np

import distspca


def assert_same_run(first, second, *, threads_changed=False):
    """Results, or the folders that hold them.

    Equal bits are promised on few bits, or with equally many BLAS threads. A result records those of its last job only,
    so say `threads_changed` if it was resumed from a job on another number of ranks.
    """
    first, second = (each if isinstance(each, distspca.Result) else distspca.load(each) for each in (first, second))
    assert (first.status, first.iterations) == (second.status, second.iterations)
    assert (first.traffic and first.traffic.as_dict()) == (second.traffic and second.traffic.as_dict())
    np.testing.assert_array_equal(first.history.get("bytes"), second.history.get("bytes"))

    is_coded = first.parameters.get("bits", 64) < 64
    has_same_threads = not threads_changed and first.environment.get("threads") == second.environment.get("threads")
    assert_same = np.testing.assert_equal if is_coded or has_same_threads else assert_same_but_for_rounding
    assert_same(second.history["objective"], first.history["objective"])
    assert first.solution.keys() == second.solution.keys()
    for name, value in first.solution.items():
        assert_same(second.solution[name], value)


def assert_same_but_for_rounding(actual, expected):
    """Numbers, arrays, or lists of arrays."""
    if isinstance(expected, list):
        for pair in zip(actual, expected, strict=True):
            assert_same_but_for_rounding(*pair)
    elif np.asarray(expected).dtype.kind in "fc":
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-8 * np.max(np.abs(expected), initial=0))
    else:
        np.testing.assert_equal(actual, expected)
