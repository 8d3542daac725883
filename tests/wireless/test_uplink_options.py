"""`uplink` on few bits, from several starts, and with checkpoints."""

from itertools import product

import numpy as np
import pytest
from same_run import assert_same_run
from scipy.optimize import minimize
from support import EXPECTED, case

from distspca import InputError, uplink
from distspca.mimo.backhaul.flows import FLOWS
from distspca.uplink.__main__ import COMMAND
from distspca.uplink.refusals import REFUSALS

W, PHI = uplink.random_gains(4, 8, seed=2)
USUAL = {"noise": 1.0, "power": 0.01, "min_power": 1e-4, "circuit_power": 0.01}
REGIMES = {
    "low SNR": (1e-9, USUAL),
    "high SNR": (1e4, USUAL | {"circuit_power": 1.0}),
    "watts": (1e-12, {"noise": 4e-15, "power": 0.2, "min_power": 1e-7, "circuit_power": 1.0}),
}
# The users drown each other, so there are several local maxima. The start at full power misses the best.
RIVALS = 1e4 * np.array([[4.0, 8, 2], [11, 7, 1], [2, 94, 24]]), np.zeros(3)
EVERY_WAY = [{"flow": flow, "bits": bits} for flow in FLOWS for bits in (64, 3)] + [{"method": "slbm"}]


def rates(p, w, phi, noise=1.0):
    signal = w.diagonal() * p
    return np.log1p(signal / (noise + phi * p + (w - np.diag(w.diagonal())) @ p))


def efficiency(p, w, phi, model):
    return rates(p, w, phi, model["noise"]).sum() / (model["circuit_power"] + p.sum())


def climb(p, w, phi, model):
    """The efficiency at which L-BFGS-B ends from these powers."""
    unit, bounds = efficiency(p, w, phi, model), [np.log([model["min_power"], model["power"]])] * len(p)
    found = minimize(lambda logs: -efficiency(np.exp(logs), w, phi, model) / unit, np.log(p), bounds=bounds, tol=1e-14)
    return -found.fun * unit


@pytest.mark.parametrize("flow", ["per-bs", "relay"])
def test_three_bits_reach_the_known_optimum(flow):
    result = uplink.solve(*case("mmimo_k3").values(), flow=flow, bits=3)
    assert result.status == "converged" and result.objective == pytest.approx(EXPECTED["mmimo_k3"]["ee"], rel=1e-8)


@pytest.mark.parametrize(("flow", "unit"), [("per-bs", "nats"), ("relay", "bits")])
@pytest.mark.parametrize("regime", REGIMES)
def test_converged_keeps_its_meaning_on_few_bits(regime, flow, unit):
    gain, model = REGIMES[regime]
    w, phi, per_nat = gain * W, gain * PHI, 1 if unit == "nats" else 1 / np.log(2)
    result = uplink.solve(w, phi, flow=flow, bits=3, unit=unit, **model)
    assert result.status == "converged" and result.details["rounds"]["refresh"] > 0
    np.testing.assert_allclose(result.rates, per_nat * rates(result.p, w, phi, model["noise"]), rtol=1e-11)
    assert result.objective == pytest.approx(per_nat * climb(result.p, w, phi, model), rel=1e-8, abs=0)


def test_the_line_search_corrects_for_coding_in_any_unit():
    gain, model = REGIMES["watts"]
    in_milliwatts = {name: 1e3 * value for name, value in model.items()}
    runs = [
        uplink.solve(gain * W, gain * PHI, flow="per-bs", bits=3, **each)
        for each in (model, in_milliwatts | {"unit": "bits"})
    ]
    assert [run.details["rounds"]["refresh"] for run in runs] == [1, 1]


def test_a_run_that_is_cut_short_reports_true_rates():
    result = uplink.solve(1e4 * W, 1e4 * PHI, flow="per-bs", bits=3, max_iter=3)
    assert (result.status, result.iterations) == ("max_iter", 3)
    np.testing.assert_allclose(result.rates, rates(result.p, 1e4 * W, 1e4 * PHI), rtol=1e-11)


def test_a_coded_interference_is_a_scale_and_its_bits():
    steps = uplink.solve(1e4 * W, 1e4 * PHI, flow="per-bs", bits=8, tol=0, max_iter=3).traffic.steps
    assert (steps["interference"].messages, steps["interference"].bytes) == (3 * 12, 3 * 12 * 2)


