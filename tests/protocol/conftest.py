import json
import runpy
import sys

import pytest
from own_protocols import TUTORIAL


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Runs a script as a command, in this process, beside the tutorial's. Returns its status, and its JSON or error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name, code in TUTORIAL.items():
        (tmp_path / name).write_text(code)

    def call(*words):
        monkeypatch.setattr(sys, "argv", [*map(str, words), "--json", "--quiet"])
        capsys.readouterr()
        with pytest.raises(SystemExit) as end:
            runpy.run_path(words[0], run_name="__main__")
        out, err = capsys.readouterr()
        return end.value.code, json.loads(out) if out.startswith("{") else out + err

    return call
