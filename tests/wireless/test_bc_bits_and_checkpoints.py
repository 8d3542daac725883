"""`bc` on few bits, its checkpoints, and its table of refusals."""

import numpy as np
import pytest
from same_run import assert_same_run
from support import EXPECTED, case

from distspca import InputError, bc
from distspca.bc.__main__ import COMMAND
from distspca.bc.refusals import REFUSALS

UNEQUAL = [bc.random_channels(1, 4, rx, seed=rx)[0] * 10.0**-rx for rx in (1, 2, 3)] + [*bc.random_channels(2, 4, 1)]


def rate_and_gap(H, Q, power):
    """Return the rate of Q and the gap to its tangent's bound. A QR factor of [I; V^H H^H] keeps the weak modes."""
    rows = [np.eye(len(H[0]))]
    for channel, covariance in zip(H, Q, strict=True):
        values, vectors = np.linalg.eigh(covariance)
        assert values.min() >= -1e-12 * power
        rows.append((channel @ vectors * np.sqrt(values.clip(0))).conj().T)
    assert sum(each.trace().real for each in Q) <= power * (1 + 1e-9)
    root = np.linalg.qr(np.vstack(rows), mode="r").conj().T
    whitened = [np.linalg.solve(root, channel) for channel in H]
    spent = sum((G @ each @ G.conj().T).trace().real for G, each in zip(whitened, Q))
    return 2 * np.log(abs(root.diagonal())).sum(), power * max(np.linalg.norm(G, 2) for G in whitened) ** 2 - spent


def assert_certified(result, H, power, tol=1e-6):
    rate, gap = rate_and_gap(H, result.Q, power)
    assert result.status == "converged" and gap <= 1.001 * tol * rate
    assert result.objective == pytest.approx(rate, rel=1e-8)
    assert result.certificate == pytest.approx(gap / rate, abs=1e-9)


@pytest.mark.parametrize(("name", "bits"), [("bc_small", 3), ("bc_small", 16), ("bc_small", 32), ("bc_k20", 4)])
def test_few_bits_reach_the_capacity(name, bits):
    result = bc.solve(case(name)["H"], bits=bits)
    assert_certified(result, case(name)["H"], 10)
    assert result.objective == pytest.approx(EXPECTED[name]["capacity"], rel=1e-6)
    assert result.parameters["bits"] == bits


@pytest.mark.parametrize("power", [1e-5, 1.0, 1e4, 1e9])
@pytest.mark.parametrize("H", [UNEQUAL, bc.random_channels(2, 6, 2)], ids=["unequal", "low rank"])
def test_few_bits_hold_from_low_to_high_snr(H, power):
    assert_certified(bc.solve(H, power=power, bits=3), H, power)


@pytest.mark.parametrize("proximal", [0, 0.01])
@pytest.mark.parametrize("step", ["exact", "successive", "constant", "diminishing", "diminishing-ratio"])
def test_few_bits_go_with_every_step_rule(step, proximal):
    H, size = bc.random_channels(3, 3, 2), 0.5 if "diminishing" in step else None
    assert_certified(bc.solve(H, step=step, step_size=size, proximal=proximal, bits=4, tol=1e-4), H, 10, 1e-4)


def test_the_coded_bytes_are_counted_and_error_feedback_keeps_them_few():
    H = bc.random_channels(8, 8, 2)
    exact, coded = bc.solve(H), bc.solve(H, bits=4)
    assert coded.details["final_bits"] == 4 and coded.iterations <= 1.3 * exact.iterations
    assert coded.traffic.total.bytes < exact.traffic.total.bytes / 3
    steps, checks = coded.traffic.steps, coded.details["rounds"]["check"]
    assert 2 < 8 * steps["C2.2"].bytes / (steps["C2.2"].messages * 8**2) < 7  # bits an entry, with the headers
    assert steps["check.covariance"].bytes == steps["check.signal"].bytes == checks * 8 * 8 * 8**2
    assert coded.traffic.phases["iterate"].rounds == 4 * coded.iterations + 2 + 4 * checks


