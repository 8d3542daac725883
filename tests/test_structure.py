"""The promises about the package's shape: which way imports point, and which names are public."""

import ast
import importlib
import re
from graphlib import CycleError, TopologicalSorter

import pytest
from support import ROOT

BASE = {"errors", "_version"}
MAY_IMPORT = {
    "net": set(),
    "core": {"net"},
    "mimo": {"protocol", "core", "net"},
    "io": {"core", "net"},
    "report": {"io", "core", "net"},
    "cli": {"report", "io", "core", "net"},
    "tasks": {"cli", "report", "io", "core", "net"},
    "count": {"cli", "io", "core", "net"},
    "protocol": {"core", "net"},
    "lasso": {"protocol", "core", "net"},
    "framework": {"protocol", "core", "net"},
    "basis_pursuit": {"lasso", "protocol", "core", "net"},
    "bc": {"mimo", "protocol", "core"},
} | {name: {"mimo", "protocol", "core", "net"} for name in ("ee", "sumrate", "uplink")}
PUBLIC = {
    "distspca": "InputError Result RunError __version__ load mark_iteration plot save table",
    "distspca.lasso": "LassoResult PathResult path solve solve_blocks",
    "distspca.basis_pursuit": "BasisPursuitResult solve",
    "distspca.ee": "BaseStation EfficiencyResult hexagonal_channels solve urban_drop without_prices",
    "distspca.sumrate": "BaseStation SumRateResult multicarrier_gains solve symmetric_channels without_prices",
    "distspca.bc": "BroadcastResult random_channels solve",
    "distspca.uplink": "UplinkResult random_gains solve",
    "distspca.protocol": "Broadcast Codec Gathered Graph Message Node Quantised REAL Reader Scattered State "
    "Step Stop Summed TopK VALUE array complete main message number pack_hermitian record ring run star stored tree "
    "unpack_hermitian",
    "distspca.framework": "Algorithm Constant Diminishing DiminishingRatio Exact Line Link MinimizeResult Monitor "
    "Progress Step StepRule Subproblem Successive conditional_gradient gradient_projection main minimize "
    "proximal_gradient soft_threshold",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    for path in (ROOT / "distspca" / package).rglob("*.py"):
        names = [name for name in imports(path) if not name.startswith("distspca.io.resuming.")]  # any call may resume
        if path.name == "call.py":
            names.remove("distspca.tasks.kept_draws.KeptDraws")
        used = {name.split(".")[1] for name in names if name.startswith("distspca.")}
        joins = (
            {"tasks", "cli", "io", "report"}
            if path.name == "__main__.py" or "command" in (path.stem, path.parent.name)
            else set()
        )
        assert used <= MAY_IMPORT[package] | BASE | joins | {package}, path


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]


def test_no_imports_run_in_a_circle():
    """Between modules, or the folders of net and mimo. Imports inside functions and for annotations count too."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("distspca/**/*.py")}
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    modules = {
        name: {each if each in paths else each.rpartition(".")[0] for each in imports(path)} & paths.keys() - {name}
        for name, path in paths.items()
    }
    modules["distspca"] = set()  # it only names its packages, and loads each on first use
    parts = {}
    for name in filter(inner := re.compile(r"distspca\.(net|mimo)\.\w+").match, modules):
        used = {inner(each)[0] for each in modules[name] if inner(each)}
        parts.setdefault(part := inner(name)[0], set()).update(used - {part})
    assert circle_in({"a": {"b"}, "b": {"a"}}) and len(parts) > 5
    assert (circle_in(modules), circle_in(parts)) == (None, None)


@pytest.mark.parametrize("name", ["lasso/protocols/fig5.py", "lasso/protocols/mesh.py"])
def test_we_use_what_users_use(name):
    used = set(imports(ROOT / "distspca" / name))
    assert not [each for each in used if each.startswith("distspca.net")]
    offered = {f"distspca.protocol.{each}" for each in PUBLIC["distspca.protocol"].split()}
    assert offered >= {each for each in used if each.startswith("distspca.protocol")} > set()


def test_one_module_imports_mpi4py():
    """Apart from `count`, whose job is to stand between mpi4py and a user's program."""
    users = [path for path in (ROOT / "distspca").rglob("*.py") if any("mpi4py" in name for name in imports(path))]
    assert [path.name for path in users if not path.is_relative_to(ROOT / "distspca/count")] == ["mpi.py"]


def handlers_found_by_name(source):
    """The lines that call what `getattr` finds under a computed name, at once or through a variable."""

    def is_lookup(node):
        is_getattr = isinstance(node, ast.Call) and ast.unparse(node.func) == "getattr"
        return is_getattr and not isinstance(node.args[1], ast.Constant)

    nodes = list(ast.walk(ast.parse(source)))
    variables = {
        ast.unparse(node.targets[0]) for node in nodes if isinstance(node, ast.Assign) and is_lookup(node.value)
    }
    variables |= {node.target.id for node in nodes if isinstance(node, ast.NamedExpr) and is_lookup(node.value)}
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    return [call.lineno for call in calls if is_lookup(call.func) or ast.unparse(call.func) in variables]


def test_no_handler_is_found_by_getattr():
    assert handlers_found_by_name("getattr(cells, name)(order)\nhandle = getattr(cells, name)\nhandle(order)") == [1, 3]
    found = {path: handlers_found_by_name(path.read_text()) for path in (ROOT / "distspca").rglob("*.py")}
    assert not {path: lines for path, lines in found.items() if lines}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == PUBLIC[name].split()
    assert all(hasattr(module, each) for each in module.__all__)
