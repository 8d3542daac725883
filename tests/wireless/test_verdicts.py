"""Every verdict against an oracle that sees only the input and the returned point."""

import numpy as np
import pytest
from support import case, json_of, mimo_rates
from wireless.drops import scenario, siso_max_min

from distspca import InputError, bc, ee, sumrate, uplink
from distspca.mimo.backhaul.flows.cran import LocalStations
from distspca.mimo.model.channels import InterferenceChannel

FLOWS = ("cran", "per-bs", "relay")
MIMO_METHODS = ("sjbr", "wmmse", "mdp", "gradient")
CARRIER_METHODS = (*MIMO_METHODS, "dc", "scale", "scale-one-step")


def kkt_residual(objective, Q, power):
    """The most that the tangent gains over all allowed covariances, over the objective. By finite differences."""
    total, size = 0.0, Q.shape[1]
    for k in range(len(Q)):
        gradient = np.zeros((size, size), complex)
        for i, j, phase in ((i, j, phase) for i, j in np.ndindex(size, size) for phase in (1, 1j)):
            nudge = np.zeros_like(Q)
            nudge[k, i, j] += phase * 1e-6 * power / 2
            nudge[k, j, i] += np.conj(phase) * 1e-6 * power / 2
            gradient[i, j] += phase * (objective(Q + nudge) - objective(Q - nudge)) / (2e-6 * power)
        total += power * max(np.linalg.eigvalsh(gradient)[-1], 0) - np.vdot(gradient, Q[k]).real
    return total / objective(Q)


def assert_allowed(Q, power):
    assert np.linalg.eigvalsh(Q).min() >= -1e-12 * power
    assert np.trace(Q, axis1=1, axis2=2).real.max() <= power * (1 + 1e-12)


@pytest.mark.parametrize("method", MIMO_METHODS)
@pytest.mark.parametrize(("weights", "gain"), [(1e-9, 1), (1e12, 1), (1, 1e-5), ([0, 1, 2], 1)], ids=str)
def test_a_converged_sum_rate_is_stationary(method, weights, gain):
    H = gain * sumrate.symmetric_channels(3, 2, 2, seed=5)
    result = sumrate.solve(H, method=method, power=2, weights=weights, max_iter=600)
    assert result.status == "converged"
    assert_allowed(result.Q, 2)
    if gain < 1:  # the rates are linear, so each user's best beam takes its whole budget
        best = 2 * sum(np.linalg.norm(H[k, k], 2) ** 2 for k in range(3))
        assert result.objective > 0.999 * best
    else:
        assert kkt_residual(lambda Q: np.sum(weights * mimo_rates(H, Q)), result.Q, 2) < 1.1e-3


@pytest.mark.parametrize("method", CARRIER_METHODS)
def test_carriers_at_any_scale_of_the_weights_and_with_one_of_zero(method):
    gains, weights = 60 * sumrate.multicarrier_gains(3, 4, seed=2), np.array([0, 1, 0.5])
    one, *scaled = (sumrate.solve(gains=gains, method=method, power=2, weights=s * weights) for s in (1, 1e-9, 1e9))
    for result in scaled:
        assert (result.status, result.iterations) == ("converged", one.iterations)
        np.testing.assert_allclose(result.p, one.p, atol=1e-7)
    H = np.sqrt(gains)[..., None] * np.eye(4)
    assert kkt_residual(lambda Q: weights @ mimo_rates(H, Q), one.p[..., None] * np.eye(4) + 0j, 2) < 1.1e-3


@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize(
    "timid", [{"step": "constant", "step_size": 1e-10}, {"method": "gradient", "proximal": 1e12}], ids=str
)
def test_a_tiny_step_is_not_convergence_except_by_the_papers_rule(timid, flow):
    H = sumrate.symmetric_channels(3, 2, 2)
    result = sumrate.solve(H, flow=flow, max_iter=5, **timid)
    residual = kkt_residual(lambda Q: mimo_rates(H, Q).sum(), result.Q, 10**0.3)
    assert result.status == "max_iter" and result.certificate == pytest.approx((residual / 10) ** 2, rel=1e-4)
    assert sumrate.solve(H, flow=flow, stop="change", **timid).iterations == 1


@pytest.mark.parametrize("method", CARRIER_METHODS)
def test_the_flows_agree_while_the_residual_is_being_checked(method):
    gains = 1e-9 * sumrate.multicarrier_gains(3, 4)
    runs = [sumrate.solve(gains=gains, method=method, flow=flow, max_iter=25) for flow in FLOWS]
    best = 10**0.3 * np.einsum("kkn->kn", gains).max(axis=1).sum()
    for run in runs:
        assert run.objective > (0.999 if run.status == "converged" else 0.8) * best
        assert (run.iterations, run.details["rounds"]) == (runs[0].iterations, runs[0].details["rounds"])