def test_bits_are_added_when_quantisation_cuts_the_steps_short():
    H = bc.random_channels(6, 4, 1, seed=1)
    exact, coded = bc.solve(H, power=1e8), bc.solve(H, power=1e8, bits=3)
    assert_certified(coded, H, 1e8)
    assert coded.details["final_bits"] > 3 and coded.iterations <= 2 * exact.iterations


def test_a_run_that_is_cut_short_reports_exact_values_too():
    result = bc.solve(UNEQUAL, bits=3, max_iter=2)
    rate, gap = rate_and_gap(UNEQUAL, result.Q, 10)
    assert result.status == "max_iter"
    assert (result.objective, result.details["capacity_at_most"]) == pytest.approx((rate, rate + gap), rel=1e-12)


def test_at_the_limit_of_rounding_a_run_ends_in_float64():
    H = bc.random_channels(3, 3, 2)
    result = bc.solve(H, bits=3, tol=0, max_iter=80)
    assert (result.status, result.iterations, result.details["final_bits"]) == ("max_iter", 80, 64)
    assert rate_and_gap(H, result.Q, 10)[1] < 1e-6


@pytest.mark.parametrize("bits", [2, 17, 4.0, "4"])
def test_other_bits_are_refused(bits):
    with pytest.raises(InputError, match="bits must be 64, 32, or 3 to 16"):
        bc.solve(UNEQUAL, bits=bits)


@pytest.mark.parametrize(
    "options",
    [{}, {"bits": 3, "power": 1e8}, {"bits": 4, "proximal": 0.01, "step": "diminishing", "tol": 1e-5}],
    ids=["float64", "bits", "proximal"],
)
def test_a_run_that_is_stopped_again_and_again_is_the_unbroken_one(options, tmp_path):
    H, stops = bc.random_channels(6, 4, 1, seed=1), []
    while (result := bc.solve(H, checkpoint=tmp_path, callback=lambda _: True, **options)).status == "interrupted":
        assert result.iterations not in stops
        stops.append(result.iterations)
    whole = bc.solve(H, **options)
    assert len(stops) >= 2 and result.details == whole.details
    assert_same_run(whole, result)


def test_a_finished_run_goes_on_to_a_tighter_tolerance(tmp_path):
    H, seen = bc.random_channels(6, 4, 2), []
    bc.solve(H, bits=4, tol=1e-3, checkpoint=tmp_path, checkpoint_every=0)
    assert_same_run(bc.solve(H, bits=4), bc.solve(H, bits=4, checkpoint=tmp_path, callback=seen.append))
    assert seen[0].iteration > 0


def test_a_checkpoint_of_other_channels_or_bits_is_refused(tmp_path):
    bc.solve(UNEQUAL, checkpoint=tmp_path, callback=lambda _: True)
    with pytest.raises(InputError, match="the arrays that it was given have changed"):
        bc.solve([2 * each for each in UNEQUAL], checkpoint=tmp_path)
    with pytest.raises(InputError, match="bits was 64, and is now 4"):
        bc.solve(UNEQUAL, bits=4, checkpoint=tmp_path)


def test_the_command_and_the_solver_refuse_by_one_table():
    for row, name in zip(REFUSALS, ["step_size", "step_decay"], strict=True):
        flag = "--" + name.replace("_", "-")
        with pytest.raises(InputError, match=name.replace("_", " ")) as refusal:
            bc.solve(UNEQUAL, **{name: 0.1})
        assert flag in row.what and COMMAND.refusal(COMMAND.parse([flag, "0.1"])) == str(refusal.value)
        assert COMMAND.refusal(COMMAND.parse([flag, "0.1", "--step", "diminishing", "--bits", "4"])) is None
