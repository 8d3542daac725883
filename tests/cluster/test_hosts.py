"""Jobs across hosts that the tests make in their own namespaces, each with its own disk and /dev/shm, over TCP."""

import os
import shutil
from contextlib import ExitStack

import numpy as np
import pytest
from cluster.slurm_jobs import status_at_end
from same_run import assert_same_run
from support import BIN, ROOT, json_of, lasso_gap, module, need, regression, run, started, wait_for

import distspca
from distspca.net.ledger.record import BYTES, RECEIVER, SENDER
from distspca.study import hosts

LASSO = ("lasso", "--rows", 40_000, "--cols", 60, "--density", 0.5, "--processors", 3)
JOBS = {
    "fig5": LASSO,
    "tree": (*LASSO, "--topology", "tree", "--fan-out", 2),
    "coded block": (*LASSO, "--method", "block", "--bits", 6, "--mu-ratio", 0.01, "--tol", 1e-10),
    "per-bs": ("ee", "--cells", 3, "--rx", 48, "--tx", 16, "--distance", 8, "--flow", "per-bs"),
}
WITH_MPICH = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


@pytest.fixture(scope="module")
def network():
    need((BIN / "mpirun").exists() and not hosts.missing(), "MPICH from PyPI, root and iproute2")
    with hosts.hosts(4) as made:
        yield made


def across(network, ranks, *arguments):
    """The job, and the bytes that each host's port sent and received meanwhile."""
    before = np.array([network.carried(number) for number in range(ranks)])
    job = run(*network.mpirun(ranks), *module(*arguments), env=WITH_MPICH)
    return job, np.array([network.carried(number) for number in range(ranks)]) - before


@pytest.fixture(scope="module")
def start_up(network):
    """What the ports carry for a job that sends next to nothing."""
    job, carried = across(network, 4, "lasso", "--rows", 3, "--cols", 3, "--json")
    assert job.returncode == 0, job.stderr
    return carried.sum(axis=1)


@pytest.mark.parametrize("name", JOBS)
def test_hosts_give_what_one_process_gives_and_their_ports_agree(network, start_up, command, name):
    out = name.replace(" ", "-")
    job, carried = across(network, 4, *JOBS[name], "--out", out, "--json")
    assert json_of(job)["environment"]["ranks"] == 4 and not (network.disk_of(0) / out).exists()
    assert command(*JOBS[name], "--out", "alone").returncode == 0
    spread = distspca.load(network.disk_of(3) / out)
    assert_same_run("alone", spread)

    rows = np.concatenate([spread.traffic.patterns[number].rows() for number in spread.traffic.pattern_of])
    counted = sum(np.bincount(rows[:, end], rows[:, BYTES], 4) for end in (SENDER, RECEIVER))
    assert (counted <= carried.sum(axis=1)).all() and (carried.sum(axis=1) <= 1.1 * counted + 1.5 * start_up).all()
    assert counted[0] > 10 * start_up[0]  # or the allowance would prove nothing


def test_blocks_on_their_own_hosts_disks(network):
    A, b, mu = regression()
    for number, block in enumerate(np.split(A, 2, axis=1)):
        np.save(network.disk_of(number) / f"block{number + 1}.npy", block)
    np.save(network.disk_of(0) / "b.npy", b)
    data = ("--blocks", "block*.npy", "--target", "b.npy", "--mu", mu, "--checkpoint", "kept", "--out", "local")
    job, _ = across(network, 3, "lasso", *data)
    assert job.returncode == 0, job.stderr
    assert lasso_gap(A, b, mu, distspca.load(network.disk_of(2) / "local").x) <= 1e-6