@pytest.mark.parametrize("method", ["sjbr", "wmmse", "mdp"])
def test_an_ordinary_run_costs_what_the_papers_rule_costs(method):
    H = sumrate.symmetric_channels(4, distance=3)
    ours, papers = (sumrate.solve(H, method=method, flow="per-bs", stop=stop) for stop in ("stationary", "change"))
    assert (ours.status, ours.iterations, ours.traffic.total) == ("converged", papers.iterations, papers.traffic.total)


def test_the_command_has_the_papers_rule(command):
    flags = ("sumrate", "--users", 3, "--step", "constant", "--step-size", 1e-10, "--max-iter", 3, "--json")
    assert json_of(command(*flags), 3)["status"] == "max_iter"
    assert json_of(command(*flags, "--stop", "change"))["iterations"] == 1


def test_wmmse_returns_the_covariances_that_it_scored():
    H, model = scenario(1, "uma", correlated=True)
    result = sumrate.solve(H, power=model["power"], noise=model["noise"], method="wmmse", max_iter=5000)
    assert_allowed(result.Q, model["power"])
    np.testing.assert_allclose(result.rates, mimo_rates(H, result.Q, model["noise"]), atol=1e-6)


@pytest.mark.parametrize("solver", [ee, sumrate])
@pytest.mark.parametrize(
    ("factor", "words"), [(np.nan, "not finite"), (-1, "semidefinite"), (1e3, "budget"), (0.5, "rates")]
)
def test_a_spoilt_solution_is_never_converged(monkeypatch, solver, factor, words):
    finish = LocalStations.finish

    async def spoilt(self):
        return factor * await finish(self)

    monkeypatch.setattr(LocalStations, "finish", spoilt)
    result = solver.solve(sumrate.symmetric_channels(2, 2, 2))
    assert result.status == "stalled" and words in result.message


def test_the_check_sees_a_missed_floor():
    channel, Q, rate = InterferenceChannel.of(np.ones((1, 1, 1, 1)), 1, 1), np.ones((1, 1, 1)), np.log([2])
    assert channel.fault(Q, rate, rate) is None and "minimum rate" in channel.fault(Q, rate, 1.001 * rate)


@pytest.mark.parametrize("cells", [7, 19])
@pytest.mark.parametrize("site", ["uma", "umi"])
def test_single_antenna_floors_are_feasible_exactly_when_they_are(site, cells):
    for seed in (0, 1, 2, 3, 4, 27):
        H, model = scenario(seed, site, cells, 1, 1)
        for share in (0.7, 0.95, 1.05):
            floor = share * siso_max_min(H, model)
            result = ee.solve(H, **model, min_rate=floor, max_iter=0)
            assert (result.status == "infeasible") == (share > 1)
            assert (mimo_rates(H, result.Q, model["noise"]).min() >= floor) == (share < 1)
            assert_allowed(result.Q, model["power"])


@pytest.mark.parametrize("flow", FLOWS)
def test_tight_floors_under_every_flow(flow):
    H, model = scenario(27, "umi", 7, 1, 1)
    limit = siso_max_min(H, model)
    result = ee.solve(H, **model, min_rate=0.95 * limit, flow=flow, tol=1e-6)
    assert result.status == "converged" and mimo_rates(H, result.Q, model["noise"]).min() >= 0.95 * limit * (1 - 1e-9)
    assert ee.solve(H, **model, min_rate=1.05 * limit, flow=flow).status == "infeasible"


@pytest.mark.parametrize("seed", range(4))
def test_floors_below_the_rates_of_a_known_point_are_met(seed):
    H, model = scenario(seed, "uma", 7, 2, 1)
    beams = np.einsum("kkim,kkin->kmn", H.conj(), H)
    powers = model["power"] * 10 ** np.random.default_rng(seed).uniform(-3, 0, 7)
    floors = 0.95 * mimo_rates(H, beams * (powers / np.einsum("kmm->k", beams))[:, None, None], model["noise"])
    result = ee.solve(H, **model, min_rate=floors, max_iter=0)
    assert (mimo_rates(H, result.Q, model["noise"]) >= floors).all()


@pytest.mark.parametrize("objective", ["gee", "see"])
@pytest.mark.parametrize("options", [{}, {"method": "one-round"}, {"flow": "per-bs"}], ids=str)
def test_efficiency_with_a_weight_of_zero_is_stationary_at_any_scale(objective, options):
    H, weights = ee.hexagonal_channels(3, 2, 2, distance=8), np.array([0, 1, 2])

    def efficiency(Q):
        drawn = 16 + 2.6 * np.einsum("kmm->k", Q).real
        return weights @ (mimo_rates(H, Q) / (drawn.sum() if objective == "gee" else drawn))

    for scale in (1e-9, 1e9):
        result = ee.solve(H, objective=objective, weights=scale * weights, power=10, **options)
        assert result.status == "converged" and result.powers[0] < 1e-9
        assert result.objective == pytest.approx(scale * efficiency(result.Q), rel=1e-9, abs=0)
        assert kkt_residual(efficiency, result.Q, 10) < 1e-3


