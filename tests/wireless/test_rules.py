"""A user's function as the best response of `sumrate` and `ee`."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from same_run import assert_same_run
from support import json_of
from wireless.cellular_oracle import adjoint, network, rates

import distspca
from distspca import InputError, ee, sumrate
from distspca.core.identity import problem_differences
from distspca.mimo.backhaul.flows import FLOWS

SERVING = [1, 0, 1]
PAIRS, CELLS = network(0, [0, 1, 2]), network(1, SERVING, carriers=2)
GAINS = 60 * sumrate.multicarrier_gains(3, 4, seed=1)
RAGGED = [[CELLS[k, j, :rx, :tx, 0] for j, tx in enumerate((2, 3))] for k, rx in enumerate((2, 2, 1))]
NETWORKS = {
    "pairs": {"H": PAIRS, "weights": [1, 2, 0.5], "noise": [1, 2, 0.5], "unit": "bits"},
    "cells": {"H": CELLS, "serving": SERVING, "axes": "user,bs,rx,tx,carrier"},
    "ragged": {"H": RAGGED, "serving": SERVING},
    "gains": {"gains": GAINS, "weights": [1, 2, 0.5]},
    "shared gains": {"gains": GAINS[:, :2], "serving": [0, 1, 1]},
}
RULES = """
from distspca import sumrate
def priced(station):
    return station.waterfill(station.price)
@sumrate.without_prices
def selfish(station):
    return station.waterfill()
def broken(station):
    return 1 / 0
