"""Each rank has a working folder of its own, as on hosts with no shared disk."""

import socket

import numpy as np
import pytest
from support import MPIRUN, assert_refused, json_of, lasso_gap, module, regression, run

import distspca
from distspca import bc, sumrate

A, B, MU = regression()
BLOCKS = ("lasso", "--blocks", "block*.npy", "--target", "b.npy", "--mu", MU, "--json")


def on_hosts(folder, disks, *arguments):
    words = []
    for rank, disk in enumerate(disks):
        (home := folder / f"host{rank}").mkdir(exist_ok=True)
        for name, array in disk.items():
            np.save(home / name, array)
        words += [":", "-n", 1, "-wdir", home, *module(*arguments)]
    return run(MPIRUN, *words[1:], limit=60)


def test_each_host_has_only_its_own_block(tmp_path):
    disks = [{"block1": A[:, :30], "b": B}, {"block2": A[:, 30:]}, {}]
    saving = (*BLOCKS, "--checkpoint", "saved")
    cut = on_hosts(tmp_path, disks, *saving, "--checkpoint-every", 0, "--max-iter", 5)
    assert json_of(cut, 3)["parameters"]["cols"] == 70
    job = on_hosts(tmp_path, disks, *saving, "--out", "run")
    assert job.returncode == 0 and "Resuming" in job.stderr, job.stderr
    assert lasso_gap(A, B, MU, distspca.load(tmp_path / "host2/run").x) < 1e-5


@pytest.mark.parametrize(
    ("disks", "words"),
    [
        ([{"block2": A[:, :30], "b": B}, {"block1": A[:, 30:]}], ["block1.npy is needed by rank 0", "only rank 1"]),
        ([{"block": A[:, :35], "b": B}, {"block": A[:, 35:]}], ["block.npy is not the same", "rank 0", "rank 1"]),
    ],
)
def test_blocks_that_would_be_dropped_are_refused(disks, words, tmp_path):
    assert_refused(on_hosts(tmp_path, disks, *BLOCKS, "--topology", "mesh"), socket.gethostname(), *words)


def changed(array):
    """In one entry, which in a large file no sample is likely to meet."""
    other = array.copy()
    other.flat[array.size // 3 + 1] *= 2
    return other


WIDE, H = regression(30, 3000)[0], bc.random_channels(3)
MATRIX = ("--matrix", "it.npy", "--target", "b.npy")


@pytest.mark.parametrize(
    ("first", "second", "arguments"),
    [
        (A, np.hstack([A, A]), ("basis_pursuit", *MATRIX)),
        (WIDE, changed(WIDE), ("lasso", *MATRIX, "--topology", "mesh")),
        (H, changed(H), ("bc", "--channels", "it.npy")),
        (np.ones(4), changed(np.ones(4)), ("sumrate", "--users", 2, "--carriers", 4, "--mask", "it.npy")),
    ],
    ids=["shape", "one entry", "channels", "mask"],
)
def test_copies_that_differ_are_refused(first, second, arguments, tmp_path):
    disks = [{"it": first, "b": B}, {"it": second}, *[{}] * (arguments[0] == "basis_pursuit")]
    assert_refused(on_hosts(tmp_path, disks, *arguments), "it.npy is not the same", f"rank 1 on {socket.gethostname()}")


def test_equal_copies_are_one_file(tmp_path):
    channels = sumrate.symmetric_channels(2, 2, 2)
    report = json_of(on_hosts(tmp_path, [{"H": channels}] * 2, "sumrate", "--channels", "H.npy", "--json"))
    assert report["objective"] == pytest.approx(sumrate.solve(channels).objective)
