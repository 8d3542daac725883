"""What the tests share: running commands and ranks under a time limit, small problems, and independent oracles."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import defaultdict, deque
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from distspca.net.ledger.timeline import COMPUTE, SEND

TESTS = Path(__file__).parent
ROOT = TESTS.parent
BIN = Path(sys.executable).parent
MPIRUN = str(BIN / "mpirun") if (BIN / "mpirun").exists() else shutil.which("mpirun")
EXPECTED = json.loads((TESTS / "cases/expected.json").read_text())
SMALL = ("--rows", 40, "--cols", 90)


def case(name):
    with np.load(TESTS / f"cases/{name}.npz") as arrays:
        return dict(arrays)


def public_data(name):
    if not os.environ.get("DISTSPCA_TEST_DATA"):
        pytest.skip("DISTSPCA_TEST_DATA is not set")
    return Path(os.environ["DISTSPCA_TEST_DATA"], name)


def need(condition, what):
    if not condition:
        (pytest.fail if os.environ.get("DISTSPCA_TEST_CLUSTER") == "required" else pytest.skip)(f"needs {what}")


def descendants(pid):
    found = []
    for children in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            for child in map(int, children.read_text().split()):
                found += [child, *descendants(child)]
    return found


def kill_tree(pid):
    for each in [*descendants(pid), pid]:
        with suppress(ProcessLookupError):
            os.kill(each, signal.SIGKILL)


@contextmanager
def started(*command, ranks=0, env=None, **options):
    """A child that never outlives the test."""
    launcher = [MPIRUN, "-n", ranks] if ranks else []
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    environment = os.environ | {"PYTHONPATH": f"{TESTS}{os.pathsep}{ROOT}"} | (env or {})
    words = list(map(str, [*launcher, *command]))
    with subprocess.Popen(words, text=True, env=environment, **pipes | options) as child:
        try:
            yield child
        finally:
            if child.poll() is None:
                kill_tree(child.pid)


def run(*command, limit=120, **options):
    with started(*command, **options) as child:
        out, err = child.communicate(timeout=limit)
    return subprocess.CompletedProcess(command, child.returncode, out, err)


def module(name, *arguments):
    return sys.executable, "-m", f"distspca.{name}", *arguments


def program(name, *arguments):
    return sys.executable, TESTS / "programs" / f"{name}.py", *arguments


def counting_sends(folder, *flags):
    """The words that put a command under programs/count_sends.c, which is built in `folder`."""
    if not (BIN / "mpicc").exists() or not shutil.which("gcc"):
        pytest.skip("needs MPICH from PyPI and a C compiler")
    library = next((BIN.parent / "lib").glob("libmpi.so.*"))
    shim = ("-shared", "-fPIC", f"-I{BIN.parent}/include", f"-Wl,-rpath,{library.parent}", "-o", folder / "shim.so")
    built = run("gcc", TESTS / "programs/count_sends.c", library, *shim, *flags)
    assert built.returncode == 0, built.stderr
    return "env", f"LD_PRELOAD={folder}/shim.so"


def json_of(job, status=0):
    assert job.returncode == status, job.stderr
    return json.loads(job.stdout)


def wait_for(condition, limit=60):
    deadline = time.monotonic() + limit
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def wait_until_iterating(job):
    """Read the job's stderr up to its first line of progress. With a cold cache, a note on compiling comes first."""
    said = ""
    for line in iter(job.stderr.readline, ""):
        if line.startswith("iteration"):
            return
        said += line
        assert line.startswith("Compiling kernels"), said
    pytest.fail(f"the job ended before it iterated: {said}")


def assert_refused(job, *words):
    assert job.returncode == 2, job.stderr
    assert job.stdout == "" and job.stderr.count("error:") == 1 and "Traceback" not in job.stderr, job.stderr
    assert all(str(word) in job.stderr for word in words), job.stderr


def chain_lengths(events):
    """Return the length of the longest chain of messages that ends with each send, and 0 for the other events.

    It reads a timeline, and shares no code with the ledger's replay, whose oracle it is.
    """
    pending = defaultdict(deque)
    for index, (kind, node, peer) in enumerate(events[["kind", "node", "peer"]].tolist()):
        if kind != COMPUTE:
            pending[node].append((index, kind, peer))
    lengths = np.zeros(len(events), np.int64)
    clock = dict.fromkeys(pending, 0)
    in_flight = defaultdict(deque)
    runnable = deque(pending)
    while runnable:
        node = runnable.popleft()
        queue = pending.get(node)
        while queue:
            index, kind, peer = queue[0]
            if kind == SEND:
                lengths[index] = clock[node] + 1
                in_flight[node, peer].append(clock[node] + 1)
                runnable.append(peer)
            elif in_flight[peer, node]:
                clock[node] = max(clock[node], in_flight[peer, node].popleft())
            else:
                break
            queue.popleft()
    return lengths


def assert_rounds_are_the_chain(result):
    """For a traced run: the rounds counted by batches equal the longest chain of messages that waited."""
    assert chain_lengths(result._events).max() == result.traffic.total.rounds


def bare(workers, steps, program):
    """A protocol whose `program(link)` sends bare arrays between any of `workers` nodes and a central one."""
    from distspca.framework.link import Link, Steps
    from distspca.net.graph import complete
    from distspca.net.runtime.protocol import Protocol

    declared = Steps.of(steps)
    return Protocol(complete(workers, centre=True), steps, lambda node: program(Link(node, declared)))


def regression(rows=30, columns=70, seed=0, is_complex=False):
    random = np.random.default_rng(seed)

    def normal(*shape):
        return random.standard_normal(shape) + (1j * random.standard_normal(shape) if is_complex else 0)

    A = normal(rows, columns)
    b = A @ (normal(columns) * (random.random(columns) < 0.15)) + 0.1 * normal(rows)
    return A, b, 0.1 * abs(A.conj().T @ b).max()


def lasso_gap(A, b, mu, x, intercept=None):
    """Primal less dual over primal, from the data alone. `mu` may be a vector."""
    A = A.toarray() if hasattr(A, "toarray") else A
    residual = b - A.astype(np.result_type(A.dtype, float)) @ x - (intercept or 0)
    primal = np.vdot(residual, residual).real / 2 + np.sum(mu * abs(x))
    dual = residual if intercept is None else residual - residual.mean()
    dual = dual / max(1, (abs(A.conj().T @ dual) / mu).max())
    return (primal - np.vdot(dual, b).real + np.vdot(dual, dual).real / 2) / primal


def plain_stela(A, b, mu, updates):
    """Equations (48) to (50), as printed."""
    x, d = np.zeros(A.shape[1]), (A**2).sum(axis=0)
    for _ in range(updates):
        residual = A @ x - b
        r = d * x - A.T @ residual
        response = (np.maximum(r - mu, 0) - np.maximum(-r - mu, 0)) / d
        product = A @ (response - x)
        step = -(residual @ product + mu * (abs(response).sum() - abs(x).sum())) / (product @ product)
        x = x + np.clip(step, 0, 1) * (response - x)
    return x


def mimo_rates(H, Q, noise=1.0):
    rates = []
    for k, row in enumerate(H):
        terms = [link @ covariance @ link.conj().T for link, covariance in zip(row, Q)]
        received = noise * np.eye(len(row[k])) + sum(terms)
        rates.append(np.linalg.slogdet(received)[1] - np.linalg.slogdet(received - terms[k])[1])
    return np.array(rates)
