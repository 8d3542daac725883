"""The shell commands of the guide run, in the order of its pages, with only the files that the reader is given.

To save time they run in this process where they can, MPI jobs of more than four ranks get three, and reports
leave out their files. With DISTSPCA_TEST_GUIDE=full each runs as written, in a shell, and the counts that the
guide prints are compared with its output. Neither way submits anything to a scheduler.
"""

import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

from own_protocols import scripts
from support import BIN, ROOT, run

GUIDE = [
    ROOT / "docs" / page for page in re.findall(r"^- .*?\((guide/.*?)\)", (ROOT / "docs/index.md").read_text(), re.M)
]
IS_FULL = os.environ.get("DISTSPCA_TEST_GUIDE") == "full"
ENVIRONMENT = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def blocks(page):
    """Each block of commands, and the output that the page prints straight after it."""
    for code, output in re.findall(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text(), re.S):
        yield [line.removeprefix("launch/run ") for line in code.replace("\\\n", "").splitlines()], output


def in_a_shell(line):
    job = run("bash", "-c", line, env=ENVIRONMENT)
    assert job.returncode == 0, f"{line}\n{job.stderr}"
    return job.stdout + job.stderr


def test_the_index_lists_every_page_of_the_guide():
    assert sorted(GUIDE) == sorted((ROOT / "docs/guide").glob("*.md"))


def test_the_commands_run_in_order(command, monkeypatch):
    def quickly(line):
        program, *words = shlex.split(line, comments=True)
        if program == "distspca" and words[0] not in ("count", "--version"):
            job = command(*words, *["--no-files"] if words[0] == "report" else [])
            assert job.returncode == 0, f"{line}\n{job.stderr}"
        elif program == "python":
            monkeypatch.setattr(sys, "argv", words)
            try:
                runpy.run_path(words[0], run_name="__main__")
            except SystemExit as end:
                assert end.code == 0, line
        else:
            in_a_shell(re.sub(r"^mpirun -n [5-9] ", "mpirun -n 3 ", line))
        return ""

    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copytree(ROOT / "launch", "launch")
    for page in GUIDE:
        for name, code in scripts(page).items():
            Path(name).write_text(code)
        for lines, shown in blocks(page):
            commands = [line for line in lines if not line.startswith(("sbatch ", "qsub "))]
            output = "".join(map(in_a_shell if IS_FULL else quickly, commands))
            if IS_FULL:
                assert not [count for count in re.findall(r"\d+(?:,\d{3})+", shown) if count not in output], output

    written = "report.html links.json runs/fit/solution.npz runs/signaling/objective-bytes.png runs/batch/draws.csv "
    written += "runs/batch/cdf.pdf runs/sweep/summary.tex runs/traced/trace.json runs/study.ckpt/draw-0008"
    assert not [name for name in written.split() if not Path(name).exists()]
