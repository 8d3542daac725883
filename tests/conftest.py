import gc
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

pytest_plugins = ["mpi_plugin"]
pytest.register_assert_rewrite("same_run", "support")
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")

# The order in which files go to the workers: the long ones first, so that no worker ends long after the other.
# "" stands for any other file.
FILE_ORDER = ("tests/cluster/test_schedulers", "tests/test_mpi_session", "tests/pairs/", "tests/cluster/", "")
LAST_FILES = "tests/io/"  # short ones, to fill the end

# Or each of some hundred child processes would compile every module that has changed since the installation.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def pytest_xdist_auto_num_workers(config):
    """Two for the whole suite. Under a launcher, or for chosen files, the tests stay in this process."""
    from distspca.net.runtime.launcher import detect_launch

    return 0 if detect_launch() is not None or config.option.file_or_dir else 2


def pytest_xdist_setupnodes(specs):
    """Give workers that have one core each one BLAS thread each, unless the user has chosen a number.

    Every BLAS reads this variable last. Idle threads spin, and would take a quarter of the suite's time.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores < 2 * len(specs):
        os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_modifyitems(config, items):
    def place(item):
        return item.nodeid.startswith(LAST_FILES), [*map(item.nodeid.startswith, FILE_ORDER)].index(True)

    if hasattr(config, "workerinput"):
        items.sort(key=place)


def pytest_collection_finish():
    """Spare the garbage collector the libraries and the collected tests, which stay to the end."""
    gc.freeze()


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """`distspca ...` in this process, in an empty folder."""
    from distspca.__main__ import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", lambda _: None)  # no test cuts the power, and waiting for the disk is slow

    def call(*arguments):
        capsys.readouterr()
        status = main(list(map(str, arguments)))
        return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())

    return call


@pytest.fixture
def comm():
    """For tests with the `mpi` mark, which every rank runs."""
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """What the scripts take for the checkout: its launch/run uses this environment instead of making one."""
    from support import BIN, ROOT

    folder = tmp_path_factory.mktemp("checkout")
    (folder / "launch").mkdir()
    (folder / "launch/run").write_text(f'#!/bin/sh\nexport VIRTUAL_ENV="{BIN.parent}" PATH="{BIN}:$PATH"\nexec "$@"\n')
    (folder / "launch/run").chmod(0o755)
    shutil.copy(ROOT / "launch/slurm-job.sh", folder / "launch")
    return folder


@pytest.fixture
def open_mpi():
    """Open MPI's launcher, up to its number of ranks, and the environment in which mpi4py loads its library."""
    from support import need

    libraries = sorted(Path("/usr/lib").glob("*/libmpi.so.40"))
    need(shutil.which("mpirun.openmpi") and libraries, "Open MPI")
    launcher = ("mpirun.openmpi", "--oversubscribe", "--allow-run-as-root", "--mca", "btl", "self,vader", "-n")
    return launcher, {"MPI4PY_LIBMPI": str(libraries[0])}
