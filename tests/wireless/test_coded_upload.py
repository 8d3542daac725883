"""`cran` on few bits: what travels, what the central unit may know, and what the result says."""

from pathlib import Path

import numpy as np
import pytest
from same_run import assert_same_run
from support import EXPECTED, case
from wireless import cellular_oracle as oracle

from distspca import InputError, ee, load, sumrate
from distspca.mimo.backhaul.upload import ChannelCodec
from distspca.mimo.model.scenarios import complex_normal
from distspca.protocol import Reader

SERVING = np.array([0, 1, 1])
H = oracle.network(0, SERVING)
GAINS = sumrate.multicarrier_gains(users=3, carriers=4)


def through_codec(links, bits):
    """The bytes of one base station's links, (links, entries), and what another codec decodes from them."""
    is_real = np.ones(links.shape, bool)
    code, promised = ChannelCodec(bits, is_real).encode(links.ravel())
    reader = Reader(np.frombuffer(code, np.uint8))
    decoded = ChannelCodec(bits, is_real).decode(reader, (links.size,), links.dtype)
    assert reader.is_done
    np.testing.assert_array_equal(decoded, promised)
    return code, decoded.reshape(links.shape)


def decoded(channels, bits):
    """All channels, (users, base stations, ...), at unit noise, as the central unit has them."""
    rows = [through_codec(row.reshape(len(row), -1), bits)[1].reshape(row.shape) for row in channels.swapaxes(0, 1)]
    return np.stack(rows, axis=1)


