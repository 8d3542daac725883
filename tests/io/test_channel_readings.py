"""Channels that allow two readings: each command, format and call says which it took, or refuses."""

import json
import warnings

import numpy as np
import pytest
from scipy.io import savemat
from support import assert_refused, json_of

from distspca import InputError, bc, ee, sumrate, uplink
from distspca.core.axes import INTERFERENCE_AXES, arrange
from distspca.mimo.model.axis_order import check_axis_order
from distspca.mimo.model.scenarios import hexagonal_drop

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Two links that do not interfere, so that waterfilling gives the optimum.
GAINS = np.zeros((2, 2, 4))
GAINS[0, 0], GAINS[1, 1] = [0.4, 0.3, 0.2, 0.1], [0.1, 0.5, 0.2, 0.3]
# With a fixed draw of 1 W in all, the efficiency is the sum rate.
MODELS = {"sumrate": {"power": 10}, "ee": {"power": 10, "rho": 0, "circuit_power": 0.5}}
SOLVERS = {"sumrate": sumrate.solve, "ee": ee.solve}


def fading(*shape):
    random = np.random.default_rng(0)
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def waterfilled(gains, power=10):
    gains = np.sort(np.ravel(gains))[::-1]
    for count in range(len(gains), 0, -1):
        level = (power + (1 / gains[:count]).sum()) / count
        if level * gains[count - 1] > 1:
            return np.log(level * gains[:count]).sum()


def optimum(gains):
    return pytest.approx(waterfilled(gains[0, 0]) + waterfilled(gains[1, 1]), rel=1e-6)


def cells(rows):
    cell = np.empty((len(rows), len(rows[0])), object)
    for k, j in np.ndindex(cell.shape):
        cell[k, j] = rows[k][j]
    return cell


def saved(file, **variables):
    savemat(file, variables) if file.endswith(".mat") else np.savez(file, **variables)
    return file


@pytest.fixture
def solved(command):
    """The objective and the notes of a command. Each note is both printed, once, and kept."""

    def solve(name, file, *flags):
        model = [f"--{key.replace('_', '-')}={value}" for key, value in MODELS.get(name, {}).items()]
        job = command(name, "--channels", file, "--json", "--quiet", *model, *flags)
        result = json_of(job)
        notes = result["details"].get("notes", [])
        assert job.stderr.splitlines() == [f"note: {note}" for note in notes]
        return result["objective"], " ".join(notes)

    return solve


