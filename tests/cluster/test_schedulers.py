"""The scripts in launch/ against a real Slurm, and the main job under Open MPI."""

import os
import pty
import re
import shlex
import shutil
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from cluster.slurm_jobs import state_of, status_at_end
from same_run import assert_same_but_for_rounding, assert_same_run
from support import BIN, ROOT, SMALL, TESTS, json_of, module, need, program, run, started, wait_for

import distspca

SLOW = ("lasso", "--rows", 200, "--cols", 400, "--processors", 2, "--tol", 0, "--checkpoint", "saved", "--out", "run")


@contextmanager
def new_cluster(checkout):
    """Start a one-node Slurm, and yield a function that runs a command on its host."""
    # A socket's path must be short.
    with (
        tempfile.TemporaryDirectory() as folder,
        started("unshare", "-n", "-u", "bash", TESTS / "cluster/slurm.sh", folder) as host,
    ):
        environment = {"SLURM_CONF": f"{folder}/slurm.conf", "DISTSPCA_HOME": str(checkout)}

        def inside(*command, **options):
            return run("nsenter", "-t", host.pid, "-n", "-u", *command, env=environment, **options)

        inside.pid = host.pid
        wait_for(Path(folder, "slurmd.pid").exists)
        wait_for(lambda: "idle" in inside("sinfo").stdout)
        try:
            yield inside
        finally:
            inside("scancel", "--signal=KILL", "--full", "--user=root")


@pytest.fixture(scope="module")
def meanwhile(request, checkout, tmp_path_factory):
    """Start the scenarios that mostly wait for Slurm, each on its own cluster, beside this file's other tests.

    Yields a future of each one's folder, by the name of its test. Only those of the selected tests run.
    """
    tools = ("slurmctld", "slurmd", "sbatch", "munged", "ip", "unshare", "nsenter")
    need(os.geteuid() == 0 and all(map(shutil.which, tools)), "root, Slurm, munge and iproute2")
    need(run("unshare", "-n", "-u", "true").returncode == 0, "network namespaces")

    def play(scenario, folder):
        write_slow_checkout(folder, checkout)
        with new_cluster(folder) as cluster:
            scenario(cluster, folder)
        return folder

    selected = [item for item in request.session.items if hasattr(getattr(item, "function", None), "scenario")]
    with ThreadPoolExecutor() as threads:
        yield {
            item.name: threads.submit(play, item.function.scenario, tmp_path_factory.mktemp("scenario"))
            for item in selected
        }


def after(scenario):
    """Mark a test as the end of `scenario(cluster, folder)`, which `meanwhile` starts early."""

    def mark(test):
        test.scenario = scenario
        return test

    return mark


@pytest.fixture
def played(request, meanwhile):
    """The folder of this test's scenario, once that has ended. A failure in the scenario is raised here."""
    return meanwhile[request.node.name].result()


@pytest.fixture(scope="module")
def cluster(checkout, meanwhile):
    with new_cluster(checkout) as inside:
        yield inside


def write_slow_checkout(folder, checkout):
    """Make `folder` a checkout whose lasso sleeps in every update, until a job's fifth restart.

    A job then cannot finish before it is interrupted, and leaves the cores to others.
    """
    slowly = " ".join(map(str, program("slow_lasso", 0.05)))
    (folder / "launch").mkdir()
    (folder / "launch/run").write_text(
        f'#!/bin/sh\n[ "$1" = distspca -a "$SLURM_RESTART_COUNT" != 5 ] && shift && set -- {slowly} "$@"\n'
        f'exec {checkout}/launch/run "$@"\n'
    )
    (folder / "launch/run").chmod(0o755)


def logs(folder):
    return "".join(path.read_text() for path in folder.glob("slurm-*.out"))


def status_of(cluster, *arguments, cwd):
    """Submit a job, wait for it, and return its exit status."""
    own = ("env", "DISTSPCA_HOME=", "DISTSPCA_VENV=") if (cwd / "launch").exists() else ()
    return status_at_end(cluster, cluster(*own, "sbatch", "--parsable", *arguments, cwd=cwd))


def kill_ranks(cluster):
    for pid in processes_in(cluster.pid, "environ", b"PMI_RANK="):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


def restart_soon(cluster, job):
    # Slurm would wait for two minutes. Too soon, and the node takes the job for revoked, or the old step's daemon
    # removes the new one's socket as it leaves.
    wait_for(lambda: not any(processes_in(cluster.pid, "comm", b"slurmstepd")))
    cluster("scontrol", "update", f"JobId={job}", "StartTime=now+1")


