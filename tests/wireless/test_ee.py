import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from support import EXPECTED, assert_refused, case, json_of, mimo_rates

import distspca
from distspca import InputError, ee
from distspca.ee.maths import Approximation, EfficiencyCells
from distspca.ee.model import Model
from distspca.ee.options import Options
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.model.channels import InterferenceChannel
from distspca.mimo.model.scenarios import complex_normal
from distspca.mimo.search.dinkelbach import Dinkelbach, RatioTerms
from distspca.mimo.search.line_search import Direction
from distspca.protocol import pack_hermitian, unpack_hermitian

FLOWS = ("cran", "per-bs", "relay")
KNOWN = [(name, key) for name in EXPECTED if name[:3] == "ic_" for key in EXPECTED[name]["values"] if key != "sum_rate"]


def known_problem(name, key):
    known = EXPECTED[name]
    options = {"rate_cost": known["rate_cost"] * ("_g" in key), "min_rate": known["min_rate"] * ("qos" in key)}
    return case(name)["H"], options | {"objective": key[:3], "power": known["power"]}, known["values"][key]


def efficiency(H, Q, objective, rate_cost=0.0, weights=1.0, circuit_power=16.0, rho=2.6, noise=1.0, **_):
    rates = mimo_rates(H, Q, noise)
    drawn = circuit_power + rho * np.array([each.trace().real for each in Q]) + rate_cost * rates**2
    return np.sum(weights * rates) / drawn.sum() if objective == "gee" else np.sum(weights * rates / drawn)


def assert_sound(result, H, options):
    assert result.status == "converged"
    assert result.objective == pytest.approx(efficiency(H, result.Q, **options), rel=1e-9)
    assert (np.diff(result.history["objective"]) >= 0).all() and (result.history["rate_margin"] >= 0).all()
    assert (mimo_rates(H, result.Q) >= np.asarray(options.get("min_rate", 0)) - 1e-9).all()
    for Q, budget in zip(result.Q, np.broadcast_to(options["power"], len(H))):
        assert np.linalg.eigvalsh(Q)[0] > -1e-10 * budget and Q.trace().real <= budget * (1 + 1e-10)


@pytest.mark.parametrize(("name", "key"), KNOWN)
def test_known_values(name, key):
    H, options, value = known_problem(name, key)
    result = ee.solve(H, **options)
    assert_sound(result, H, options)
    assert result.objective >= 0.985 * value if "dense" in name else result.objective == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(("name", "key"), [entry for entry in KNOWN if "dense" not in entry[0]])
def test_the_other_methods_reach_them_too(name, key):
    H, options, value = known_problem(name, key)
    result = ee.solve(H, **options, **{"qos_method": "dual"} if "qos" in key else {"method": "one-round"})
    assert_sound(result, H, options)
    assert result.objective == pytest.approx(value, rel=1e-6)


def uneven_channels(seed):
    random = np.random.default_rng(seed)
    rx, tx = random.integers(1, 4, (2, 3))
    return [[complex_normal(random, rx[k], tx[j]) * (2 if k == j else 0.3) for j in range(3)] for k in range(3)]


@given(
    st.integers(0, 999),
    st.sampled_from(["gee", "see"]),
    st.sampled_from([0.0, 1.0]),
    st.sampled_from([None, "prices", "dual"]),
)
def test_the_flows_agree_on_cells_that_all_differ(seed, objective, rate_cost, qos):
    H = uneven_channels(seed)
    options = {"objective": objective, "power": [1, 5, 40], "rate_cost": rate_cost * np.array([1, 0.1, 0])}
    options |= {"weights": np.array([1, 2, 0.5]), "circuit_power": np.array([4, 16, 9]), "rho": np.array([2, 3, 1])}
    if qos:
        start = [budget / len(row.T) * np.eye(len(row.T)) for budget, row in zip(options["power"], H[0])]
        options |= {"min_rate": mimo_rates(H, start) * [0.95, 0, 0.6], "qos_method": qos, "tol": 1e-7}
    central, *others = (ee.solve(H, flow=flow, **options) for flow in FLOWS)
    assert_sound(central, H, options)
    assert [len(Q) for Q in central.Q] == [link.shape[1] for link in H[0]]
    for other in others:
        steps = min(10, central.iterations, other.iterations) + 1
        assert other.status == "converged"
        np.testing.assert_allclose(other.history["objective"][:steps], central.history["objective"][:steps], rtol=1e-7)
        assert other.objective == pytest.approx(central.objective, rel=1e-6)


