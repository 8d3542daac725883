"""The scripts of the tutorial, and what the tests of a user's own protocols share."""

import re
from functools import cache
from types import SimpleNamespace

import numpy as np
from support import ROOT

from distspca import protocol as dp


def scripts(page):
    """Blocks that begin by naming their file."""
    return {name: code for code, name in re.findall(r"```python\n(# (\w+\.py)\n.*?)```", page.read_text(), re.S)}


TUTORIAL = scripts(ROOT / "docs/guide/protocol.md")


@cache
def example(name):
    exec(TUTORIAL[f"{name}.py"], names := {"__name__": name})
    return SimpleNamespace(**names)


def arguments(name):
    """Those of `dp.run` that stand for the script's call of `main`."""
    script = example(name)
    given = {"program": getattr(script, name), "measure": script.measure}
    if name == "federated":
        return given | {"graph": dp.star(8), "codecs": {script.Update: dp.TopK(10)}}
    return given | {"graph": script.GRAPH if name == "push_sum" else dp.ring(8)}


def totals(result):
    return result.traffic.total.messages, result.traffic.total.bytes, result.traffic.total.rounds


def mixing_matrix(graph):
    """Metropolis weights, from the adjacency matrix alone."""
    adjacent = np.array([[j in graph.neighbours(i) for j in range(graph.nodes)] for i in range(graph.nodes)])
    degrees = adjacent.sum(axis=1)
    matrix = adjacent / (1 + np.maximum.outer(degrees, degrees))
    return matrix + np.diag(1 - matrix.sum(axis=1))


def assert_identical(first, second):
    assert (first.status, first.iterations) == (second.status, second.iterations)
    assert first.traffic.as_dict() == second.traffic.as_dict()
    np.testing.assert_array_equal(first.history["bytes"], second.history["bytes"])
    np.testing.assert_array_equal(first.history["rounds"], second.history["rounds"])
    np.testing.assert_allclose(first.history["objective"], second.history["objective"], rtol=1e-9, atol=1e-20)
    np.testing.assert_allclose(first.x, second.x, rtol=1e-9, atol=1e-12)
