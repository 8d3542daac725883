"""The example notebook, and what else a cell may do, in a real Jupyter kernel."""

import re
import sys
from base64 import b64decode

import nbformat
import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from support import ROOT

NOTEBOOK = ROOT / "docs/examples/notebook.ipynb"
SMALL = "lasso --rows 20 --cols 40 --processors 2"
# Jupyter's stop button sends SIGINT. This sends it at the third iterate, and can then hold the run up.
INTERRUPTING = """
import os, signal, time
from unittest.mock import patch
from distspca.core.progress import ProgressLine

def interrupting(stuck_for=0):
    def show(self, progress):
        if progress.iteration == 3:
            os.kill(os.getpid(), signal.SIGINT)
            time.sleep(stuck_for)
    return patch.object(ProgressLine, "__call__", show)
"""
CELLS = {
    "settings": "before = dict(plt.rcParams); distspca.plot(runs); plt.close(); dict(plt.rcParams) == before",
    "slow": f"{INTERRUPTING}\n"
    "distspca.lasso.solve(A, b, tol=0, max_iter=3, progress=True, callback=lambda _: time.sleep(0.15));",
    "run": f"%run -m distspca {SMALL}",
    "main": f"from distspca.__main__ import main\nmain('{SMALL}'.split())",
    "shell": f"!{sys.executable} -m distspca {SMALL}",
    "interrupted call": "try:\n    with interrupting(): distspca.lasso.solve(A, b, progress=True)\n"
    "except KeyboardInterrupt:\n    print('stopped')",
    "interrupted command": f"with interrupting(): print(main('{SMALL}'.split()))",
    "stuck command": "with interrupting(stuck_for=30), patch('distspca.cli.signals._SECONDS_TO_STOP', 0):\n"
    f"    print(main('{SMALL}'.split()))",
    "afterwards": "signal.getsignal(signal.SIGTERM) is signal.SIG_DFL, distspca.lasso.solve(A, b).status",
}


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """The outputs of the example's code cells as a list, and those of `CELLS`, which follow them, by name."""
    folder, notebook = tmp_path_factory.mktemp("jupyter"), nbformat.read(NOTEBOOK, 4)
    notebook.cells += map(nbformat.v4.new_code_cell, CELLS.values())
    # With no folders of kernels to search, "python3" is this very Python.
    manager = KernelManager(
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        connection_file=str(folder / "kernel.json"),
        ip="127.0.0.1",
        client_class="jupyter_client.asynchronous.AsyncKernelClient",
    )
    with pytest.MonkeyPatch.context() as patched:
        patched.setenv("IPYTHONDIR", str(folder))
        patched.delenv("MPLBACKEND", raising=False)
        NotebookClient(notebook, manager, timeout=120).execute(cwd=folder, cleanup_kc=True)
    outputs = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    return outputs[: -len(CELLS)], dict(zip(CELLS, outputs[-len(CELLS) :]))


def printed(outputs, stream="stdout"):
    return "".join(each.text for each in outputs if each.get("name") == stream)


def test_the_example_is_stored_without_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(NOTEBOOK, 4).cells)


def test_the_example_shows_tables_and_figures_and_no_warning(executed):
    (imports, solve, table, *plots), _ = executed
    result, frame = solve[-1].data["text/html"], table[-1].data["text/html"]
    size = re.search(r">bytes</th><td[^>]*>([\d,]+)<", result)[1]
    assert "converged" in result and 'class="dataframe"' in frame and f"<td>{size.replace(',', '')}</td>" in frame
    assert [[b64decode(each.data["image/png"])[:4] for each in outputs] for outputs in plots] == [[b"\x89PNG"]] * 2
    assert printed(solve).startswith("\riteration") and not printed([*imports, *solve, *table], "stderr")


def test_a_plot_changes_no_setting(executed):
    assert executed[1]["settings"][-1].data["text/plain"] == "True"


def test_progress_is_one_line_that_is_rewritten(executed):
    text = printed(outputs := executed[1]["slow"])
    shown = re.findall(r"\riteration +(\d)", text)
    assert len(shown) >= 3 and (shown[0], shown[-1]) == ("0", "3")
    assert text.index("\n") == len(text) - 1 and "\x1b" not in text and not printed(outputs, "stderr")


@pytest.mark.parametrize("name", ["main", "run", "shell"])
def test_a_command_in_a_cell_erases_its_progress_before_its_summary(executed, name):
    text = printed(outputs := executed[1][name])
    assert re.match(r"(\riteration[^\r\n\x1b]*)+\r +\r[^\n]*lasso by stela", text) and "converged after" in text
    assert not printed(outputs, "stderr")


def test_the_kernel_survives_interruptions(executed):
    _, cells = executed
    assert printed(cells["interrupted call"]) == "stopped\n"
    assert "interrupted after 3 iterations" in printed(cells["interrupted command"])
    assert printed(cells["stuck command"], "stderr") == "distspca lasso: error: interrupted\n"
    assert cells["afterwards"][-1].data["text/plain"] == "(True, 'converged')"
