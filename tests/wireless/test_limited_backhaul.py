"""Few bits, neighbours and losses: the verdict is on the true channel, and all that it takes is counted."""

import numpy as np
import pytest
from wireless.cellular_oracle import assert_true_and_stationary, network, objective, rates

from distspca import InputError, ee, sumrate
from distspca.mimo.backhaul.limited.codec import MatrixCodec
from distspca.mimo.backhaul.limited.links import Links, Stream
from distspca.mimo.maths.packing import pack, unpack
from distspca.mimo.maths.waterfilling import adjoint
from distspca.mimo.model.scenarios import complex_normal
from distspca.net.messages.payloads import Reader, as_payload

SERVING = np.array([0, 1, 2, 3, 1])


@pytest.mark.parametrize("seed", range(36))
def test_any_backhaul_ends_at_a_true_stationary_point(seed):
    def any_of(*choices):
        return choices[random.integers(len(choices))]

    random, kind = np.random.default_rng(seed), ("gee", "see", "sum")[seed % 3]
    noise = any_of(1.0, 1e-13)
    H = network(seed, SERVING, any_of(1, 2), 2, any_of(None, 2), spread=2.5) * noise**0.5
    H[0, 2] = 0
    model = {"power": any_of(0.3, 5), "noise": noise, "weights": any_of(1.0, np.arange(1, 6) * 1e-4)}
    options = {"flow": any_of("per-bs", "relay"), "serving": SERVING, "seed": seed, "max_iter": 2000}
    options |= {"bits": any_of(3, 6, 32, 64), "neighbours": any_of(None, -20, 10), "loss": any_of(0, 0.3, 0.7)}
    if kind == "sum":
        result = sumrate.solve(H, method=any_of("sjbr", "accelerated", "wmmse"), **model, **options)
    else:
        model |= {"rate_cost": any_of(0, 0.1), "min_rate": any_of(0, 0, 0.3)}
        result = ee.solve(H, objective=kind, method=any_of("spca", "accelerated"), **model, **options)
    assert_true_and_stationary(H, result, SERVING, kind, **model)


@pytest.mark.parametrize("solve", [ee.solve, sumrate.solve])
def test_a_run_cut_short_still_reports_true_rates(solve):
    H = network(0, SERVING, spread=0.6)
    result = solve(H, serving=SERVING, flow="per-bs", bits=3, neighbours=20, max_iter=3)
    assert (result.status, result.iterations) == ("max_iter", 3)
    np.testing.assert_allclose(result.rates, rates(H, result.Q, SERVING), rtol=1e-10, atol=1e-13)
    assert result.objective == pytest.approx(objective(H, result.Q, SERVING, "gee" if solve is ee.solve else "sum"))