@pytest.mark.parametrize("objective", ["gee", "see"])
@pytest.mark.parametrize("qos_method", ["prices", "dual"])
def test_a_user_without_weight_gets_just_its_floor(objective, qos_method):
    H = ee.hexagonal_channels(3, 2, 2, distance=8)
    result = ee.solve(H, objective=objective, weights=[0, 1, 1], min_rate=[1, 0, 0], qos_method=qos_method)
    assert result.status == "converged" and mimo_rates(H, result.Q)[0] == pytest.approx(1, rel=1e-5)
    nearly = ee.solve(H, objective=objective, weights=[1e-4, 1, 1], min_rate=[1, 0, 0])
    assert result.objective == pytest.approx(nearly.objective, rel=1e-3)


@pytest.mark.parametrize("power", [1.0, 1e-3])
def test_a_single_precision_start(power):
    H, model = scenario(4, "umi", correlated=True)
    first = ee.solve(H, **model | {"power": power})
    again = ee.solve(H, **model | {"power": power}, Q0=first.Q.astype(np.complex64))
    assert again.status == "converged" and again.objective == pytest.approx(first.objective, rel=1e-6)
    assert np.linalg.eigvalsh(again.Q).min() >= -1e-9 * power


@pytest.mark.parametrize("weights", [1e-9, [0, 1]], ids=str)
def test_the_efficiency_baseline_at_other_weights(weights):
    H = case("ic_small2")["H"]
    result = ee.solve(H, method="slbm", weights=weights, tol=1e-6)
    assert result.status == "converged"
    assert result.objective == pytest.approx(ee.solve(H, weights=weights).objective, rel=1e-4, abs=0)


@pytest.mark.parametrize("method", ["spca", "slbm"])
def test_the_uplink_at_low_snr(method):
    # The rates are linear, so the efficiency is a ratio of linear functions: the weak user stays at its least power.
    result = uplink.solve(1e-12 * np.diag([1, 0.1]), [0, 0], method=method)
    assert result.status == "converged" and result.p == pytest.approx([0.01, 1e-4], rel=1e-3)


@pytest.mark.parametrize(
    ("solver", "arguments"),
    [(ee, [np.ones((1,) * 4)]), (sumrate, [np.ones((1,) * 4)]), (bc, [np.ones((1,) * 3)]), (uplink, [[[1]], [0]])],
)
def test_a_misspelt_keyword_is_named(solver, arguments):
    with pytest.raises(InputError, match=r"'maxiter' \(did you mean 'max_iter'"):
        solver.solve(*arguments, maxiter=3)


@pytest.mark.parametrize("solver", [ee, sumrate])
def test_weights_that_are_all_zero(solver):
    with pytest.raises(InputError, match="all 0"):
        solver.solve(np.ones((2, 2, 1, 1)), weights=0)


@pytest.mark.parametrize("seed", range(2))
def test_the_dual_decomposition_converges_beyond_the_rounding_of_its_values(seed):
    H = ee.hexagonal_channels(2, 2, 2, distance=8)
    H = H * (1 + 1e-15 * np.random.default_rng(seed).standard_normal(H.shape))
    model = {"weights": [0, 1], "min_rate": [1, 0], "tol": 1e-11}
    result = ee.solve(H, qos_method="dual", **model)
    assert result.status == "converged" and result.objective == pytest.approx(ee.solve(H, **model).objective, rel=1e-8)


@pytest.mark.parametrize("flow", ["cran", "per-bs"])
def test_a_slack_floor_beside_a_rate_cost(flow):
    drop = ee.urban_drop("urban-micro", cells=2, users_per_cell=2, rx=1, tx=4, seed=1)
    model = drop.options | {"serving": drop.serving, "rate_cost": 0.1, "unit": "bits", "method": "accelerated"}
    floored = ee.solve(drop.H, min_rate=0.01, max_iter=400, flow=flow, tol=1e-7, **model)
    assert floored.status == "converged" and floored.rates.min() > 4
    assert floored.objective == pytest.approx(ee.solve(drop.H, **model).objective, rel=1e-4)


@pytest.mark.parametrize("solver", [ee, sumrate])
def test_advice_names_only_a_method_that_is_not_in_use(solver):
    H = ee.hexagonal_channels(3, 2, 2)
    assert "method accelerated" in solver.solve(H, max_iter=1).message
    assert "accelerated" not in solver.solve(H, method="accelerated", max_iter=1).message


def test_advice_names_no_method_that_would_be_refused():
    result = sumrate.solve(gains=sumrate.multicarrier_gains(3, 4), mask=1, max_iter=1)
    assert result.status == "max_iter" and "accelerated" not in result.message