@pytest.fixture
def installed(tmp_path):
    """A checkout with the real launch/, whose environment has this one's commands and a pip that does nothing."""
    shutil.copytree(ROOT / "launch", tmp_path / "launch")
    (tmp_path / "pyproject.toml").touch()
    (commands := tmp_path / ".venv/bin").mkdir(parents=True)
    for name in ("python", "pip"):
        (commands / name).symlink_to(shutil.which("true"))
    for name in ("distspca", "mpirun"):
        (commands / name).write_text(f'#!/bin/sh\nPATH="{BIN}:$PATH" PYTHONPATH="{ROOT}" exec {name} "$@"\n')
        (commands / name).chmod(0o755)
    return tmp_path


def test_the_job_script_runs_one_job_of_nine_ranks(cluster, tmp_path):
    status = status_of(cluster, ROOT / "launch/slurm-job.sh", "lasso", *SMALL, "--out", "run", cwd=tmp_path)
    assert status == 0, logs(tmp_path)
    result = distspca.load(tmp_path / "run")
    assert (result.environment["ranks"], result.parameters["processors"]) == (9, 8)
    assert "iteration" in logs(tmp_path) and "\x1b" not in logs(tmp_path)


def test_the_array_script_runs_the_tasks_it_is_given(cluster, command, tmp_path):
    script, sweep = ROOT / "launch/slurm-array.sh", ROOT / "launch/sweep.toml"
    assert status_of(cluster, "--array=0,5", "--ntasks=2", script, sweep, cwd=tmp_path) == 0, logs(tmp_path)
    merged = json_of(command("sweep", sweep, "--merge", "--json"), 3)
    assert merged["missing"] == [task for task in range(24) if task not in (0, 5)]


def test_the_array_script_runs_an_experiment(cluster, command, tmp_path):
    script, what = ROOT / "launch/slurm-array.sh", ("reproduce", "framework-fig6", "--draws", 3)
    assert status_of(cluster, "--array=0,2", "--ntasks=1", script, *what, cwd=tmp_path) == 0, logs(tmp_path)
    merged = command("study", *what, "--merge")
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
def test_a_cancelled_job_leaves_a_checkpoint_that_resumes(cluster, command, tmp_path, how):
    script = ROOT / "launch/slurm-job.sh"
    job = cluster("sbatch", "--parsable", "--ntasks=2", script, *SLOW, "--max-iter", 10**9, cwd=tmp_path).stdout.strip()
    wait_for(lambda: "iteration" in logs(tmp_path))
    cluster("scancel", *how, job)
    wait_for(lambda: not state_of(cluster, job))
    assert_resumes(command, tmp_path, logs(tmp_path))


@pytest.mark.parametrize("script", ["slurm-job.sh", "slurm-array.sh"])
def test_the_scripts_settings_reach_the_ranks_under_export_none(cluster, installed, script):
    """Ranks without DISTSPCA_MPI=site would find the environment out of date, and install MPICH."""
    script = installed / "launch" / script
    script.write_text(script.read_text().replace("# To use the site's MPI:", "export DISTSPCA_MPI=site #"))
    (installed / "one.toml").write_text('command = "lasso"\nfixed = {rows = 9, cols = 9}\nvary.seed = [0]')
    words = (script, "lasso", *SMALL) if "job" in script.name else ("--array=0", script, "one.toml")
    status = status_of(cluster, "--export=NONE", "--ntasks=2", *words, cwd=installed)
    assert status == 0 and "converged" in logs(installed), logs(installed)
    assert re.findall(r"installing (\S+)", logs(installed)) == ["distspca"]


def test_the_ranks_get_the_cpus_that_the_job_asked_for(cluster, installed):
    submit = ("--ntasks=2", "--cpus-per-task=3", "--export=ALL,SLURM_DEBUG=1", "launch/slurm-job.sh", "--version")
    assert status_of(cluster, *submit, cwd=installed) == 0
    assert re.search(r"srun: cpus-per-task +: 3", logs(installed)), logs(installed)  # srun lists its options