"""


def priced(station):
    return station.waterfill(station.price)


def efficient(station):
    return station.waterfill(station.price + station.power_price)


@sumrate.without_prices
def selfish(station):
    return station.waterfill()


@ee.without_prices
def frugal(station):
    return station.waterfill(station.power_price)


@sumrate.without_prices
def mrt(station):
    Q = np.array([adjoint(H) @ H / np.linalg.norm(H) ** 2 for H in station.H])
    return Q * station.budget / len(Q)


def assert_same_iterates_and_counts(ours, theirs):
    assert (ours.status, ours.iterations) == (theirs.status, theirs.iterations)
    assert ours.traffic.as_dict() == theirs.traffic.as_dict()
    np.testing.assert_allclose(ours.history["objective"], theirs.history["objective"], rtol=1e-7)
    assert not problem_differences(ours, theirs)


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("flow", FLOWS)
def test_the_papers_response_is_sjbr(name, flow):
    solve = partial(sumrate.solve, **NETWORKS[name], flow=flow, tol=1e-4, max_iter=15)
    assert_same_iterates_and_counts(result := solve(method=priced), solve())
    assert result.method == "priced"


@pytest.mark.parametrize("name", ["pairs", "cells", "ragged"])
@pytest.mark.parametrize(("objective", "rate_cost"), [("gee", 0), ("gee", 0.05), ("see", 0.05)])
def test_the_papers_response_is_spca(name, objective, rate_cost):
    flow = FLOWS[list(NETWORKS).index(name)]
    model = {"objective": objective, "rate_cost": rate_cost}
    solve = partial(ee.solve, **NETWORKS[name], **model, flow=flow, tol=1e-4, max_iter=8)
    assert_same_iterates_and_counts(solve(method=efficient), solve())


def test_a_response_written_out_by_hand():
    """Equation (35) of Scutari et al., with the multiplier by bisection, from the documented fields alone."""

    def by_hand(station):
        def powers(mu):
            return np.clip(station.weights[:, None] / (station.price + mu) - station.R / station.gains, 0, station.mask)

        low, high = 1e-12, 1e3
        for _ in range(60):
            middle = (low * high) ** 0.5
            low, high = (middle, high) if powers(middle).sum() > station.budget else (low, middle)
        return powers(high)

    solve = partial(sumrate.solve, **NETWORKS["gains"], mask=0.8, flow="per-bs", tol=1e-5)
    assert_same_iterates_and_counts(solve(method=by_hand), solve())
    assert_same_iterates_and_counts(solve(method=priced), solve())


def test_a_base_station_sees_its_own_cell_without_padding():
    seen, noise = [], np.array([4.0, 1.0, 9.0])
    start = [np.eye(3) * 0.2, np.eye(2) * 0.5, np.eye(3) * 0.1]
    sumrate.solve(RAGGED, serving=SERVING, noise=noise, Q0=start, max_iter=1, method=lambda s: seen.append(s) or s.Q)
    assert [(each.index, each.users.tolist()) for each in seen] == [(0, [1]), (1, [0, 2])]
    station = seen[1]
    for row, k in enumerate(station.users):
        links = [RAGGED[k][j] / noise[k] ** 0.5 for j in SERVING]
        others = sum(H @ Q @ adjoint(H) for user, (H, Q) in enumerate(zip(links, start)) if user != k)
        np.testing.assert_allclose(station.H[row], links[k])
        np.testing.assert_allclose(station.R[row], np.eye(len(others)) + others)
        np.testing.assert_allclose(station.Q[row], start[k], atol=1e-15)
    np.testing.assert_allclose(station.cross, [RAGGED[1][1]])
    assert seen[0].Q.shape == seen[0].price.shape == (1, 2, 2)


@pytest.mark.parametrize(("solve", "rule", "numbers"), [(sumrate.solve, selfish, 2), (ee.solve, frugal, 4)])
def test_a_rule_without_prices_sends_none(solve, rule, numbers):
    results = {flow: solve(PAIRS, method=rule, flow=flow) for flow in FLOWS}
    for result in results.values():
        assert (result.status, result.certificate_name) == ("converged", "relative change of the rates")
        np.testing.assert_allclose(result.history["objective"], results["cran"].history["objective"], rtol=1e-10)
    direct = results["per-bs"]
    spent = direct.traffic.as_dict()["phases"]["iterate"]
    # An order and a reply for each of 3 base stations, and a 2 x 2 matrix on each of 6 links.
    assert spent["bytes"] == direct.iterations * 8 * (3 * numbers + 6 * 4)
    assert "prices" not in json.dumps(direct.traffic.as_dict())


def test_selfish_waterfilling_ends_at_a_nash_equilibrium():
    result = sumrate.solve(PAIRS, method=selfish, power=2)
    for k in range(3):
        R = np.eye(2) + sum(PAIRS[k, j] @ result.Q[j] @ adjoint(PAIRS[k, j]) for j in range(3) if j != k)
        gradient = (
            adjoint(PAIRS[k, k]) @ np.linalg.inv(R + PAIRS[k, k] @ result.Q[k] @ adjoint(PAIRS[k, k])) @ PAIRS[k, k]
        )
        assert 2 * np.linalg.eigvalsh(gradient)[-1] - np.trace(gradient @ result.Q[k]).real < 1e-6
    assert result.objective < sumrate.solve(PAIRS, power=2).objective - 1e-3


def test_maximum_ratio_takes_one_step_and_one_to_confirm_it():
    H = CELLS[..., 0]
    result = sumrate.solve(H, serving=SERVING, method=mrt, power=2, flow="relay")
    Q = [
        adjoint(H[k, j]) @ H[k, j] / np.linalg.norm(H[k, j]) ** 2 * 2 / SERVING.count(j) for k, j in enumerate(SERVING)
    ]
    assert (result.status, result.iterations) == ("converged", 2)
    np.testing.assert_allclose(result.rates, rates(H, np.array(Q), SERVING))
    assert "starts" not in sumrate.solve(np.ones((2, 2, 1, 1)), method=mrt).details


@pytest.mark.parametrize("options", [{}, {"step": "successive"}, {"bits": 6, "flow": "per-bs"}], ids=str)
def test_a_fixed_point_that_is_no_kkt_point_has_not_converged(options):
    result = sumrate.solve(PAIRS, method=lambda station: station.waterfill(), max_iter=60, **options)
    assert result.status == "stalled" and "short of a KKT point" in result.message


@pytest.mark.parametrize(
    "solve",
    [partial(sumrate.solve, step="successive", stop="change"), ee.solve, partial(ee.solve, objective="see")],
    ids=["sum", "gee", "see"],
)
def test_a_response_that_descends_is_no_fixed_point(solve):
    assert solve(PAIRS, method=lambda station: 0 * station.Q, power=0.1).status == "stalled"


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("pairs", lambda s: 9 * s.waterfill(), "over the budget"),
        ("pairs", lambda s: s.Q + 0.01 * np.triu(np.ones((3, 3)), 1), "not Hermitian for user 2"),
        ("pairs", lambda s: -s.Q, "not positive semidefinite for user 2"),
        ("pairs", lambda s: s.Q * np.nan, "NaN"),
        ("pairs", lambda s: np.eye(2), r"shape \(2, 2\), not \(1, 3, 3\)"),
        ("pairs", lambda s: None, "None"),
        ("pairs", lambda s: "Q", "not an array of numbers"),
        ("gains", lambda s: -s.p, "negative power"),
        ("gains", lambda s: 1j * s.p, "complex power"),
        ("gains", lambda s: [1, 0, 0, 0], "above the mask"),
    ],
)
def test_a_bad_response_is_named(name, spoil, words):
    def mine(station):
        return spoil(station) if station.index == 1 else station.waterfill()

    with pytest.raises(InputError, match=f"rule mine, at base station 2 .* returned .*{words}"):
        sumrate.solve(**NETWORKS[name], method=mine, mask=0.8 if name == "gains" else None, flow="per-bs")


@pytest.mark.parametrize(
    ("solve", "options", "words"),
    [
        (sumrate.solve, {"method": sumrate.without_prices(priced)}, "marked without_prices"),
        (sumrate.solve, {"method": lambda station: station.p}, "has station.Q"),
        (sumrate.solve, {"method": selfish, "step": "successive"}, "selfish has no line search"),
        (sumrate.solve, {"method": selfish, "loss": 0.1, "flow": "relay"}, "loss drops prices"),
        (sumrate.solve, {"method": priced, "proximal": 1}, "priced takes no proximal"),
        (ee.solve, {"method": efficient, "min_rate": 1}, "efficient .* minimum rate"),
    ],
)
def test_what_a_rule_cannot_have(solve, options, words):
    with pytest.raises(InputError, match=words):
        solve(PAIRS, **options)


@pytest.mark.parametrize("limits", [{"bits": 4}, {"neighbours": 0}], ids=str)
@pytest.mark.parametrize(("solve", "rule"), [(sumrate.solve, selfish), (sumrate.solve, priced), (ee.solve, frugal)])
def test_a_limited_backhaul_reaches_the_same_point(solve, rule, limits):
    exact, limited = (solve(PAIRS, method=rule, flow="per-bs", **each) for each in ({}, limits))
    assert limited.status == "converged" and limited.objective == pytest.approx(exact.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("solve", "options"),
    [
        (sumrate.solve, {"flow": "relay"}),
        (ee.solve, {"rate_cost": lambda rate: 0.01 * rate**2}),
        (sumrate.solve, {"method": priced, "flow": "per-bs", "bits": 6, "loss": 0.2}),
        (sumrate.solve, {"method": selfish, "flow": "per-bs", "bits": 6, "step_size": 0.9}),
        (ee.solve, {"method": frugal, "objective": "see", "starts": 2}),
    ],
)
def test_a_python_call_resumes(solve, options, tmp_path):
    solve = partial(solve, tol=1e-6, **options)
    stopped = solve(PAIRS, checkpoint=tmp_path, callback=lambda progress: progress.iteration == 1)
    assert stopped.status == "interrupted"
    for other in ({"H": 2 * PAIRS}, {"H": PAIRS, "Q0": np.tile(np.eye(3) / 9, (3, 1, 1))}):
        with pytest.raises(InputError, match="another problem"):
            solve(**other, checkpoint=tmp_path)
    seen = []
    assert_same_run(solve(PAIRS), solve(PAIRS, checkpoint=tmp_path, callback=seen.append))
    assert seen[0].iteration > 0


def test_a_checkpoint_serves_one_rule(tmp_path):
    def scaled(share):
        return lambda station: station.waterfill(share * station.price)

    sumrate.solve(PAIRS, method=scaled(1.0), checkpoint=tmp_path, callback=lambda progress: True)
    with pytest.raises(InputError, match="rule was"):
        sumrate.solve(PAIRS, method=scaled(0.5), checkpoint=tmp_path)

    sumrate.solve(PAIRS, method=scaled(np.ones(1)), checkpoint=tmp_path / "array", callback=lambda progress: True)
    with pytest.raises(InputError, match="rule was"):
        sumrate.solve(PAIRS, method=scaled(np.full(1, 0.5)), checkpoint=tmp_path / "array")


def test_a_rule_may_enclose_a_variable_that_is_set_later():
    def rule(station):
        return station.waterfill(station.price) if station.budget else result

    result = sumrate.solve(PAIRS, method=rule, max_iter=2)
    assert result.iterations == 2


def test_the_commands_load_a_rule(command):
    Path("rules.py").write_text(RULES)
    Path("mine.py").write_text(
        "def _zero():\n    return 0\ndef greedy(s):\n    return s.waterfill(s.price + _zero())\n"
    )
    small = ("--users", 2, "--rx", 1, "--tx", 2, "--flow", "per-bs")
    report = json_of(command("sumrate", *small, "--method", "rules.py:selfish", "--draws", 2, "--json"))
    assert report["method"] == "selfish"
    assert sumrate.solve(PAIRS, method="mine.py", max_iter=1).method == "greedy"
    compare = ("compare", "sumrate", *small, "--methods", "sjbr,mine.py,rules.py:selfish", "--out", "runs")
    assert "not comparable" not in command(*compare).stdout
    first = distspca.load("runs/mine")
    assert first.method == "greedy" and not problem_differences(first, distspca.load("runs/sjbr"))
    assert distspca.load("runs/selfish").method == "selfish"

    Path("sweep.toml").write_text('command = "sumrate"\n[fixed]\nusers = 2\n[vary]\nmethod = ["mine.py:wary"]')
    digests = set()
    for share in (1.0, 0.999):
        Path("mine.py").write_text(f"def wary(s):\n    return s.waterfill({share} * s.price)\n")
        command("sweep", "sweep.toml", "--out", "swept")
        digests |= {distspca.load(each.parent).parameters["rule"] for each in Path("swept").glob("*/result.json")}
    assert len(digests) == 2

    for method, words in [("rules.py", "several functions"), ("rules.py:x", "no function x"), ("no.py", "no.py")]:
        assert words in command("ee", "--method", method).stderr
    failed = command("sumrate", *small, "--method", "rules.py:broken").stderr
    assert failed.count("Traceback") == failed.count("File ") == 1 and "ZeroDivisionError" in failed


@pytest.mark.mpi
@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize(("solve", "rule"), [(sumrate.solve, priced), (sumrate.solve, selfish), (ee.solve, efficient)])
def test_over_mpi(comm, solve, rule, flow):
    solve = partial(solve, **NETWORKS["ragged"], method=rule, flow=flow, max_iter=3)
    shared = solve(comm=comm)
    if comm.rank == 0:
        assert_same_iterates_and_counts(shared, solve())