def test_a_cut_link_ends_the_job_and_its_checkpoint_resumes(network, command):
    solve = ("lasso", "--rows", 200, "--cols", 400, "--processors", 2, "--tol", 0, "--json")
    kept = (*solve, "--checkpoint", "cut", "--checkpoint-every", 0.1, "--timeout", 2)
    with started(*network.mpirun(3), *module(*kept, "--max-iter", 10**9), env=WITH_MPICH) as job:
        wait_for((network.disk_of(2) / "cut/checkpoint.npz").exists)
        network.connect(0, False)
        try:
            said = job.communicate(timeout=40)[1]
        finally:
            network.connect(0, True)
    assert job.returncode not in (0, 3) and "waited" in said and "P1" in said and "Traceback" not in said, said
    shutil.copytree(network.disk_of(2) / "cut", "cut")
    updates = json_of(command(*kept, "--max-iter", 0), 3)["iterations"] + 3
    resumed, unbroken = (json_of(command(*each, "--max-iter", updates), 3) for each in (kept, solve))
    assert updates > 3 and resumed["traffic"] == unbroken["traffic"]
    assert resumed["objective"] == pytest.approx(unbroken["objective"], rel=1e-10)


SLURM_CONF = """ClusterName=test
SlurmctldHost=host3({addresses[2]})
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={disk}
SlurmdSpoolDir={disk}/spool
SlurmctldPidFile={disk}/slurmctld.pid
SlurmdPidFile={disk}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=host1 NodeAddr={addresses[0]} CPUs=2
NodeName=host2 NodeAddr={addresses[1]} CPUs=2
PartitionName=all Nodes=host1,host2 Default=YES State=UP
"""


def test_the_slurm_scripts_on_two_nodes(network, checkout, command, tmp_path):
    need(all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))), "Slurm and munge")
    folder = network.folder
    (folder / "slurm.conf").write_text(SLURM_CONF.format(**vars(network)))
    (folder / "munge.key").write_bytes(os.urandom(128))
    (folder / "munge.key").chmod(0o400)
    (tmp_path / "sweep.toml").write_text('command = "lasso"\n[fixed]\nrows = 20\ncols = 30\n[vary]\nseed = [1, 2]\n')
    settings = {"SLURM_CONF": str(folder / "slurm.conf"), "DISTSPCA_HOME": str(checkout)}

    def log_in(*words):
        return run(*network.on(2), "env", "-C", tmp_path, *words, env=settings)

    def logs():
        return "".join(path.read_text() for path in tmp_path.glob("*.out"))

    with ExitStack() as daemons, open(os.devnull, "w") as nowhere:
        quiet = {"env": settings, "stdout": nowhere, "stderr": nowhere}
        files = [
            f"--{kind}={folder}/munge.{kind.removesuffix('-file')}"
            for kind in ("key-file", "socket", "pid-file", "seed-file")
        ]
        daemons.enter_context(started(*network.on(2), "munged", "-F", "-f", *files, **quiet))
        wait_for((folder / "munge.socket").exists)
        log = tmp_path / "slurmctld.log"
        daemons.enter_context(started(*network.on(2), "slurmctld", "-D", "-L", log, **quiet))
        # A node that finds no controller tries again only after some seconds.
        wait_for(lambda: log.exists() and "Running as primary" in log.read_text())
        for number in (0, 1):
            daemons.enter_context(started(*network.on(number), "slurmd", "-D", **quiet))
        wait_for(lambda: log_in("sinfo", "-h", "-t", "idle", "-o", "%D").stdout.strip() == "2")
        solve = ("lasso", "--rows", 40, "--cols", 90, "--processors", 3)
        jobs = (
            ("--nodes=2", "--ntasks=4", ROOT / "launch/slurm-job.sh", *solve, "--out", "run"),
            ("--ntasks=2", "--array=0-1", ROOT / "launch/slurm-array.sh", "sweep.toml"),
        )
        for submitted in [log_in("sbatch", "--parsable", *words) for words in jobs]:
            assert status_at_end(log_in, submitted) == 0, logs()
    assert distspca.load("run").environment["ranks"] == 4 and command(*solve, "--out", "alone").returncode == 0
    assert_same_run("alone", "run")
    assert command("sweep", "sweep.toml", "--merge").returncode == 0