@pytest.mark.parametrize("pmi", ["none", "pmi2"])
def test_an_interactive_shell_runs_a_command_alone_and_a_launcher_on_all_tasks(cluster, installed, pmi):
    solve = shlex.join(map(str, ["distspca", "lasso", *SMALL, "--out"]))
    lines = [
        f"launch/run {solve} typed",
        f"launch/run timeout 60 {solve} wrapped",
        f"launch/run mpirun -n 3 {solve} mpirun",
        f"launch/run srun --mpi=pmi2 -n 3 timeout 60 {solve} srun",
    ]
    (installed / "keys").write_text("".join(f"{line} </dev/null >>log 2>&1\n" for line in lines) + "exit\n")
    # Only an interactive shell reads that file, and only task 0 has a terminal.
    shell = ("srun", "-n", 3, f"--mpi={pmi}", "--pty", "bash", "--rcfile", "keys")
    keyboard, terminal = pty.openpty()
    with open(keyboard), open(terminal) as screen:
        cluster("env", "DISTSPCA_VENV=", *shell, stdin=screen, stdout=screen, cwd=installed, limit=60)
    ranks = {
        path.parent.name: distspca.load(path.parent).environment["ranks"] for path in installed.glob("*/result.json")
    }
    assert ranks == {"typed": 1, "wrapped": 1, "mpirun": 3, "srun": 3}, (installed / "log").read_text()


def test_an_empty_array_ends_well_and_a_forgotten_one_is_named(cluster, command, tmp_path):
    (tmp_path / "two.toml").write_text('command = "lasso"\nfixed = {rows = 9, cols = 9}\nvary.seed = [0, 1]')
    submit = ("--ntasks=1", "--array=", ROOT / "launch/slurm-array.sh", "two.toml")
    assert status_of(cluster, *submit, cwd=tmp_path) == 2 and "submit with --array=0,1" in logs(tmp_path)
    assert command("sweep", "two.toml").returncode == 0
    assert status_of(cluster, *submit, cwd=tmp_path) == 0 and "Every task is finished" in logs(tmp_path)


def processes_in(host, entry, mark):
    """Slurm's steps leave their daemon's process tree, but stay in the namespaces that this test made."""
    own = os.readlink(f"/proc/{host}/ns/mnt")
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if os.readlink(process / "ns/mnt") == own and mark in (process / entry).read_bytes():
                yield int(process.name)


def test_a_sweep_of_5000_tasks_submits_and_names_what_is_missing(cluster, command, tmp_path):
    (tmp_path / "big.toml").write_text(
        f'command = "lasso"\nfixed = {{rows = 9, cols = 9}}\nvary.seed = {[*range(5000)]}'
    )
    array = command("sweep", "big.toml", "--array").stdout.strip()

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
    merged = json_of(command("sweep", "big.toml", "--merge", "--json"), 3)
    assert merged["missing"] == [*range(4990), *range(4995, 5000)] and merged["array"] == "0-997,999"
    again = submit(merged["array"])
    assert again.returncode == 0
    cluster("scancel", again.stdout.strip())


def assert_resumes(command, folder, log):
    assert (folder / "saved/checkpoint.npz").exists() and (folder / "run").exists(), log
    stopped = distspca.load(folder / "run")
    assert stopped.status == "interrupted"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        resumed = command(*SLOW, "--max-iter", stopped.iterations + 5)
    assert f"after {stopped.iterations} iterations." in resumed.stderr
    assert distspca.load(folder / "run").iterations == stopped.iterations + 5


def test_the_pbs_script_starts_a_rank_for_each_line_of_the_node_file(checkout, tmp_path):
    (tmp_path / "nodes").write_text("localhost\n" * 3)
    environment = {"PBS_O_WORKDIR": tmp_path, "PBS_NODEFILE": tmp_path / "nodes", "DISTSPCA_HOME": checkout}
    environment = {name: str(value) for name, value in environment.items()} | {
        "ARGS": "lasso --rows 20 --cols 40 --json"
    }
    assert json_of(run(ROOT / "launch/pbs-job.sh", env=environment))["environment"]["ranks"] == 3


def test_the_pbs_script_asks_for_a_cpu_for_each_thread():
    request = re.search(r"(?m)^#PBS -l select=.*", (ROOT / "launch/pbs-job.sh").read_text())[0]
    chunk = {name: int(value) for name, value in re.findall(r":(\w+)=(\d+)", request)}
    assert chunk["mpiprocs"] * chunk.get("ompthreads", chunk["ncpus"]) == chunk["ncpus"]  # PBS's default


def test_open_mpi_gives_the_same_counts(open_mpi, command):
    launcher, library = open_mpi
    solve = ("lasso", "--rows", 2000, "--cols", 90, "--processors", 3, "--json")  # past Open MPI's eager limit
    theirs = json_of(run(*launcher, 4, *module(*solve), env=library))
    alone = json_of(command(*solve))
    assert "Open MPI" in theirs["environment"]["versions"]["mpi"]
    assert theirs["traffic"] == alone["traffic"]
    assert_same_but_for_rounding(theirs["objective"], alone["objective"])


