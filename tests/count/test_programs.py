"""Under `distspca count` a program's arguments, output and exit status are its own, and no rank is left waiting."""

import sys

import numpy as np
import pytest
from support import BIN, run

import distspca

START = "import os, sys, time\nfrom mpi4py import MPI\ncomm = MPI.COMM_WORLD\ncomm.bcast(1)\n"
SEEN = """
import atexit, os, pickle, sys
print([name for name in ("numpy", "mpi4py") if name in sys.modules], sys.argv[1:], sys.path, __name__, __file__)
import mpi4py
mpi4py.rc(initialize=False, finalize=False)
from mpi4py import MPI
print(MPI.Is_initialized(), MPI.Init_thread(MPI.THREAD_SERIALIZED), type(MPI.COMM_WORLD.Dup()), sys.flags)
print(pickle.loads(pickle.dumps(MPI.COMM_WORLD)) is MPI.COMM_WORLD, MPI.Comm.Send.__doc__, sorted(globals()))
class Own: pass
def at_exit():
    print(type(MPI.COMM_WORLD.bcast(Own())))
    MPI.Finalize()
atexit.register(at_exit)
os.chdir("..")
sys.exit(7)
"""


def test_the_program_sees_what_it_would_see_alone(tmp_path):
    (tmp_path / "my script.py").write_text(SEEN)
    (tmp_path / "fractions.py").write_text("raise SystemExit('a file of the user has hidden a module')")
    arguments = ("my script.py", "--out", "x", "--", "-h", "", "two words")
    python = sys.executable, "-OW", "ignore"
    alone = run(*python, *arguments, cwd=tmp_path)
    counted = run(*python, BIN / "distspca", "count", *arguments, cwd=tmp_path)
    assert (counted.returncode, counted.stdout) == (7, alone.stdout) and alone.returncode == 7, counted.stderr
    result = distspca.load(next((tmp_path / "runs").iterdir()))
    assert (result.status, result.parameters["arguments"]) == ("interrupted", list(arguments[1:]))
    assert "status 7" in counted.stderr


def test_a_result_is_never_replaced_unasked(count, tmp_path):
    for _ in range(2):
        assert count(START + "print('ran')", flags=()).stdout.count("ran") == 2
    assert sorted(path.name for path in (tmp_path / "runs").iterdir()) == ["script", "script-2"]
    job = count(START + "print('ran')", flags=("--out", "runs/script"), ranks=3)
    assert (job.returncode, job.stdout, job.stderr.count("\n")) == (2, "", 1) and "--overwrite" in job.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((), "name the script"),
        (("missing.py",), "missing.py: no such file"),
        (("python", "a.py"), "Leave out `python`"),
        ((sys.executable, "a.py"), "is no Python script"),
        (("--tol", "1", __file__), "unrecognized"),
        (("--out", f"{__file__}/x", __file__), "cannot write"),
    ],
)
def test_bad_flags(command, words, cause):
    job = command("count", *words)
    assert job.returncode == 2 and cause in job.stderr and job.stderr.count("\n") == 1


def test_ranks_that_fail_do_not_leave_the_others_waiting(count):
    code = START + "if comm.rank == 3: print('done')\nelif comm.rank: 1 / 0\nelse: comm.recv()"
    job = count(code, ranks=4, env={"PYTHONUNBUFFERED": ""})
    assert "done" in job.stdout
    assert job.returncode != 0 and job.result is None and job.stderr.count("Nothing is saved") == 1
    assert "ZeroDivisionError" in job.stderr and "program.py" not in job.stderr


def test_a_rank_that_is_still_busy_is_not_cut_off_by_one_that_has_failed(count):
    job = count(START + "if comm.rank: sys.exit(3)\ntime.sleep(4.5)\nprint('written')", ranks=3)
    assert (job.returncode, job.stdout) == (3, "written\n"), job.stderr
    assert job.result.traffic.total.messages == 2 and "status 3 on rank 1" in job.result.message


def test_a_program_that_fails_at_once_replaces_no_result(count):
    assert count(START).returncode == 0
    job = count("x = (")
    assert job.returncode == 1 and "SyntaxError" in job.stderr and job.result.traffic.total.messages == 1


def test_a_program_without_mpi_or_with_a_forked_child(count):
    job = count("import os, sys\nif not os.fork(): sys.exit()\nos.wait()")
    assert job.returncode == 0 and job.stderr.count("did not import mpi4py") == 1
    assert job.result.traffic.total.messages == 0


def test_a_result_that_cannot_be_written_is_rescued(count, tmp_path):
    job = count(START + "if comm.rank == 0: open('run', 'w').close()")
    assert job.returncode == 1 and "Traceback" not in job.stderr
    assert distspca.load(next(tmp_path.glob("distspca-result-*"))).traffic.total.messages == 1


def test_marks_of_several_ranks(count):
    code = "import distspca, numpy\nnumpy.seterr(all='raise')\n"
    code += "for i in range(3 + comm.rank): distspca.mark_iteration(i + comm.rank, 10 + comm.rank)"
    history = count(START + code).result.history
    np.testing.assert_equal(history["certificate"], [np.nan, 1, 2, 3, 4])
    np.testing.assert_equal(history["objective"], [np.nan, 10, 10, 10, 11])


def test_a_mark_outside_count_only_checks_its_arguments():
    distspca.mark_iteration(np.ones(1), np.float32(2))
    with pytest.raises(distspca.InputError, match="error must be one real number"):
        distspca.mark_iteration(np.ones(2))
