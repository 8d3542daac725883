"""The scripts in launch/ against a real Slurm, and the main job under Open MPI."""

import os
import shutil
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from same_run import assert_same_run
from support import ROOT, SMALL, TESTS, json_of, module, need, program, run, started, wait_for

import distspca

SLOW = ("lasso", "--rows", 200, "--cols", 400, "--processors", 2, "--tol", 0, "--checkpoint", "saved", "--out", "run")


@pytest.fixture(scope="module")
def cluster(checkout):
    tools = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare", "nsenter")
    need(os.geteuid() == 0 and all(map(shutil.which, tools)), "root, Slurm, munge and iproute2")
    need(run("unshare", "-n", "-u", "true").returncode == 0, "network namespaces")
    # A socket's path must be short.
    with (
        tempfile.TemporaryDirectory() as folder,
        started("unshare", "-n", "-u", "bash", TESTS / "cluster/slurm.sh", folder) as host,
    ):
        environment = {"SLURM_CONF": f"{folder}/slurm.conf", "DISTSPCA_HOME": str(checkout)}

        def inside(*command, cwd=None):
            return run("nsenter", "-t", host.pid, "-n", "-u", *command, env=environment, cwd=cwd)

        inside.pid = host.pid
        wait_for(Path(folder, "slurmd.pid").exists)
        wait_for(lambda: "idle" in inside("sinfo").stdout)
        yield inside
        inside("scancel", "--signal=KILL", "--full", "--user=root")


def logs(folder):
    return "".join(path.read_text() for path in folder.glob("slurm-*.out"))


def test_the_job_script_runs_one_job_of_nine_ranks(cluster, tmp_path):
    job = cluster("sbatch", "--wait", ROOT / "launch/slurm-job.sh", "lasso", *SMALL, "--out", "run", cwd=tmp_path)
    assert job.returncode == 0, job.stderr + logs(tmp_path)
    result = distspca.load(tmp_path / "run")
    assert (result.environment["ranks"], result.parameters["processors"]) == (9, 8)
    assert "iteration" in logs(tmp_path) and "\x1b" not in logs(tmp_path)


def test_the_array_script_runs_the_tasks_it_is_given(cluster, tmp_path):
    script, sweep = ROOT / "launch/slurm-array.sh", ROOT / "launch/sweep.toml"
    job = cluster("sbatch", "--wait", "--array=0,5", "--ntasks=3", script, sweep, cwd=tmp_path)
    assert job.returncode == 0, job.stderr + logs(tmp_path)
    merged = json_of(run(*module("sweep", sweep, "--merge", "--json"), cwd=tmp_path), 3)
    assert merged["missing"] == [task for task in range(24) if task not in (0, 5)]


def test_the_array_script_runs_an_experiment(cluster, tmp_path):
    script, what = ROOT / "launch/slurm-array.sh", ("reproduce", "framework-fig6", "--draws", 3)
    job = cluster("sbatch", "--wait", "--array=0,2", "--ntasks=1", script, *what, cwd=tmp_path)
    assert job.returncode == 0, job.stderr + logs(tmp_path)
    merged = run(*module("study", *what, "--merge"), cwd=tmp_path)
    assert merged.returncode == 3 and "2 draws" in merged.stdout and "--array=1)" in merged.stderr


def test_plain_srun_is_refused_and_a_serial_run_in_an_allocation_is_not(cluster):
    refused = cluster("srun", "-n", 3, *module("lasso"))
    assert (
        refused.returncode == 2
        and refused.stderr.count("3 separate one-rank jobs") == 1
        and "--mpi=pmi2" in refused.stderr
    )
    assert (
        json_of(cluster("salloc", "--quiet", "-n", 3, *module("lasso", *SMALL, "--json")))["environment"]["ranks"] == 1
    )
    assert cluster("srun", "-n", 2, *module("lasso", *SMALL, "--serial")).stdout.count("in one process") == 2


@pytest.mark.parametrize("how", [(), ("--signal=USR1",)], ids=["scancel", "warning"])
def test_a_cancelled_job_leaves_a_checkpoint_that_resumes(cluster, tmp_path, how):
    script = ROOT / "launch/slurm-job.sh"
    job = cluster("sbatch", "--parsable", "--ntasks=3", script, *SLOW, "--max-iter", 10**9, cwd=tmp_path).stdout.strip()
    wait_for(lambda: "iteration" in logs(tmp_path))
    cluster("scancel", *how, job)
    wait_for(lambda: not cluster("squeue", "--noheader", "--jobs", job).stdout)
    assert_resumes(tmp_path, logs(tmp_path))


