"""Every public function has an example in its docstring, and every example gives what it shows."""

import doctest
import importlib
import inspect

import pytest

PACKAGES = ["", ".lasso", ".basis_pursuit", ".ee", ".sumrate", ".bc", ".uplink", ".framework", ".protocol"]
MODULES = [importlib.import_module(f"distspca{package}") for package in PACKAGES]
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}


def needs_example(name):
    return inspect.isfunction(PUBLIC[name]) or name.startswith("distspca.framework.")


@pytest.mark.parametrize("name", [name for name in PUBLIC if needs_example(name) or ">>>" in str(PUBLIC[name].__doc__)])
def test_the_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known = {"__name__": "example", name.rpartition(".")[2]: PUBLIC[name]}  # it must import anything else
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", known, name, None, 0)
    assert test.examples, f"{name} has no example"
    report = []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    assert not outcome.failed, "".join(report)
