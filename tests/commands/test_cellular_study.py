"""Channel layouts, scenarios and draws, as `ee` and `sumrate` take them from a user."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.io import loadmat, savemat
from support import json_of, module, run

import distspca
from distspca import InputError, ee, sumrate
from distspca.core.axes import INTERFERENCE_AXES, arrange
from distspca.mimo.model.axis_order import check_axis_order
from distspca.mimo.model.scenarios import hexagonal_drop

TINY = ("--cells", 2, "--rx", 1, "--tx", 2, "--quiet")
SERVING = [0, 0, 1, 1]


def batch(draws=3):
    """(draws, 4 users, 2 base stations, 1, 3)"""
    return np.array([hexagonal_drop(2, 2, 1, 3, seed=seed).H for seed in range(draws)])


@pytest.mark.parametrize(
    ("scenario", "at_1km", "slope", "sigma"), [("urban-macro", 128.1, 37.6, 8), ("urban-micro", 140.7, 36.7, 10)]
)
def test_urban_path_loss_and_shadowing(scenario, at_1km, slope, sigma):
    def shadows(drop):
        lengths = np.linalg.norm(drop.user_positions[:, None] - drop.bs_positions, axis=-1)
        return -10 * np.log10((abs(drop.H) ** 2).mean(axis=(2, 3))) - at_1km - slope * np.log10(lengths / 1e3)

    alone = shadows(ee.urban_drop(scenario, cells=1, users_per_cell=2000))  # nobody is dropped again for a rival
    assert abs(alone.mean()) < 0.7 and alone.std() == pytest.approx(sigma, rel=0.06)
    drop = ee.urban_drop(scenario, cells=7, users_per_cell=10, rx=16, tx=64)
    assert ((abs(drop.H) ** 2).sum(axis=(2, 3)).argmax(axis=1) == drop.serving).mean() > 0.95


def test_a_flag_overrides_the_preset_even_at_the_default_value(command):
    shown = json_of(command("ee", "--scenario", "urban-macro", *TINY, "--power", 80, "--json"))["parameters"]
    assert (shown["power"], shown["circuit_power"], shown["rho"]) == (80, 130, 4.7)
    assert 10 * np.log10(shown["noise"] * 1e3) == pytest.approx(-95)


def test_sionna_layouts():
    H = 1j * np.random.default_rng(0).normal(size=(2, 6, 3, 4, 5, 7))  # draw, user, bs, rx, tx, carrier
    phy = np.stack([H.swapaxes(2, 3), 0 * H.swapaxes(2, 3)], axis=5)
    layouts = [(phy, H), (phy[0], H[0]), (phy[:1], H[0]), (phy[..., 0, 0], H[..., 0]), (phy[..., :1], H[..., 0])]
    for stored, expected in layouts:
        arranged = arrange("H", stored, INTERFERENCE_AXES, "sionna")
        np.testing.assert_array_equal(arranged.array, expected)
        assert arranged.has_draws == (len(expected) == 2) and len(arranged.notes) == 1


@pytest.mark.parametrize("seed", range(5))
def test_another_order_is_refused_and_the_right_one_never(seed):
    H = ee.urban_drop(cells=3, users_per_cell=2, rx=2, tx=4, seed=seed).H
    assert check_axis_order("H", H, INTERFERENCE_AXES) == []
    for name, stored in {"sionna": H.transpose(0, 2, 1, 3), "matlab": H.transpose(2, 3, 0, 1)}.items():
        with pytest.raises(InputError, match=f"perhaps --axes {name}"):
            check_axis_order("H", stored, INTERFERENCE_AXES)
    assert len(check_axis_order("H", np.random.default_rng(seed).normal(size=(4, 2, 4, 4)), INTERFERENCE_AXES)) == 1


def test_serving_counts_as_its_source_does(command):
    H, serving = batch(1)[0], np.array([1, 0, 1, 1])
    expected = ee.solve(H, serving=serving).objective
    np.savez("H.npz", H=H, serving=serving)
    savemat("H.mat", {"H": H, "serving": serving + 1.0})
    np.save("H.npy", H)
    for source in (["H.npz"], ["H.mat", "--out", "run", "--mat"], ["H.npy", "--serving", "2,1,2,2"]):
        shown = json_of(command("ee", "--json", "--channels", *source))
        assert shown["objective"] == pytest.approx(expected, rel=1e-12)
    assert loadmat("run/solution.mat")["serving"].ravel().tolist() == [2, 1, 2, 2]
    assert command("ee", "--channels", "H.npy").stderr.count("served by its strongest") == 1
    with pytest.warns(UserWarning, match="strongest"):
        sumrate.solve(H)
    wrong = command("ee", "--channels", "H.npy", "--serving", "1,0,1,2")
    assert wrong.returncode == 2 and "user 2 the base station 0" in wrong.stderr


@pytest.mark.parametrize("problem", [ee, sumrate])
def test_draws_are_the_single_runs_and_their_statistics(problem, tmp_path):
    H, serving = batch(), [SERVING, [0, 1, 1, 1], SERVING]
    singles = [problem.solve(each, serving=row, flow="per-bs") for each, row in zip(H, serving)]
    distspca.save(
        problem.solve(np.moveaxis(H, 0, 2), axes="user,bs,draw,rx,tx", serving=serving, flow="per-bs"), tmp_path
    )
    study, objectives = distspca.load(tmp_path), [each.objective for each in singles]
    interval = stats.t.interval(0.95, 2, np.mean(objectives), stats.sem(objectives))
    means = study.details["draws"]["means"]["objective"]
    assert (study.objective, means["low"], means["high"]) == pytest.approx((np.mean(objectives), *interval))
    assert study.iterations == sum(each.iterations for each in singles)
    for count in ("messages", "bytes", "rounds"):
        assert (
            study.traffic.total[count] == study.history[count][-1] == sum(each.traffic.total[count] for each in singles)
        )
    np.testing.assert_allclose(study.V @ study.V.conj().swapaxes(-1, -2), [each.Q for each in singles], atol=1e-6)


def test_an_infeasible_draw_is_named_and_not_averaged(command):
    H = np.array([ee.hexagonal_channels(2, 2, 2, seed=seed) for seed in range(3)])
    H[1] *= 1e-3
    np.save("H.npy", H)
    job = command("ee", "--channels", "H.npy", "--axes", "draw,user,bs,rx,tx", "--min-rate", 0.5, "--json")
    shown = json_of(job, 3)
    assert shown["status"] == "infeasible" and shown["details"]["draws"]["not_converged"] == {"infeasible": [2]}
    assert shown["objective"] == pytest.approx(np.mean([ee.solve(H[n], min_rate=0.5).objective for n in (0, 2)]))
    assert "infeasible in draw 2" in job.stderr


def test_finished_draws_are_not_solved_again(command):
    study = ("sumrate", *TINY, "--json", "--checkpoint", "kept")
    json_of(command(*study, "--draws", 2, "--out", "run"))
    assert Path("run/cdf.pdf").exists() and len(Path("run/draws.csv").read_text().splitlines()) == 3
    first = Path("kept/draw-0001/result.json").read_text()
    resumed, whole = json_of(command(*study, "--draws", 3)), json_of(command("sumrate", *TINY, "--json", "--draws", 3))
    assert Path("kept/draw-0001/result.json").read_text() == first  # its timings would differ
    assert (resumed["details"], resumed["traffic"]) == (whole["details"], whole["traffic"])
    assert (
        distspca.load("kept/draw-0003").objective
        == json_of(command("sumrate", *TINY, "--json", "--seed", 2))["objective"]
    )
    other = command(*study, "--draws", 3, "--power", 5)
    assert other.returncode == 2 and "another problem" in other.stderr


def test_draws_over_mpi(command, tmp_path):
    flags = (*TINY, "--users-per-cell", 2, "--draws", 2, "--flow", "per-bs", "--json")
    spread = json_of(run(*module("ee", *flags, "--checkpoint", "kept"), ranks=3, cwd=tmp_path))
    alone = json_of(command("ee", *flags))
    assert (spread["objective"], spread["traffic"]) == (alone["objective"], alone["traffic"])


def test_a_comparison_over_draws_and_its_report(command):
    job = command(
        "compare", "ee", *TINY[:-1], "--draws", 2, "--flows", "cran,per-bs", "--bits", "64,8", "--out", "runs", "--json"
    )
    assert not json_of(job).get("skipped") and Path("runs/cran_8_bits").exists()
    assert Path("runs/objective-bytes.png").exists()
    assert command("report", "runs/per-bs_8_bits").returncode == 0
    assert {"cdf.pdf", "objective-bytes.pdf", "1-per-bs_8_bits-map.pdf"} <= {
        each.name for each in Path("report-files").iterdir()
    }


def test_a_method_that_refuses_few_bits_is_skipped(command):
    job = command("compare", "sumrate", "--users", 2, "--rx", 1, "--tx", 1, "--bits", "64,8", "--json")
    assert list(json_of(job)["skipped"]) == ["mdp per-bs 8 bits"]
