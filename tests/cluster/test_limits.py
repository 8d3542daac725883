import resource
import sys

import numpy as np
import pytest
from support import SMALL, assert_refused, json_of, module, regression, run

from distspca.core import cgroups, memory
from distspca.errors import InputError
from distspca.net.runtime.launcher import world_of

TOO_LARGE = [
    "lasso --rows 20000 --cols 40000",
    "lasso --rows 1 --cols 10000000 --processors 10000000",
    "lasso --rows 10 --cols 20000 --processors 20000 --topology mesh",
    "basis_pursuit --rows 20000 --cols 40000",
    "ee --cells 1 --tx 100000",
    "ee --draws 1000000",
    "bc --tx 100000",
    "bc --users 1000000 --tx 1 --rx 1",
    "sumrate --users 1 --rx 100000",
    "sumrate --users 100000",
    "sumrate --carriers 10000000",
    "sumrate --users 1 --carriers 30000000",
    "uplink --users 2800 --antennas 1 --flow per-bs",
]


def test_what_cannot_fit_under_a_cap_is_refused():
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9))

    script = "import sys; from distspca.__main__ import main; print(*(main(each.split()) for each in sys.argv[1:]))"
    job = run(sys.executable, "-c", script, *TOO_LARGE, preexec_fn=cap, limit=30)
    assert job.stdout.split() == ["2"] * len(TOO_LARGE), job.stderr
    assert job.stderr.count("(ulimit -v) leaves") == len(TOO_LARGE)


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """A job's group of 100 MiB and 1.5 CPUs, with this process in an unlimited group below it."""

    def make(version):
        (task := tmp_path / "mount/job/task").mkdir(parents=True)
        if version == 2:
            own, kind = "0::/slurm/job/task", "cgroup2 cgroup2 rw"
            files = {"memory.max": (100 << 20, "max"), "cpu.max": ("150000 100000", "max 100000")}
        else:
            own, kind = "4:cpu,memory:/slurm/job/task\n0::/", "cgroup cgroup rw,cpu,memory"
            files = {"memory.limit_in_bytes": (100 << 20, 2**63 - 4096), "cpu.cfs_quota_us": (150000, -1)}
            files["cpu.cfs_period_us"] = (100000, 100000)
        (tmp_path / "cgroup").write_text(own + "\n")
        (tmp_path / "mountinfo").write_text(f"30 25 0:26 /slurm {tmp_path}/mount rw shared:4 - {kind}\n")
        for name, values in files.items():
            for folder, value in zip((task.parent, task), values):
                (folder / name).write_text(f"{value}\n")
        monkeypatch.setattr(cgroups, "PROC", tmp_path)
        memory._pools.cache_clear()

    yield make
    memory._pools.cache_clear()


@pytest.mark.parametrize("version", [1, 2])
def test_a_control_groups_limits_are_the_jobs(version, groups, command):
    groups(version)
    assert_refused(command("lasso", "--cols", 8000), "(cgroup) is 100 MiB")
    assert command("lasso", *SMALL).returncode == 0
    assert list(cgroups.cpu_limits().values()) == [1.5]


@pytest.mark.mpi
def test_the_ranks_of_a_machine_add_up(comm, monkeypatch):
    monkeypatch.setattr(memory, "_pools", lambda: {7: 100 << 20})
    memory.fits_together(world_of(comm), "it", (90 << 20) / comm.size)
    with pytest.raises(InputError, match=f"110 MiB for the {comm.size} ranks"):
        memory.fits_together(world_of(comm), "it", (110 << 20) / comm.size)


def test_kernels_run_without_compilation(tmp_path, command):
    from scipy import sparse

    A, b, _ = regression(is_complex=True)
    sparse.save_npz(tmp_path / "A.npz", sparse.csc_array(A * (abs(A) > 1)))
    np.save(tmp_path / "b.npy", b)
    np.save(tmp_path / "A.npy", A)
    for data in (("--matrix", name, "--target", "b.npy") for name in ("A.npy", "A.npz")):
        job = run(*module("lasso", *data, "--method", "block", "--json"), env={"NUMBA_DISABLE_JIT": "1"})
        assert json_of(job)["objective"] == pytest.approx(json_of(command("lasso", *data, "--json"))["objective"], 1e-5)


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    (tmp_path / "double.py").write_text(
        "from distspca.net.kernels.compiling import kernel\n@kernel\ndef double(x): return 2 * x\nprint(double(21))"
    )
    job = run(sys.executable, "-B", tmp_path / "double.py", env={"NUMBA_CACHE_DIR": str(tmp_path)}, preexec_fn=no_room)
    assert job.stdout == "42\n", job.stderr