@pytest.mark.parametrize("regime", REGIMES)
def test_a_coded_upload_reports_true_values_and_loses_little(regime):
    gain, model = REGIMES[regime]
    w, phi = gain * W, gain * PHI
    for bits in (3, 8):
        result = uplink.solve(w, phi, bits=bits, **model)
        assert result.status == "converged" and "decoded" in result.certificate_name
        np.testing.assert_allclose(result.rates, rates(result.p, w, phi, model["noise"]), rtol=1e-11)
        assert result.objective == pytest.approx(efficiency(result.p, w, phi, model), rel=1e-11, abs=0)
        assert result.details["decoded_objective"] != result.objective == result.history["objective"][-1]
        assert result.objective >= (1 - 4.0**-bits) * climb(result.p, w, phi, model)
        # The count of gains, the top scale, and for each of the five gains a scale and its bits.
        assert result.traffic.steps["setup.channels"].bytes == 4 * (1 + 2 + 5 + -(-5 * bits // 8))


@pytest.mark.parametrize("options", EVERY_WAY, ids=str)
def test_starts_find_the_global_optimum_that_one_start_misses(options):
    best = max(climb(np.array(corner), *RIVALS, USUAL) for corner in product([1e-4, 0.01], repeat=3))
    one, several = uplink.solve(*RIVALS, **options), uplink.solve(*RIVALS, starts=6, **options)
    assert one.status == several.status == "converged" and len(several.details["starts"]) == 6
    assert min(each["objective"] for each in several.details["starts"]) < 0.99 * best
    assert one.objective < 0.99 * best or options["bits"] == 3  # coding error may lead to either
    assert several.objective == pytest.approx(best, rel=1e-3 if "decoded_objective" in several.details else 1e-8)
    assert several.objective == pytest.approx(efficiency(several.p, *RIVALS, USUAL), rel=1e-11)


def test_starts_follow_the_seed_and_upload_once():
    first, again, other = (uplink.solve(*RIVALS, starts=4, seed=seed) for seed in (1, 1, 2))
    assert first.details["starts"] == again.details["starts"] != other.details["starts"]
    assert first.traffic.total == uplink.solve(*RIVALS).traffic.total


@pytest.mark.parametrize("options", EVERY_WAY, ids=str)
def test_a_run_that_is_stopped_again_and_again_is_the_unbroken_one(options, tmp_path):
    options, stops = options | {"starts": 2, "tol": 1e-6}, 0
    whole = uplink.solve(*RIVALS, **options)
    while (
        result := uplink.solve(*RIVALS, checkpoint=tmp_path, callback=lambda _: True, **options)
    ).status != whole.status:
        stops += 1
        assert result.status == "interrupted" and stops < 100
    assert stops >= 3 and result.details == whole.details
    assert_same_run(whole, result)


@pytest.mark.parametrize("options", [{"flow": "relay", "bits": 4}, {"bits": 4}, {"method": "slbm"}], ids=str)
def test_a_run_goes_on_with_a_higher_limit(options, tmp_path):
    data, seen = (1e3 * W, 1e3 * PHI), []
    assert uplink.solve(*data, max_iter=3, checkpoint=tmp_path, checkpoint_every=0, **options).status == "max_iter"
    resumed = uplink.solve(*data, checkpoint=tmp_path, callback=seen.append, **options)
    assert_same_run(uplink.solve(*data, **options), resumed)
    assert seen[0].iteration > 0


def test_a_checkpoint_of_another_problem_is_refused(tmp_path):
    uplink.solve(W, PHI, starts=2, checkpoint=tmp_path, callback=lambda _: True)
    for phi, options, complaint in [
        (2 * PHI, {}, "the arrays that it was given have changed"),
        (PHI, {"bits": 4}, "bits was 64, and is now 4"),
        (PHI, {"seed": 1}, "seed was 0, and is now 1"),
    ]:
        with pytest.raises(InputError, match=complaint):
            uplink.solve(W, phi, starts=2, checkpoint=tmp_path, **options)


@pytest.mark.parametrize("options", [{"bits": 2}, {"bits": "4", "flow": "relay"}, {"starts": 0}, {"seed": -1}], ids=str)
def test_bad_values_are_named(options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must be"):
        uplink.solve(W, PHI, **options)


def test_the_command_and_the_solver_refuse_by_one_table():
    for row, (name, value) in zip(REFUSALS, {"flow": "relay", "bits": 8, "min_power": 0}.items(), strict=True):
        flags = ["--" + name.replace("_", "-"), str(value)]
        with pytest.raises(InputError, match=name) as refusal:
            uplink.solve(W, PHI, method="slbm", **{name: value})
        assert flags[0] in row.what and COMMAND.refusal(COMMAND.parse([*flags, "--method", "slbm"])) == str(
            refusal.value
        )
        assert COMMAND.refusal(COMMAND.parse(flags)) is None


@pytest.mark.mpi
@pytest.mark.parametrize("flow", FLOWS)
def test_ranks_give_what_one_process_gives(comm, flow):
    shared = uplink.solve(*RIVALS, flow=flow, bits=4, starts=2, comm=comm)
    alone = uplink.solve(*RIVALS, flow=flow, bits=4, starts=2)
    assert shared.environment["ranks"] == comm.size and shared.details == alone.details
    assert_same_run(shared, alone)