def test_padding_never_travels():
    H = uneven_channels(1)
    at_users = sum(len(row[0]) ** 2 for row in H)
    assert ee.solve(H).traffic.steps["setup.channels"].bytes == sum(link.nbytes for row in H for link in row)
    direct = ee.solve(H, flow="per-bs").traffic.steps
    assert direct["prices"].bytes / direct["prices"].rounds == direct["setup.interference"].bytes == 2 * 8 * at_users


@pytest.mark.parametrize("key", ["gee", "gee_g", "see", "gee_qos"])
@pytest.mark.parametrize("flow", FLOWS)
def test_counts_equal_the_documented_formulas(flow, key):
    H, options, _ = known_problem("ic_paper_sparse", key)
    result = ee.solve(H, flow=flow, **options)
    (K, _, N, M), total, rounds = H.shape, result.traffic.total, result.details["rounds"]
    np.testing.assert_allclose(result.history["objective"], ee.solve(H, **options).history["objective"], rtol=1e-9)
    if flow == "cran":
        assert (total.messages, total.bytes, total.rounds) == (2 * K, 16 * K * K * N * M + 8 * K * M * M, 2)
        return
    updates = result.iterations + result.details.get("feasibility_iterations", 0)
    probes = result.traffic.steps["dual.probe"].rounds if "qos" in key else 0
    requests, exchanges = sum(rounds.values()), 2 * (updates + 1)
    price = N * N + (key in ("gee_g", "see"))
    numbers = 4 * rounds.get("dinkelbach", 0) + rounds.get("response", 0) + 3 * rounds["line_search"] + updates
    numbers += (
        (K + 1) * rounds.get("feasibility", 0) + (2 * K + 3) * (rounds.get("dual", 0) - probes) + (K + K * K) * probes
    )
    pairs = K * (K - 1) if flow == "per-bs" else K * K
    assert total.messages == exchanges * (pairs if flow == "per-bs" else 2 * K) + 2 * K * requests + 3 * K
    assert total.bytes == 8 * (pairs * (updates + 1) * (price + N * N) + K * (numbers + 2 + M * M))
    assert total.rounds == exchanges * (1 if flow == "per-bs" else 2) + 2 * requests + 3


def approximation_at(H, objective, rate_cost, Q):
    channel = InterferenceChannel.of(H, 80, 1)
    model = Model.of(channel, Options(objective=objective, rate_cost=rate_cost, weights=np.linspace(1, 2, len(H))))
    cells, point = EfficiencyCells(channel.cells.whole(), channel.outgoing(), model), pack_hermitian(Q)
    here = cells.evaluate(Iterate(point, cells.interference_caused(point)))
    return Approximation(cells, here, cells.prices(here)), here.measures, model


@pytest.mark.parametrize("objective", ["gee", "see"])
@pytest.mark.parametrize("rate_cost", [0.0, 0.3])
def test_gradients_agree_with_finite_differences(objective, rate_cost):
    H = ee.hexagonal_channels(3, 2, 3, distance=4)
    half, other = complex_normal(np.random.default_rng(0), 2, 3, 3, 3)
    Q, direction = half @ half.conj().swapaxes(1, 2), other + other.conj().swapaxes(1, 2)
    approximation, measures, model = approximation_at(H, objective, rate_cost, Q)
    slope = approximation.slopes(approximation.linearise(model.objective(measures)), pack_hermitian(direction)).sum()
    ahead, behind = (efficiency(H, Q + h * direction, objective, rate_cost, model.weights) for h in (1e-6, -1e-6))
    assert slope / (measures.powers.sum() if objective == "gee" else 1) == pytest.approx(
        (ahead - behind) / 2e-6, rel=1e-6
    )


