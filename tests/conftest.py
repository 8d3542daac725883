import shutil
import subprocess

import pytest
from hypothesis import settings

pytest_plugins = ["mpi_plugin"]
pytest.register_assert_rewrite("same_run", "support")
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers(config):
    """Two for the whole suite. Under a launcher, or for chosen files, the tests stay in this process."""
    from distspca.net.runtime.launcher import detect_launch

    return 0 if detect_launch() is not None or config.option.file_or_dir else 2


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """`distspca ...` in this process, in an empty folder."""
    from distspca.__main__ import main

    monkeypatch.chdir(tmp_path)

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
