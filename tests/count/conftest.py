from pathlib import Path
from textwrap import dedent

import pytest
from support import module, run

import distspca

PROGRAMS = Path(__file__).parent / "programs"


@pytest.fixture
def count(tmp_path):
    """`distspca count` on real ranks, for a file of programs/ or some code. The job has the saved `result`, or None."""

    def call(program, *arguments, ranks=2, flags=("--out", "run", "--overwrite"), under=(), **options):
        script = PROGRAMS / program if program.endswith(".py") else tmp_path / "script.py"
        if not program.endswith(".py"):
            script.write_text(dedent(program))
        job = run(*under, *module("count", *flags, script, *arguments), ranks=ranks, cwd=tmp_path, limit=60, **options)
        job.result = distspca.load(tmp_path / "run") if (tmp_path / "run/result.json").exists() else None
        return job

    return call
