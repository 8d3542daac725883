"""The Python in the docs runs, the links lead somewhere, and the generated pages are up to date."""

import re
import runpy
import sys
from importlib import import_module

import numpy as np
import pytest
from own_protocols import scripts
from sklearn.linear_model import LogisticRegression
from support import ROOT, json_of, run

import distspca
from distspca.core.refusals import as_markdown
from distspca.tasks.solvers import SOLVERS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_snippets_run_and_links_exist(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    monkeypatch.syspath_prepend(tmp_path)
    for name, code in scripts(page).items():
        (tmp_path / name).write_text(code)
    for code in re.findall(r"```python\n(?!# \w+\.py)(.*?)```", text, re.S):
        exec(code, names)
    assert not [target for target in re.findall(r"\]\(([^)#:]+)[)#]", text) if not (page.parent / target).exists()]


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text())
    paths = [
        f"{path}/" if path.is_dir() else str(path) for top in ("distspca", "tests") for path in (ROOT / top).rglob("*")
    ]
    assert len(named) > 50 and not [name for name in named if not any(path.endswith(f"/{name}") for path in paths)]


@pytest.mark.parametrize("problem", SOLVERS)
def test_the_manual_prints_what_is_refused(problem):
    table = as_markdown(import_module(f"distspca.{problem}.refusals").REFUSALS)
    assert f"## `{problem}`\n\n{table}\n" in (ROOT / "docs/refusals.md").read_text(), f"the table is now:\n{table}"


def test_the_mpi_program(tmp_path):
    job = run(sys.executable, "-c", scripts(ROOT / "docs/details/lasso.md")["blocks.py"], ranks=3, cwd=tmp_path)
    assert job.returncode == 0 and job.stdout.count("converged") == 1, job.stderr


def test_the_new_problem_is_a_counted_mpi_run_that_matches_scikit_learn(tmp_path):
    code = scripts(ROOT / "docs/details/framework.md")["logistic.py"]
    (tmp_path / "logistic.py").write_text(code)
    report = json_of(run(sys.executable, "logistic.py", "--json", "--out", "run", ranks=4, cwd=tmp_path))
    assert report["traffic"]["phases"]["iterate"]["messages"] == 2 * 3 * (report["iterations"] + 1)

    exec(code, names := {"__name__": "logistic"})
    A = np.hstack([names["columns_of"](node) for node in range(3)])
    model = LogisticRegression(l1_ratio=1, C=1 / names["MU"], solver="liblinear", fit_intercept=False, tol=1e-10)
    np.testing.assert_allclose(distspca.load(tmp_path / "run").x, model.fit(A, names["LABELS"]).coef_[0], atol=1e-4)


def test_links_point_at_headings_that_exist():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", page.read_text(), flags=re.S), re.M)
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([^)#]*)#([^)]+)\)", page.read_text())]
    broken = [link for link in links if link[2] not in anchors(link[0].parent / (link[1] or link[0].name))]
    assert links and not broken, broken


def test_links_stay_inside_the_site_and_pages_are_plain_markdown():
    for page in PAGES[1:]:
        targets = re.findall(r"\]\(([^)#]+)[)#]", page.read_text())
        assert all((page.parent / target).resolve().is_relative_to(ROOT.resolve() / "docs") for target in targets), page
        assert not re.search(r"^(```|:::)(\{|mermaid)|\s\{\w+\}`", page.read_text(), re.M), page


def test_the_api_reference_is_up_to_date():
    pages = runpy.run_path(str(ROOT / "docs/make_api.py"))["pages"]()
    assert sorted(pages) == sorted((ROOT / "docs/api").iterdir())
    stale = [path.name for path, text in pages.items() if path.read_text() != text]
    assert not stale, "renew docs/api with: launch/run python docs/make_api.py"


@pytest.mark.parametrize("package", ["distspca", *(f"distspca.{name}" for name in distspca._PACKAGES)])
def test_the_api_reference_has_every_public_name(package):
    page = (ROOT / f"docs/api/{package.rpartition('.')[2]}.md").read_text()
    assert set(re.findall(r"^## `(\w+)`", page, re.M)) - {"Lasso"} == set(import_module(package).__all__)
    assert ("## `Lasso`" in page) == (package == "distspca")


def test_the_protocol_of_the_readme_sends_what_it_says(tmp_path):
    (tmp_path / "average.py").write_text(scripts(ROOT / "README.md")["average.py"])
    report = json_of(run(sys.executable, "average.py", "--json", cwd=tmp_path))
    counts = "{messages:,} messages, {bytes:,} bytes, {rounds} rounds".format(**report["traffic"]["total"])
    assert f"# {report['iterations']} iterations: {counts}\n" in (ROOT / "README.md").read_text()