def called(solve, *arguments, **keywords):
    """`solved` for a Python call, whose notes are also warnings that point at the caller."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = solve(*arguments, **keywords)
    notes = result.details.get("notes", [])
    assert [(str(each.message), each.filename) for each in caught] == [(note, __file__) for note in notes]
    assert "--" not in " ".join(notes)
    return result.objective, " ".join(notes)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("file", ["links.mat", "links.npz"])
def test_what_is_named_is_read_so_without_a_note(solved, name, file):
    assert solved(name, saved(file, gains=GAINS)) == (optimum(GAINS), "")
    assert solved(name, saved(file, gains=GAINS[..., 0])) == (optimum(GAINS[..., :1]), "")
    assert solved(name, saved(file, G=GAINS), "--entries", "gains") == (optimum(GAINS), "")
    assert solved(name, saved(file, H=1j * GAINS.T), "--axes", "carrier,bs,user") == (optimum(GAINS**2), "")
    amplitudes = ("--entries", "amplitudes", "--axes", "user,bs,carrier")
    assert solved(name, saved(file, gains=GAINS), *amplitudes) == (optimum(GAINS**2), "")


@pytest.mark.parametrize("name", MODELS)
def test_keywords_say_what_names_and_flags_do(name):
    solve, model = SOLVERS[name], MODELS[name]
    assert called(solve, gains=GAINS, **model) == (optimum(GAINS), "")
    assert called(solve, GAINS.tolist(), entries="gains", **model) == (optimum(GAINS), "")
    assert called(solve, gains=np.array([GAINS] * 2), axes="draw,user,bs,carrier", **model) == (optimum(GAINS), "")
    assert called(solve, GAINS, entries="amplitudes", **model)[0] == optimum(GAINS**2)
    objective, notes = called(solve, GAINS, axes="user,bs,carrier", **model)
    assert objective == optimum(GAINS) and 'entries="amplitudes"' in notes
    with pytest.raises(InputError, match="entries must be one of"):
        solve(GAINS, entries="powers")


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("variables", "gains", "words"),
    [
        ({"G": GAINS}, GAINS, "read as power gains"),
        ({"G": GAINS[..., 0]}, GAINS[..., :1], "read as power gains"),
        ({"H": GAINS[..., 0]}, GAINS[..., :1] ** 2, "read as amplitudes"),
        ({"H": GAINS}, (GAINS**2).sum(axis=2, keepdims=True), "(user, bs, rx)"),
        ({"H": 1j * GAINS}, (GAINS**2).sum(axis=2, keepdims=True), "(user, bs, rx)"),
        ({"G": GAINS[..., :1, None]}, GAINS[..., :1] ** 2, "read as amplitudes"),
        ({"G": cells(GAINS[..., 0])}, GAINS[..., :1] ** 2, "read as amplitudes"),
        ({"gains": cells(GAINS)}, GAINS, ""),
        ({"H": GAINS[..., :1, None], "gains": GAINS}, GAINS[..., :1] ** 2, "gains is not"),
    ],
)
def test_a_guess_is_told(solved, name, variables, gains, words):
    objective, notes = solved(name, saved("links.mat", **variables))
    assert objective == optimum(gains) and words in notes


def test_three_real_axes_given_as_h(command):
    objective, notes = called(sumrate.solve, GAINS, power=10)
    assert objective == optimum(GAINS) and "read as power gains" in notes
    with pytest.raises(InputError, match='entries="gains"'):
        ee.solve(GAINS)
    assert_refused(command("sumrate", "--channels", saved("links.npz", H=GAINS)), "--entries gains")


@pytest.mark.parametrize("name", MODELS)
def test_what_cannot_be_gains_is_refused(command, name):
    assert_refused(command(name, "--channels", saved("db.mat", G=10 * np.log10(GAINS + 1e-9))), "decibels")
    assert_refused(command(name, "--channels", saved("mimo.npz", gains=np.ones((2, 2, 2, 2)))), "amplitudes")
    assert_refused(command(name, "--entries", "gains"), "no --channels")


def test_entries_are_part_of_the_problem(command):
    run = ("sumrate", "--channels", saved("links.npz", G=GAINS), "--checkpoint", "kept", "--checkpoint-every", 0)
    assert command(*run, "--entries", "gains").returncode == 0
    assert_refused(command(*run, "--entries", "amplitudes"), "another problem")


@pytest.mark.parametrize("shape", [(1, 1, 4, 4, 1), (3, 2, 2, 4, 5), (2, 2, 2, 2, 2), (3, 1, 1, 3, 1)])
def test_exact_layouts_whatever_sizes_coincide(shape):
    H = fading(*shape)  # user, bs, rx, tx, carrier
    rt = H.swapaxes(1, 2)[..., None, :]
    expected = H if shape[4] > 1 else H[..., 0]
    for stored, axes in ((rt, "sionna-rt"), (np.array([rt.real, rt.imag]), "sionna-rt"), (rt[None], "sionna-phy")):
        arranged = arrange("H", stored, INTERFERENCE_AXES, axes)
        np.testing.assert_array_equal(arranged.array, expected, strict=True)
        assert not arranged.has_draws and not arranged.notes
    np.testing.assert_array_equal(arrange("H", rt, INTERFERENCE_AXES, "sionna").array, expected)
    assert arrange("H", np.array([rt, rt]), INTERFERENCE_AXES, "sionna-phy").has_draws
    for stored, axes in ((rt[None], "sionna-rt"), (rt[..., 0], "sionna-rt"), (rt, "sionna-phy")):
        with pytest.raises(InputError, match=f"{axes} needs"):
            arrange("H", stored, INTERFERENCE_AXES, axes)


def test_one_sionna_link_in_every_solver(solved, command):
    rt = fading(1, 4, 1, 4, 1, 1)
    capacity = pytest.approx(waterfilled(np.linalg.svd(rt[0, :, 0, :, 0, 0])[1] ** 2), rel=1e-5)
    for solve, model in ((sumrate.solve, {}), (bc.solve, {}), (ee.solve, {"rho": 0, "circuit_power": 1})):
        for H in (rt, (rt.real, rt.imag)):
            assert called(solve, H, axes="sionna-rt", power=10, **model) == (capacity, "")
            objective, notes = called(solve, H, axes="sionna", power=10, **model)
            assert objective == capacity and "is read as" in notes
    for name in ("sumrate", "bc"):
        assert solved(name, saved("pair.npz", H=(rt.real, rt.imag)), "--axes", "sionna-rt") == (capacity, "")
        assert solved(name, saved("cut.mat", H=rt[..., 0, 0]), "--axes", "sionna-rt") == (capacity, "")
    assert "a part missing" in called(sumrate.solve, rt.real, axes="sionna-rt")[1]
    cut_pair = saved("pair.mat", H=np.array([rt.real, rt.imag])[..., 0, 0])
    assert_refused(command("ee", "--channels", cut_pair, "--axes", "sionna-rt"), "part,user")


def test_a_list_leaves_out_axes_of_length_one():
    H = fading(3, 1, 2, 4, 5)
    for stored, axes, expected in [
        (H[:, 0], "user,rx,tx,carrier", H),  # DeepMIMO's
        (np.stack([H[:, 0], 0 * H[:, 0]], axis=-1), "user,rx,tx,carrier,time", H),
        (H[:, 0, 0, :, 0].T, "tx, user", H[:, :, :1, :, 0]),
        (H[..., 0].transpose(3, 1, 2, 0), "tx,bs,rx,user", H[..., 0]),
    ]:
        np.testing.assert_array_equal(arrange("H", stored, INTERFERENCE_AXES, axes).array, expected, strict=True)
    for axes, words in [("user,rx,tx", "has shape"), ("user,user,rx,tx", "twice"), ("users,bs", "mean 'user'")]:
        with pytest.raises(InputError, match=words):
            ee.solve(H[:, 0], axes=axes)
    with pytest.raises(InputError, match="5 carriers"):
        bc.solve(H[:, 0], axes="user,rx,tx,carrier")


def test_another_order_is_told_with_serving_with_equal_counts_and_in_python(solved, command):
    drop = ee.urban_drop(cells=2, users_per_cell=2, rx=2, tx=4, seed=1)
    as_sionna, as_matlab = drop.H.swapaxes(1, 2), ee.urban_drop(cells=3, rx=4, tx=4).H.transpose(2, 3, 0, 1)
    assert 'axes="sionna"' in called(sumrate.solve, as_sionna, max_iter=1)[1]
    assert "--axes sionna" in solved("sumrate", saved("H.npz", H=as_sionna, serving=drop.serving))[1]
    assert "--axes matlab" in solved("sumrate", saved("H.npz", H=as_matlab))[1]
    assert "--axes matlab" in solved("sumrate", saved("H.mat", H=fading(2, 2, 3, 3)), "--tol", 1e-2)[1]
    assert "user,rx,bs,tx,carrier" in check_axis_order("H", as_sionna[..., None], INTERFERENCE_AXES)[0]
    assert_refused(command("ee", "--channels", saved("H.npz", H=as_sionna)), "perhaps --axes sionna")


@pytest.mark.parametrize("seed", range(20))
def test_the_right_order_is_not_doubted(seed):
    for H in (sumrate.symmetric_channels(3, 2, 2, 1.0, seed), hexagonal_drop(2, 1, 4, 8, seed=seed).H):
        assert check_axis_order("H", H, INTERFERENCE_AXES) == []
    assert check_axis_order("gains", sumrate.multicarrier_gains(2, 64, 1.0, seed), ("user", "bs", "carrier")) == []


def test_who_serves_whom(solved):
    drop = ee.urban_drop(cells=3, rx=1, tx=4)
    assert called(ee.solve, drop.H, **drop.options)[1] == ""
    assert "Give `serving`" in called(ee.solve, drop.H[[1, 2, 0]], **drop.options)[1]
    H = fading(2, 3, 1, 2)
    assert "counting from 0" in called(sumrate.solve, H.tolist(), serving=[1, 2], tol=1e-2)[1]
    assert "read as counting from 1" in solved("ee", saved("H.mat", H=H, serving=[1, 2]))[1]
    assert "read as counting" not in solved("ee", saved("H.mat", H=H, serving=[1, 3]))[1]
    w = np.array([[1, 1e-4], [1e-4, 1]])
    assert called(uplink.solve, w, [0, 0])[1] == ""
    assert "users 1, 2" in called(uplink.solve, w[::-1], [0, 0])[1]
    notes = solved("uplink", saved("w.npz", H=w[::-1], phi=[0, 0]))[1]
    assert "users 1, 2" in notes and "power gains" in notes


def test_a_generated_scenario_knows_who_serves_whom(command):
    job = command("sumrate", "--users", 2, "--distance", 0.3, "--max-iter", 1, "--json")
    assert "notes" not in json.loads(job.stdout)["details"]


def test_broadcast_channels_in_the_downlink_order(solved, command):
    downlink = [2 * np.eye(4)[:1], np.eye(4)[1:]]  # on antennas of their own
    capacity = pytest.approx(waterfilled([4.0, 1, 1, 1]), rel=1e-5)
    assert solved("bc", saved("H.mat", H=cells([downlink])), "--axes", "user,rx,tx") == (capacity, "")
    assert called(bc.solve, downlink, axes="user,rx,tx") == (capacity, "")
    assert called(bc.solve, [each.T for each in downlink]) == (capacity, "")
    assert 'axes="user,rx,tx"' in called(bc.solve, fading(3, 2, 4))[1]
    assert "--axes matlab" in solved("bc", saved("H.mat", H=fading(2, 4, 3)))[1]
    assert "amplitudes" in solved("bc", saved("G.npz", G=np.ones((2, 2, 1))))[1]
    assert_refused(command("bc", "--channels", saved("G.npz", gains=GAINS)), "power gains")
    assert_refused(command("bc", "--channels", saved("H.mat", H=cells([downlink, downlink]))), "2 x 2 cells")


def test_conjugating_a_downlink_conjugates_q_and_keeps_the_capacity():
    downlink = fading(3, 2, 4)
    transposed, adjoint = bc.solve(downlink, axes="user,rx,tx"), bc.solve(downlink.conj().swapaxes(1, 2))
    assert transposed.objective == pytest.approx(adjoint.objective, rel=1e-6)
    np.testing.assert_allclose(transposed.Q.conj(), adjoint.Q, atol=1e-4)


@pytest.mark.parametrize(
    ("solve", "channels", "start"),
    [
        (ee.solve, {"H": fading(3, 2, 2, 1, 2), "axes": "draw,user,bs,rx,tx"}, "Q"),
        (sumrate.solve, {"H": fading(2, 2, 2, 2), "axes": "draw,user,tx,carrier"}, "Q"),
        (sumrate.solve, {"gains": abs(fading(2, 2, 2, 2)), "axes": "draw,user,bs,carrier"}, "p"),
    ],
)
def test_a_warm_start_over_draws(solve, channels, start):
    first = solve(**channels, max_iter=3)
    starts = first.solution[start]
    assert solve(**channels, Q0=starts, max_iter=1).history["objective"][0] == pytest.approx(first.objective)
    assert solve(**channels, Q0=starts[0], max_iter=1).history["objective"][0] != pytest.approx(first.objective)
    with pytest.raises(InputError, match="starts for 1 draws"):
        solve(**channels, Q0=starts[:1])


def test_a_rate_over_carriers_is_per_hertz_of_one():
    plain, wide = (sumrate.solve(gains=GAINS, power=10, bandwidth=each) for each in (None, 4e6))
    assert (plain.objective, plain.details["rate_unit"]) == (optimum(GAINS), "nats/s per Hz of one carrier")
    assert (wide.objective / 1e6, wide.details["rate_unit"]) == (optimum(GAINS), "nats/s")


@pytest.mark.parametrize("order", [1, -1])
def test_kept_draws_tell_a_preset_from_a_flag_at_the_default_value(command, order):
    study = ("ee", "--scenario", "urban-micro", "--cells", 1, "--rx", 1, "--tx", 2, "--draws", 2, "--checkpoint", "k")
    first, other = [(), ("--power", 80)][::order]
    assert command(*study, *first).returncode == command(*study, *first).returncode == 0
    assert_refused(command(*study, *other), "another problem")