def test_a_surrogate_whose_denominator_is_not_positive(monkeypatch):
    H, options = case("ic_paper_dense")["H"], {"objective": "gee", "power": 80, "rate_cost": 1.0}
    gee_terms, denominators = Approximation.gee_terms, []

    def watched(self, response):
        terms = gee_terms(self, response)
        denominators.append(self.here.drawn.sum() + terms.denominator)
        return terms

    monkeypatch.setattr(Approximation, "gee_terms", watched)
    assert_sound(ee.solve(H, tol=1e-3, **options), H, options)
    assert min(denominators) <= 0


def test_a_negative_numerator_keeps_the_round_before():
    dinkelbach = Dinkelbach(10.0, 4.0, 30)
    assert dinkelbach.update(RatioTerms(1.0, 0.0, 2.0))
    assert not dinkelbach.update(RatioTerms(-50.0, 0.0, 9.0))
    assert dinkelbach.direction == Direction(0.5, 0.5, age=1)


def test_an_indefinite_price_matrix(monkeypatch):
    H, options = case("ic_paper_dense")["H"], {"objective": "see", "power": 80}
    waterfill, lowest = EfficiencyCells.waterfill, []

    def watched(self, reception, weights, prices, *others):
        lowest.append(np.linalg.eigvalsh(unpack_hermitian(prices)).min())
        return waterfill(self, reception, weights, prices, *others)

    monkeypatch.setattr(EfficiencyCells, "waterfill", watched)
    assert_sound(ee.solve(H, tol=1e-4, rate_cost=0.2, **options), H, options | {"rate_cost": 0.2})
    assert min(lowest) < -1  # rounding alone takes a zero eigenvalue below 0


@pytest.mark.parametrize("key", ["gee", "see", "gee_qos"])
def test_starting_from_zero(key):
    H, options, value = known_problem("ic_paper_sparse", key)
    assert ee.solve(H, Q0=np.zeros((7, 8, 8)), **options).objective == pytest.approx(value, rel=1e-6)


def test_dense_channels_have_several_optima_and_may_switch_a_user_off():
    runs = [
        ee.solve(ee.hexagonal_channels(distance=2, seed=seed), Q0=Q0)
        for seed in (0, 2)
        for Q0 in (None, np.zeros((7, 8, 8)))
    ]
    assert all(run.status == "converged" for run in runs)
    assert 1e-5 < max(abs(first.objective / second.objective - 1) for first, second in (runs[:2], runs[2:])) < 0.03
    H = case("ic_small2")["H"] * np.array([[1, 1], [1, 0.02]])[:, :, None, None]
    assert ee.solve(H).powers[1] < 1e-9


@pytest.mark.parametrize("key", ["gee_g", "see_g_qos"])
def test_physical_units(key):
    H, options, value = known_problem("ic_paper_sparse", key)
    physical = ee.solve(H * np.sqrt(1e-13), noise=1e-13, **options)
    np.testing.assert_allclose(physical.Q, ee.solve(H, **options).Q, atol=1e-6)
    in_bits = options | {
        "min_rate": options["min_rate"] / np.log(2),
        "rate_cost": options["rate_cost"] * np.log(2) ** 2,
    }
    assert ee.solve(H, unit="bits", **in_bits).objective == pytest.approx(value / np.log(2), rel=1e-6)


