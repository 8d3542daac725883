"""What the sender says will arrive is what arrives, in about the bits asked for."""

from hashlib import sha256

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from distspca.net.codecs import integers
from distspca.net.codecs.small import Indices, Short
from distspca.net.codecs.vectors import Differential, Precision, Rounded
from distspca.net.messages.payloads import Reader, as_payload

BITS = [*range(3, 17), 32, 64]


def carry(sender, receiver, values):
    coded, promised = sender.encode(values)
    reader = Reader(as_payload(coded))
    np.testing.assert_array_equal(receiver.decode(reader, values.shape, values.dtype), promised, strict=True)
    assert reader.is_done
    return promised, 8 * len(coded)


@settings(max_examples=100)
@given(st.integers(0, 999), st.integers(0, 300), st.integers(0, 40))
def test_whole_numbers_of_any_size_come_back(seed, count, magnitude):
    numbers = (np.random.default_rng(seed).standard_normal(count) * 2.0**magnitude).astype(np.int64)
    np.testing.assert_array_equal(integers.decode(Reader(as_payload(integers.encode(numbers))), count), numbers)
    np.testing.assert_array_equal(carry(Indices(), Indices(), numbers)[0], numbers)


@pytest.mark.parametrize("bits", BITS)
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_normal_entries_cost_their_bits_and_each_bit_halves_the_error(bits, scale):
    values = np.random.default_rng(0).standard_normal(4000).view(complex)
    arrived, size = carry(Rounded(Precision(bits)), Rounded(Precision(64)), values * scale)
    assert size / 4000 == pytest.approx(bits, abs=0.2)
    assert np.linalg.norm(arrived / scale - values) <= 1.5 * 2.0 ** -{32: 24, 64: 52}.get(bits, bits) * np.linalg.norm(
        values
    )


@given(arrays(float, st.integers(0, 60)), st.sampled_from(BITS))
def test_any_values_at_all_arrive_as_promised(values, bits):
    with np.errstate(all="ignore"):
        arrived, _ = carry(Rounded(Precision(bits), is_sparse=True), Rounded(Precision(bits)), values)
    np.testing.assert_array_equal(np.isnan(arrived), np.isnan(values))


def test_an_outlier_is_not_clipped():
    values = np.r_[np.random.default_rng(0).standard_normal(10**5), 300]
    assert carry(Rounded(Precision(3)), Rounded(Precision(3)), values)[0][-1] == pytest.approx(300, abs=0.5)


@pytest.mark.parametrize("bits", [4, 32])
@pytest.mark.parametrize("mean", [0, 0.3])
def test_a_sparse_vector_costs_what_its_nonzeros_do_even_when_centred(bits, mean):
    random = np.random.default_rng(0)
    values = random.standard_normal(5000) * (random.random(5000) < 0.02) - mean
    _, size = carry(Rounded(Precision(bits), is_sparse=True), Rounded(Precision(bits)), values)
    assert size < np.count_nonzero(values + mean) * (bits + 14)


def test_changes_reach_any_accuracy_in_any_units_and_keep_zeros():
    random = np.random.default_rng(0)
    units = 10 ** random.uniform(-8, 8, 200)
    ends = [Differential(Precision(3), units=units, keeps_zeros=True) for _ in range(2)]
    carry(*ends, random.standard_normal(200) * units)
    values = random.standard_normal(200) * units * (random.random(200) < 0.5)
    for _ in range(20):
        arrived, _ = carry(*ends, values)
    np.testing.assert_allclose(arrived, values, rtol=1e-12, atol=0)


def test_short_numbers_keep_six_digits_at_any_scale():
    values = np.pi * np.array([1e-250, -1, 1e250, 0])
    arrived, size = carry(Short((1,)), Short((1,)), values)
    assert arrived == pytest.approx(values, rel=1e-6, abs=0) and arrived[1] == values[1] and size == 64 + 3 * 32


def test_these_bytes_mean_the_same_on_every_machine():
    values = np.arange(64.0) % 7 - 3
    coded = bytes.fromhex("0300110003f7045fb822fdc117ee08bf7045fb822fdc117ee08bf7045f")
    decoded = Rounded(Precision(3)).decode(Reader(as_payload(coded)), (64,), values.dtype)
    np.testing.assert_array_equal(decoded, 1.0625 * np.rint(values / 1.0625))


def heavy_tailed(count, seed):
    """By whole numbers and exact operations alone, so that no library's version or processor changes them."""
    words = np.array([int.from_bytes(sha256(b"%d %d" % (seed, k)).digest()[:4], "little") for k in range(count)])
    return np.ldexp(words % 2001 - 1000.0, (words >> 16) % 5 * ((words >> 24) % 3)) * (words % 7 > 1)


# Made with constriction 0.5, an independent implementation of the same coder.
GOLDEN = {
    3: (848, "9b43e7d217418ec0"),
    4: (1123, "7745e93b67cdb5da"),
    8: (2971, "72808bf51a08474a"),
    12: (5303, "a730fe5544bf9ef5"),
    16: (7598, "3f85fbcb4f32bea6"),
    32: (18367, "a55191c4c897a351"),
}


@pytest.mark.parametrize("bits", GOLDEN)
def test_every_machine_makes_these_bytes(bits):
    units = np.ldexp(3.0, np.arange(700) % 9 - 4)
    ends = [Differential(Precision(bits), units=units, keeps_zeros=True), Rounded(Precision(bits), is_sparse=True)]
    coded = b"".join(end.encode(heavy_tailed(700, seed) + seed % 2)[0] for seed in range(4) for end in ends)
    assert (len(coded), sha256(coded).hexdigest()[:16]) == GOLDEN[bits]


@pytest.mark.parametrize("spread", [0.2, 1, 30, 10**5])
def test_whole_numbers_cost_about_their_entropy(spread):
    count = 20_000
    numbers = np.rint(np.random.default_rng(0).standard_normal(count) * spread).astype(np.int64)
    edges = np.arange(-8 * round(spread + 1), 8 * round(spread + 1)) + 0.5
    entropy = stats.entropy(np.diff(stats.norm.cdf(edges, scale=spread)), base=2)
    assert 8 * len(integers.encode(numbers)) / count == pytest.approx(entropy, abs=0.05)


@pytest.mark.parametrize("count", [5, 500])
def test_a_message_that_is_cut_short_is_refused(count):
    coded = integers.encode(heavy_tailed(count, 0).astype(np.int64))
    for length in range(len(coded)):
        with pytest.raises(ValueError, match="cut short"):
            integers.decode(Reader(as_payload(coded[:length])), count)


def test_arrays_may_lie_anywhere_in_memory():
    values = heavy_tailed(200, 0)
    unaligned = np.frombuffer(b"." + values.tobytes(), float, offset=1)
    forms = [values, unaligned, np.repeat(values, 2)[::2], values.astype(">f8"), values.astype("f4")]
    for codec in (Rounded, Differential):
        assert len({codec(Precision(5)).encode(form)[0] for form in forms}) == 1
