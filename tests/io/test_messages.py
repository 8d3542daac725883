"""A refusal names its cause, and no name breaks a terminal, a report or a LaTeX run."""

import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support import SMALL, assert_refused, json_of, regression, run

from distspca import InputError, lasso
from distspca.report.tables import Table

A, b, _ = regression(6, 3)
NOT_NUMBERS = {
    "text": list("abcdef"),
    "one word": [1, 2, 3, "n/a", 5, 6],
    "category": pd.Categorical(list("ababab")),
    "dates": pd.date_range("2020", periods=6),
    "dates in a zone": pd.date_range("2020", periods=6, tz="UTC"),
    "durations": pd.to_timedelta(range(6), "s"),
    "NA": pd.array([1, 2, None, 4, 5, 6], "Int64"),
    "boolean NA": pd.array([True, None] * 3, "boolean"),
    "NaN": [1, 2, np.nan, 4, 5, 6],
}


@pytest.mark.parametrize("kind", NOT_NUMBERS)
def test_a_refusal_names_the_column(kind):
    frame = pd.DataFrame(A).assign(league=NOT_NUMBERS[kind], last=1.0)
    for arguments in ((frame, b), (frame[["league"]], b), (A, frame["league"]), (A, frame[["league"]])):
        with pytest.raises(InputError, match="column 'league'"):
            lasso.solve(*arguments)


def test_nullable_boolean_and_complex_columns_are_numbers():
    frame = pd.DataFrame({"u": pd.array(A[:, 0], "Float64"), "v": pd.array(A[:, 1] > 0, "boolean"), "w": 1j * A[:, 2]})
    plain = np.column_stack([A[:, 0], A[:, 1] > 0, 1j * A[:, 2]])
    np.testing.assert_allclose(lasso.solve(frame, pd.Series(b, dtype="Float64")).x, lasso.solve(plain, b).x)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("[fixed]\nintercpt = false", "intercept"),
        ("[vary]\nsize = [{rows = 9, colls = 9}]", "cols"),
        ("[fixd]", "fixed"),
    ],
)
def test_a_misspelt_key_in_a_sweep(command, text, meant):
    Path("study.toml").write_text(f'command = "lasso"\n{text}')
    assert_refused(command("sweep", "study.toml", "--count"), f"did you mean {meant!r}")


def test_a_misspelt_key_in_a_link_file(command):
    model = {"bandwidth": 1e9, "central_bandwidth": 1e9, "overhead": 0}
    command("lasso", *SMALL, "--out", "run")
    for content, words in (
        (model | {"latancy": 1}, "'latancy' (did you mean 'latency'?)"),
        (model | {"delay": 1}, "unknown key 'delay'"),
        (model, "latency is missing"),
        ([1], "a JSON object"),
    ):
        Path("link.json").write_text(json.dumps(content))
        assert_refused(command("predict", "run", "--link", "link.json"), words)
    Path("link.json").write_text(json.dumps(model | {"latency": 1, "site": "ours"}))
    assert command("predict", "run", "--link", "link.json").returncode == 0


def test_control_characters_are_spelt_out(command):
    name = "x\x1b[2J\x07\x9b\u202e"
    np.savetxt(
        f"{name}.csv",
        np.c_[np.arange(6), A, b],
        delimiter=",",
        header=f"{name},{name}1,v,w,y",
        comments="",
        fmt="%g",
        encoding="utf-8",
    )
    with h5py.File("names.h5", "w") as file:
        file[name], file["other"], file["b"] = A, 2 * A, b
    Path("study.toml").write_text(f'command = "lasso"\n[vary]\ndata = [{json.dumps(name)}]')
    for job in (
        command("lasso", "--data", f"{name}.csv", "--mu", 1e-3, "--out", name),
        command("lasso", "--data", "names.h5"),
        command("predict", name),
        command("sweep", "study.toml", "--list"),
        command("sweep", "study.toml"),
    ):
        shown = job.stdout + job.stderr
        assert shown.replace("\n", "").isprintable() and r"x\x1b[2J" in shown


def test_names_that_are_not_utf8(command):
    name = os.fsdecode(b"caf\xe9")
    np.savez(f"{name}.npz", A=A, b=b)
    record = json_of(command("lasso", "--data", f"{name}.npz", "--out", name, "--json", "--max-iter", 1), 3)
    assert r"caf\\xe9.npz" in json.dumps(record)
    job = command("report", name, "--out", f"{name}.html", "--title", name)
    assert job.returncode == 0 and job.stdout.startswith(r"caf\xe9.html"), job.stderr
    assert r"caf\xe9,max_iter" in Path(f"{name}-files/overview.csv").read_text()


def test_latex_spells_names_in_commands():
    source = Table(["Größe"], [["e\u0301 µ² 数"]]).to_latex()
    assert r"Gr\"{o}\ss{}e" in source and r"\'{e} \ensuremath{\mu}\textsuperscript{2} \unicodechar{6570}" in source


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_tables_compile(tmp_path):
    marks = "".join(map(chr, [*range(0x530), *range(0x1E00, 0x2300), 0x6570, 0xDCE9, 0xFB01, 0xFF3B, 0x1F600]))
    table = Table(["λ\x1b"], [[marks[start : start + 16]] for start in range(0, len(marks), 16)]).to_latex()
    source = rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8", errors="replace")
    job = run("pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper.tex", cwd=tmp_path)
    assert job.returncode == 0, job.stdout[-1000:]