@pytest.mark.parametrize("flow", FLOWS)
def test_one_cell_with_single_antennas_and_any_g(flow):
    best = minimize_scalar(lambda p: -(r := math.log1p(4 * p)) / (16 + 2.6 * p + math.expm1(r / 2)), bounds=(0, 80))
    for g in (lambda r: math.expm1(r / 2), (lambda r: math.expm1(r / 2), lambda r: math.exp(r / 2) / 2)):
        assert ee.solve(np.full((1, 1, 1, 1), 2), rate_cost=g, flow=flow).objective == pytest.approx(
            -best.fun, rel=1e-8
        )


@pytest.mark.parametrize("objective", ["gee", "see"])
def test_dead_links_and_single_precision(objective):
    H, options = ee.hexagonal_channels(3).astype(np.complex64), {"objective": objective, "power": 80}
    H[1, 1] = H[0, 2] = 0
    result = ee.solve(H, min_rate=[2, 0, 2], **options)
    assert_sound(result, H.astype(complex), options)
    assert result.rates[1] == 0 and result.powers[1] < 1e-6
    assert ee.solve(0 * H, **options).objective == 0


@pytest.mark.parametrize("flow", FLOWS)
def test_floors_that_cannot_be_met_name_the_users(command, flow):
    job = command("ee", "--cells", 3, "--min-rate", "1,90,1", "--flow", flow, "--json", "--out", "run")
    assert json_of(job, 3)["status"] == "infeasible" and "user 2 has" in job.stderr
    assert 2 in distspca.load("run").details["users_short"]


def test_the_baseline_finds_the_same_point_and_reports_no_traffic():
    H, options, value = known_problem("ic_small2", "gee")
    result = ee.solve(H, method="slbm", tol=1e-7, **options)
    assert result.objective == pytest.approx(value, rel=1e-4) and result.traffic is None


@pytest.mark.parametrize("flow", FLOWS)
def test_fifty_seven_cells(command, flow):
    report = json_of(command("ee", "--cells", 57, "--flow", flow, "--tol", 1e-3, "--json"))
    assert report["parameters"]["cells"] == 57
    assert report["objective"] == pytest.approx(ee.solve(ee.hexagonal_channels(57), tol=1e-5).objective, rel=1e-2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"H": np.ones((2, 2, 2))}, r"\(2, 2, 2\)"),
        ({"H": [[np.eye(2), np.eye(3)], [np.eye(2), np.eye(2)]]}, r"H\[0\]\[1\]"),
        ({"noise": 0}, "noise must be positive"),
        ({"noise": 1e-30}, "check the units"),
        ({"power": [1, 2, 3]}, "2 base stations"),
        ({"rate_cost": lambda rate: -1.0}, "not negative"),
        ({"Q0": [np.eye(2), -np.eye(2)]}, "positive semidefinite"),
        ({"flow": "ring"}, "cran, per-bs, relay"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(InputError, match=words):
        ee.solve(**case("ic_small2") | options)


def test_the_summary_has_units_and_the_flags_take_them(command):
    summary = command("ee", "--unit", "bits").stdout
    assert "rate (bits/s/Hz)" in summary and "power (W)" in summary and "setup.channels" in summary
    typed = json_of(command("ee", "--power", "46dBm", "--noise", "-10dBm", "--circuit-power", "500mW", "--json"))[
        "parameters"
    ]
    assert (typed["power"], typed["noise"], typed["circuit_power"]) == pytest.approx((39.8107, 1e-4, 0.5), rel=1e-5)
    assert_refused(command("ee", "--power", "40V"), "not a power")


def test_slbm_at_the_snr_of_an_urban_drop():
    drop = ee.urban_drop("urban-micro", cells=2, rx=1, tx=2, seed=1, distance=160)
    result = ee.solve(drop.H, method="slbm", tol=1e-6, **drop.options)
    assert result.status == "converged"
    assert result.objective == pytest.approx(ee.solve(drop.H, **drop.options).objective, rel=1e-5)