def test_open_mpi_forwards_the_warning(open_mpi, command, tmp_path):
    launcher, library = open_mpi
    with started(*launcher, 3, *module(*SLOW, "--max-iter", 10**9), env=library, cwd=tmp_path) as job:
        wait_for(lambda: job.stderr.readline().startswith("iteration"))
        job.send_signal(signal.SIGUSR1)
        assert_resumes(command, tmp_path, job.communicate(timeout=30)[1])


def test_the_wrong_mpirun_is_refused(open_mpi):
    job = run(*open_mpi[0], 3, *module("lasso"))
    assert job.returncode == 2 and job.stderr.count("distspca lasso: error:") == 1 and "Use the mpirun" in job.stderr


def suspend_and_resume(cluster, folder):
    solve = (*SLOW, "--max-iter", 10**9, "--timeout", 3)
    submit = ("sbatch", "--parsable", "--ntasks=3", ROOT / "launch/slurm-job.sh", *solve)
    job = cluster(*submit, cwd=folder).stdout.strip()
    wait_for(lambda: "iteration" in logs(folder))
    ranks = list(processes_in(cluster.pid, "environ", b"PMI_RANK="))
    cluster("scontrol", "suspend", job)
    wait_for(lambda: all("(stopped)" in Path(f"/proc/{pid}/status").read_text() for pid in ranks))
    time.sleep(6)  # the timeout, and what a rank adds to it when it waits for the lead
    cluster("scontrol", "resume", job)
    wait_for(lambda: all("(stopped)" not in Path(f"/proc/{pid}/status").read_text() for pid in ranks))
    cluster("scancel", "--signal=USR1", job)
    wait_for(lambda: not state_of(cluster, job))
    assert len(ranks) == 3 and "timed out" not in logs(folder), logs(folder)


@after(suspend_and_resume)
def test_a_suspended_job_carries_on(played, command):
    assert_resumes(command, played, logs(played))


def pre_empt_and_then_kill(cluster, folder):
    submit = ("sbatch", "--parsable", "--ntasks=2", ROOT / "launch/slurm-job.sh", *SLOW, "--max-iter", 10**9)
    job = cluster(*submit, cwd=folder).stdout.strip()
    wait_for(lambda: "iteration" in logs(folder))
    assert status_of(cluster, "--partition=urgent", "--ntasks=16", "--wrap=true", cwd=folder) == 0
    assert state_of(cluster, job) == "PENDING", logs(folder)
    assert distspca.load(folder / "run").status == "interrupted"
    restart_soon(cluster, job)
    wait_for(lambda: "Resuming" in logs(folder))
    kill_ranks(cluster)
    wait_for(lambda: state_of(cluster, job) in ("", "PENDING"))
    assert "JobState=FAILED" in cluster("scontrol", "show", "job", job).stdout, logs(folder)


@after(pre_empt_and_then_kill)
def test_a_job_is_requeued_after_its_grace_time_began_but_not_after_a_later_failure(played):
    assert logs(played).count("Resuming") == 1, logs(played)


PATH = ("lasso", *SMALL, "--processors", 2, "--path", 20)


def requeue_five_times(cluster, folder):
    saving = ("--checkpoint", "saved", "--checkpoint-every", 0.2, "--out", "run")
    file, script = folder / "saved/checkpoint.npz", ROOT / "launch/slurm-job.sh"
    submit = ("sbatch", "--parsable", "--ntasks=2", script, *PATH, *saving)
    job = cluster(*submit, cwd=folder).stdout.strip()

    def stamp():
        return file.exists() and file.stat().st_mtime_ns

    before = stamp()
    for how in ("warning", "SIGKILL", "SIGTERM", "SIGKILL", "warning"):
        wait_for(lambda before=before: stamp() != before)
        if how == "warning":  # the job requeues itself
            cluster("scancel", "--batch", "--signal=USR1", job)
        else:
            if how == "SIGKILL":
                kill_ranks(cluster)
            cluster("scontrol", "requeue", job)
        wait_for(lambda: state_of(cluster, job) == "PENDING")
        before = stamp()
        restart_soon(cluster, job)
    wait_for(lambda: not state_of(cluster, job))
    record = cluster("scontrol", "show", "job", job).stdout
    assert "JobState=COMPLETED" in record and "Restarts=5" in record, record + logs(folder)
    assert logs(folder).count("Resuming") == 5 and logs(folder).count("Requeueing") == 2


@after(requeue_five_times)
def test_a_job_requeued_five_times_ends_as_the_unbroken_run(played, command):
    assert command(*PATH, "--out", "unbroken").returncode == 0
    assert_same_run("unbroken", played / "run")