def test_a_job_requeued_five_times_ends_as_the_unbroken_run(cluster, checkout, tmp_path):
    # Until its last start the job is slowed down, so that it cannot finish first.
    slowly = " ".join(map(str, program("slow_lasso", 0.05)))
    (tmp_path / "launch").mkdir()
    (tmp_path / "launch/run").write_text(
        f'#!/bin/sh\n[ "$1" = distspca -a "$SLURM_RESTART_COUNT" != 5 ] && shift && set -- {slowly} "$@"\n'
        f'exec {checkout}/launch/run "$@"\n'
    )
    (tmp_path / "launch/run").chmod(0o755)
    solve = ("lasso", *SMALL, "--processors", 2, "--path", 20)
    saving = ("--checkpoint", "saved", "--checkpoint-every", 0.2, "--out", "run")
    file, script = tmp_path / "saved/checkpoint.npz", ROOT / "launch/slurm-job.sh"
    submit = ("env", f"DISTSPCA_HOME={tmp_path}", "sbatch", "--parsable", "--ntasks=3", script, *solve, *saving)
    job = cluster(*submit, cwd=tmp_path).stdout.strip()

    def state():
        return cluster("squeue", "--noheader", "--format=%T", "--jobs", job).stdout.strip()

    def stamp():
        return file.exists() and file.stat().st_mtime_ns

    before = stamp()
    for how in ("warning", "SIGKILL", "SIGTERM", "SIGKILL", "warning"):
        wait_for(lambda before=before: stamp() != before, 30)
        if how == "warning":  # the job requeues itself
            cluster("scancel", "--batch", "--signal=USR1", job)
        else:
            if how == "SIGKILL":
                for pid in processes_in(cluster.pid, "environ", b"PMI_RANK="):
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)
            cluster("scontrol", "requeue", job)
        wait_for(lambda: state() == "PENDING", 30)
        before = stamp()
        # Slurm would wait for two minutes. Too soon, and the node takes the job for revoked, or the old step's daemon
        # removes the new one's socket as it leaves.
        wait_for(lambda: not any(processes_in(cluster.pid, "comm", b"slurmstepd")))
        cluster("scontrol", "update", f"JobId={job}", "StartTime=now+1")
    wait_for(lambda: not state())
    record = cluster("scontrol", "show", "job", job).stdout
    assert "JobState=COMPLETED" in record and "Restarts=5" in record, record + logs(tmp_path)
    assert logs(tmp_path).count("Resuming") == 5 and logs(tmp_path).count("Requeueing") == 2
    assert run(*module(*solve, "--out", "unbroken"), cwd=tmp_path).returncode == 0
    assert_same_run(tmp_path / "unbroken", tmp_path / "run")


def processes_in(host, entry, mark):
    """Slurm's steps leave their daemon's process tree, but stay in the namespaces that this test made."""
    own = os.readlink(f"/proc/{host}/ns/mnt")
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if os.readlink(process / "ns/mnt") == own and mark in (process / entry).read_bytes():
                yield int(process.name)


def test_a_sweep_of_5000_tasks_submits_and_names_what_is_missing(cluster, tmp_path):
    (tmp_path / "big.toml").write_text(
        f'command = "lasso"\nfixed = {{rows = 9, cols = 9}}\nvary.seed = {[*range(5000)]}'
    )
    array = run(*module("sweep", "big.toml", "--array"), cwd=tmp_path).stdout.strip()

    def submit(array):
        script = ROOT / "launch/slurm-array.sh"
        return cluster(
            "sbatch", "--parsable", "--hold", "--ntasks=1", f"--array={array}", script, "big.toml", cwd=tmp_path
        )

    assert submit("0-4999").returncode != 0
    job = submit(array).stdout.strip()
    cluster("scontrol", "release", f"{job}_998")
    wait_for(lambda: logs(tmp_path).count("converged") == 5)
    cluster("scancel", job)
    merged = json_of(run(*module("sweep", "big.toml", "--merge", "--json"), cwd=tmp_path), 3)
    assert merged["missing"] == [*range(4990), *range(4995, 5000)] and merged["array"] == "0-997,999"
    again = submit(merged["array"])
    assert again.returncode == 0
    cluster("scancel", again.stdout.strip())


def assert_resumes(folder, log):
    assert (folder / "saved/checkpoint.npz").exists() and (folder / "run").exists(), log
    stopped = distspca.load(folder / "run")
    assert stopped.status == "interrupted"
    resumed = run(*module(*SLOW, "--max-iter", stopped.iterations + 5), cwd=folder)
    assert f"after {stopped.iterations} iterations." in resumed.stderr
    assert distspca.load(folder / "run").iterations == stopped.iterations + 5


def test_the_pbs_script_starts_a_rank_for_each_line_of_the_node_file(checkout, tmp_path):
    (tmp_path / "nodes").write_text("localhost\n" * 3)
    environment = {"PBS_O_WORKDIR": tmp_path, "PBS_NODEFILE": tmp_path / "nodes", "DISTSPCA_HOME": checkout}
    environment = {name: str(value) for name, value in environment.items()} | {
        "ARGS": "lasso --rows 20 --cols 40 --json"
    }
    assert json_of(run(ROOT / "launch/pbs-job.sh", env=environment))["environment"]["ranks"] == 3


@pytest.fixture
def open_mpi():
    libraries = sorted(Path("/usr/lib").glob("*/libmpi.so.40"))
    need(shutil.which("mpirun.openmpi") and libraries, "Open MPI")
    launcher = ("mpirun.openmpi", "--oversubscribe", "--allow-run-as-root", "--mca", "btl", "self,vader", "-n")
    return launcher, {"MPI4PY_LIBMPI": str(libraries[0])}


def test_open_mpi_gives_the_same_counts(open_mpi):
    launcher, library = open_mpi
    theirs = json_of(run(*launcher, 9, *module("lasso", "--json"), env=library))
    alone = json_of(run(*module("lasso", "--json")))
    assert "Open MPI" in theirs["environment"]["versions"]["mpi"]
    assert (theirs["traffic"], theirs["objective"]) == (alone["traffic"], alone["objective"])


def test_open_mpi_forwards_the_warning(open_mpi, tmp_path):
    launcher, library = open_mpi
    with started(*launcher, 3, *module(*SLOW, "--max-iter", 10**9), env=library, cwd=tmp_path) as job:
        wait_for(lambda: job.stderr.readline().startswith("iteration"))
        job.send_signal(signal.SIGUSR1)
        assert_resumes(tmp_path, job.communicate(timeout=30)[1])


def test_the_wrong_mpirun_is_refused(open_mpi):
    job = run(*open_mpi[0], 3, *module("lasso"))
    assert job.returncode == 2 and job.stderr.count("distspca lasso: error:") == 1 and "Use the mpirun" in job.stderr