def test_counts_equal_the_formulas():
    K, N, M, B, U = 4, 3, 2, 6, 5
    H = network(1, np.arange(K), N, M, spread=0.5)
    H[0, 1] = H[2, 1] = 0
    H[1, 3] *= 1e-3
    steps = ee.solve(H, flow="per-bs", bits=B, neighbours=-20, tol=0, max_iter=U, method="one-round").traffic.steps
    paths, strong, coded = K * (K - 1) - 2, K * (K - 1) - 3, 1 + -(-B * N**2 // 8)
    exact_prices = 1 + (refreshes := steps["refresh.order"].messages // K)

    def sent(step):
        return steps[step].messages, steps[step].bytes

    assert sent("setup.links") == (K * (K - 1), K * (K - 1))
    assert sent("setup.interference") == (paths, paths * 8 * N**2)
    assert sent("interference") == (U * strong, U * strong * coded)
    assert sent("search.error") == (U * K, 8 * U * K)
    assert refreshes and sent("refresh.interference") == (refreshes * paths, refreshes * paths * 8 * N**2)
    in_between = (U + 2 - exact_prices) * strong
    assert sent("prices") == (exact_prices * paths + in_between, exact_prices * paths * 8 * N**2 + in_between * coded)


def test_losses_follow_the_seed_and_their_probability():
    H = network(2, np.arange(12), 1, 1)
    runs = [ee.solve(H, flow="per-bs", loss=0.4, seed=seed, max_iter=0) for seed in (0, 0, *range(1, 9))]
    tries = np.array([run.traffic.steps["prices"].messages for run in runs]) / (12 * 11)
    assert tries[0] == tries[1] != tries[2]
    assert tries[1:].mean() == pytest.approx(1 / (1 - 0.4), rel=0.05)  # exact prices are sent until they arrive
    assert runs[0].traffic.steps["prices.receipt"].bytes == runs[0].traffic.steps["prices"].messages
    lossless, lossy = (ee.solve(H, flow="per-bs", loss=loss, tol=0, max_iter=3).objective for loss in (0, 0.4))
    assert abs(lossy / lossless - 1) > 1e-9  # a lost price is really not used


@pytest.mark.parametrize("bits", [3, 6, 16])
def test_a_coded_matrix_stays_above_its_floor_and_settles(bits):
    random, is_real, floors = np.random.default_rng(bits), np.ones((5, 32), bool), np.full(5, 0.01)
    codec, known = MatrixCodec(bits, 2, is_real, 1, floors), np.zeros((5, 33))
    beams = complex_normal(random, 5, 2, 4, 2) * 10.0 ** np.arange(-2, 3)[:, None, None, None]
    values = np.column_stack([pack(beams @ adjoint(beams)), random.standard_normal(5) * 1e-40])
    for _ in range(40):
        code, has_news = codec.encode_rows(values, known)
        known = codec.decode_rows(code, known)
        assert np.linalg.eigvalsh(unpack(known[:, :32], 2)).min() > -0.01
    assert code.shape == (5, 2 * 8 + 32 * bits + 24) and not has_news.any()
    np.testing.assert_allclose(known[:, :32], values[:, :32], rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(known[:, 32], values[:, 32], rtol=1e-9)


@pytest.mark.parametrize("bits", [5, 64])
def test_links_coded_in_one_batch_get_the_bytes_of_a_codec_on_each_edge(bits):
    random, is_real, floors = np.random.default_rng(0), np.ones((3, 4), bool), np.array([0.01, 0.1, 1])
    is_real[1, 1:] = False
    links = Links.with_a_path(np.array([4, 4, 7]), np.arange(3), np.ones(3, np.uint8))
    stream, known = Stream(links, bits, 1, is_real, 0, floors), np.zeros((3, 4))
    ends = {peer: [MatrixCodec(bits, 1, is_real[at], 0, floors[at]) for _ in "ab"] for peer, at in links.spans.items()}
    beams = complex_normal(random, 3, 1, 2, 2)
    values = pack(beams @ adjoint(beams)) * is_real
    for _ in range(12):
        parts, known = stream.write(values, known)
        for peer, (sender, receiver) in ends.items():
            code, arriving = sender.encode(values[span := links.spans[peer]])
            assert code == parts[peer].tobytes()
            np.testing.assert_array_equal(arriving, known[span])
            np.testing.assert_array_equal(receiver.decode(Reader(as_payload(code)), (), values.dtype), arriving)
    assert len(code) == (32 if bits == 64 else 0)


@pytest.mark.parametrize(
    ("solve", "options", "words"),
    [
        (ee.solve, {"flow": "cran", "bits": 6, "loss": 0.1}, "cran exchanges no prices .* so loss cannot"),
        (ee.solve, {"min_rate": 1, "qos_method": "dual", "neighbours": 0}, "dual .* neighbours"),
        (sumrate.solve, {"method": "mdp", "loss": 0.1}, "mdp .* loss"),
        (ee.solve, {"loss": 1}, "at most 0.95"),
        (ee.solve, {"bits": 2}, "3 to 16"),
        (ee.solve, {"neighbours": np.nan}, "decibels"),
    ],
)
def test_refusals(solve, options, words):
    with pytest.raises(InputError, match=words):
        solve(network(0, np.arange(2)), **{"flow": "per-bs"} | options)