@pytest.mark.parametrize("unit", [1e-200, 1.0, 1e100])
@pytest.mark.parametrize("bits", [3, 7, 16, 32])
def test_every_link_has_the_same_relative_accuracy(bits, unit):
    amplitudes = unit * np.array([[1], [1e-3], [0], [1e-15]])
    links = amplitudes * complex_normal(np.random.default_rng(0), 4, 5)
    code, arrived = through_codec(links, bits)
    half_step = 1.25 * abs(links.view(float)).max(axis=1, keepdims=True) / (2**bits - 2)
    assert (abs((arrived - links).view(float)) <= half_step).all()
    assert len(code) == 2 + 4 + -(-3 * 10 * bits // 8)  # the link with no path has only its scale


@pytest.mark.parametrize("bits", [3, 16])
def test_gains_travel_as_amplitudes_without_a_sign(bits):
    gains = np.array([[1], [1e-20], [0]]) * np.random.default_rng(0).exponential(size=(3, 4))
    code, arrived = through_codec(gains, bits)
    half_step = 1.25 * np.sqrt(gains.max(axis=1, keepdims=True)) / (2 * (2**bits - 1))
    assert (abs(np.sqrt(arrived) - np.sqrt(gains)) <= half_step).all()
    assert len(code) == 2 + 3 + 2 * 4 * bits // 8


def test_zeros_stay_zero():
    assert not through_codec(np.zeros((2, 3), complex), 3)[1].any()
    assert not through_codec(H[:, 0, 0].real + 0j, 3)[1].imag.any()
    assert through_codec(np.array([[1.0], [1e-300]]), 3)[1][1] == 0  # beyond the range of a scale


SOLVERS = [
    (ee.solve, {"H": H, "serving": SERVING, "objective": "see", "rate_cost": 0.1, "starts": 2}),
    (ee.solve, {"H": H, "serving": SERVING, "min_rate": 0.1, "qos_method": "dual"}),
    (sumrate.solve, {"H": H, "serving": SERVING, "method": "wmmse"}),  # it starts along the channels
    (sumrate.solve, {"H": H, "serving": SERVING, "method": "gradient"}),  # its proximal weight is tuned to them
    (sumrate.solve, {"H": H, "serving": SERVING, "method": "jacobi-wmmse"}),
    (sumrate.solve, {"H": H[:2], "method": "mdp"}),
    (sumrate.solve, {"gains": GAINS, "method": "dc", "mask": 0.8, "proximal": 0.01}),
    (sumrate.solve, {"gains": GAINS, "method": "scale"}),
]


@pytest.mark.parametrize(("solve", "options"), SOLVERS)
def test_the_central_unit_knows_only_what_it_decoded(solve, options):
    name = "H" if "H" in options else "gains"
    options = options | {"max_iter": 4}
    coded, on_decoded = solve(**options, bits=4), solve(**options | {name: decoded(options[name], 4)})
    point = "Q" if name == "H" else "p"
    np.testing.assert_allclose(coded.solution[point], on_decoded.solution[point], atol=1e-9)
    assert coded.details["decoded_objective"] == pytest.approx(on_decoded.objective, rel=1e-10)

    true, Q = (options["H"], coded.Q) if name == "H" else (np.sqrt(GAINS)[:, :, None, None], coded.p[..., None, None])
    kind = "sum" if solve is sumrate.solve else options.get("objective", "gee")
    worth = oracle.objective(true, Q, coded.serving, kind, rate_cost=options.get("rate_cost", 0.0))
    np.testing.assert_allclose(coded.rates, oracle.rates(true, Q, coded.serving), rtol=1e-9, atol=1e-12)
    assert coded.history["objective"][-1] == coded.objective == pytest.approx(worth, rel=1e-10)
    assert abs(coded.objective / on_decoded.objective - 1) > 1e-5 and "fault" not in coded.details


@pytest.mark.parametrize("key", ["gee", "see_g", "sum_rate"])
def test_the_loss_against_the_known_optimum_is_of_second_order(key):
    known, channels = EXPECTED["ic_small2"], case("ic_small2")["H"]
    solve, options = sumrate.solve, {"tol": 1e-10}
    if key != "sum_rate":
        solve, options = ee.solve, {"objective": key[:3], "rate_cost": known["rate_cost"] * ("_g" in key)}
    for bits in (3, 6, 9, 32):
        result = solve(channels, power=known["power"], bits=bits, **options)
        assert result.status == "converged" and result.certificate_name.endswith("on the decoded channels")
        assert f"decoded from {bits} bits" in result.message
        assert -1e-7 <= 1 - result.objective / known["values"][key] <= 5 * 4.0**-bits + 1e-7


@pytest.mark.parametrize("decibels", [-90, 0, 40])
def test_physical_units_with_a_rate_cost_and_a_bandwidth(decibels):
    drop = ee.urban_drop("urban-macro", cells=3, rx=2, tx=2)
    model = drop.options | {"rate_cost": 0.5, "noise": drop.options["noise"] / 10 ** (decibels / 10)}
    result = ee.solve(drop.H, serving=drop.serving, bits=6, bandwidth=1e7, max_iter=10, **model)
    rates = oracle.rates(drop.H, result.Q, drop.serving, model["noise"])
    drawn = model["circuit_power"] + model["rho"] * result.powers + 0.5 * rates**2
    np.testing.assert_allclose(result.rates, 1e7 * rates, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(result.drawn, drawn, rtol=1e-7)
    np.testing.assert_allclose(result.efficiencies, result.rates / drawn, rtol=1e-7)
    assert result.objective == pytest.approx(result.rates.sum() / drawn.sum(), rel=1e-7)
    assert result.details["decoded_objective"] == pytest.approx(result.objective, rel=0.2)


def test_floors_that_the_true_channels_miss_are_not_passed_off_as_met():
    known, channels = EXPECTED["ic_small2"], case("ic_small2")["H"]
    statuses = set()
    for bits in (3, 4, 5, 6, 32):
        result = ee.solve(channels, power=known["power"], min_rate=known["min_rate"], bits=bits)
        rates = oracle.rates(channels, result.Q, result.serving)
        short = (1 + np.flatnonzero(rates < (1 - 1e-6) * known["min_rate"])).tolist()
        assert result.status == ("infeasible" if short else "converged")
        assert result.details.get("users_short", []) == short
        assert result.history["rate_margin"][-1] == pytest.approx(rates.min() - known["min_rate"], abs=1e-9)
        assert all(f"user {k} has {rates[k - 1]:.4g}" in result.message for k in short)
        statuses.add(result.status)
    assert statuses == {"infeasible", "converged"}
    assert result.objective == pytest.approx(known["values"]["gee_qos"], rel=1e-6)


def test_floors_beyond_reach_are_reported_with_the_true_rates():
    result = ee.solve(H[:2], min_rate=50, bits=3)
    assert result.status == "infeasible" and result.details["users_short"] == [1, 2]
    assert f"user 1 has {oracle.rates(H[:2], result.Q, result.serving)[0]:.4g}" in result.message


def test_the_bytes_of_unequal_antennas_and_an_idle_base_station():
    random, rx, tx = np.random.default_rng(0), (1, 3), (2, 4, 3)
    channels = [[complex_normal(random, n, m) for m in tx] for n in rx]
    with pytest.warns(UserWarning, match="Nobody is served"):
        exact, coded = (ee.solve(channels, serving=[0, 2], bits=bits, max_iter=5) for bits in (64, 12))
    # Each sends its count of coefficients, the top scale, a scale for each user, and 2 x 12 bits a coefficient.
    assert coded.traffic.steps["setup.channels"].bytes == sum(1 + 2 + 2 + 3 * sum(rx) * m for m in (2, 3))
    assert coded.traffic.steps["finish.solution"] == exact.traffic.steps["finish.solution"]
    assert (coded.traffic.total.messages, coded.traffic.total.rounds) == (4, 2)
    np.testing.assert_allclose(coded.rates, exact.rates, rtol=1e-2)


def test_draws_keep_the_scope_of_the_verdict():
    result = ee.solve(np.stack([H[:2], 2 * H[:2]]), axes="draw,user,bs,rx,tx", bits=4, tol=1e-4)
    assert result.certificate_name.endswith("on the decoded channels")
    assert result.objective == pytest.approx(
        np.mean([oracle.objective(c * H[:2], Q, np.arange(2), "gee") for c, Q in zip((1, 2), result.Q)])
    )


@pytest.mark.parametrize("solve", [ee.solve, sumrate.solve], ids=["ee", "sumrate"])
def test_a_resumed_run_is_the_unbroken_one(solve, tmp_path):
    options = {"H": H, "serving": SERVING, "bits": 5, "tol": 1e-4}
    stopped = solve(**options, checkpoint=tmp_path, callback=lambda progress: progress.iteration > 1)
    assert stopped.status == "interrupted"
    assert_same_run(solve(**options), solve(**options, checkpoint=tmp_path))


@pytest.mark.parametrize("options", [{"loss": 0.1}, {"neighbours": -10}, {"method": "slbm"}], ids=str)
def test_what_stays_refused(options):
    with pytest.raises(InputError, match="slbm" if "method" in options else f"cran .* {next(iter(options))} cannot"):
        ee.solve(H[:2], bits=6, **options)


def test_a_comparison_ranks_a_coded_upload_by_its_true_objective(command):
    sizes = ("--cells", 2, "--rx", 2, "--tx", 2)
    command("compare", "ee", *sizes, "--flows", "cran,per-bs", "--bits", "64,3", "--out", "runs")
    runs = {folder.parent.name: load(folder.parent) for folder in Path("runs").glob("*/result.json")}
    coded = runs.pop("cran_3_bits")
    assert runs.keys() == {"cran_64_bits", "per-bs_64_bits", "per-bs_3_bits"} and coded.status == "stalled"
    for run in runs.values():
        assert run.status == "converged" and run.objective > coded.objective
        assert run.traffic.total.bytes > coded.traffic.total.bytes


@pytest.mark.mpi
@pytest.mark.parametrize(("solve", "options"), [SOLVERS[0], SOLVERS[-1]])
def test_ranks_give_what_one_process_gives(comm, solve, options):
    shared, alone = (solve(**options, bits=5, max_iter=5, comm=each) for each in (comm, None))
    assert shared.environment["ranks"] == comm.size and shared.details == alone.details
    assert_same_run(shared, alone)
