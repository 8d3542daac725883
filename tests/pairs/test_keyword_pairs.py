"""Each keyword of a `solve` function that has no flag, with every other keyword."""

import re

import numpy as np
import pytest
from pairs.bc_commands import Broadcast
from pairs.cellular_commands import Efficiency, SumRate
from pairs.keywords import declared_keywords, refusing
from pairs.lasso_commands import BasisPursuit, Lasso
from pairs.uplink_commands import Uplink
from pairs.walk import Walk, settings_of
from same_run import assert_same_run
from scipy.sparse.linalg import aslinearoperator

from distspca import basis_pursuit, bc, ee, lasso, sumrate, uplink

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VALUES = {
    "A": ["operator", "operators"],
    "column_norms": ["exact"],
    "x0": ["start.npy"],
    "mus": ["rising"],
    "count": [3],
    "Q0": ["earlier", "converged"],
    "callback": ["watching"],
    "progress": [True],
    "timeout": [60],
    "checkpoint": ["saved"],
    "checkpoint_every": [0.02],
    "comm": [],  # tests over MPI have it
} | dict.fromkeys(("b", "H", "gains", "w", "phi"), ())  # `kind` chooses the data
NEEDS = {"column_norms": {"A": "operator"}, "checkpoint_every": {"checkpoint": "saved"}}
ALIASES = {"A": ("operator",), "Q0": ("start",), "mus": ("mu",)}


def regression_keywords(solve, flags, data, keywords):
    A, b = data
    keywords |= {name: np.load(keywords[name]) for name in ("weights", "x0") if name in keywords}
    if "column_norms" in keywords:
        keywords["column_norms"] = np.linalg.norm(A, axis=0)
    if solve is lasso.path:
        keywords = {"count": 2, "mu_ratio": 0.1} | keywords
        flags["path"] = keywords["count"]
    if "mus" in keywords:
        keywords["mus"] = flags["mu"] = np.linalg.norm(A - A.mean(axis=0), axis=0).min() * b.std() * np.array([0.3, 1])
    if keywords.get("A") == "operators":
        parts = np.array_split(A, keywords["processors"], axis=1)
        return keywords | {"A": list(map(aslinearoperator, parts)), "b": b}
    return keywords | {"A": aslinearoperator(A) if "A" in keywords else A, "b": b}


def channel_keywords(solve, flags, data, keywords):
    with np.load(flags["channels"]) as file:
        keywords = dict(file) | keywords | ({"serving": np.array(flags["serving"]) - 1} if "serving" in flags else {})
    if start := keywords.pop("Q0", None):
        other = {"method": "accelerated", "max_iter": 50 if start == "converged" else 1, "starts": 1, "callback": None}
        other |= {"checkpoint": None}
        other |= {"method": "sjbr"} if "mask" in keywords else {}
        model = {name: value for name, value in keywords.items() if not name.startswith(("step", "proximal", "qos"))}
        earlier = refusing(solve, **model | other).solution
        keywords["Q0"] = earlier["Q" if "Q" in earlier else "p"]
    return keywords


def stopped_and_resumed(solve, keywords, iteration):
    keywords = keywords | {"checkpoint": "stopped"}
    solve(**keywords | {"callback": lambda progress: progress.iteration >= iteration})
    return solve(**keywords | {"callback": None})


CALLS = [
    (lasso.solve, Lasso(), {}, regression_keywords),
    (lasso.path, Lasso(), {"method": "stela"}, regression_keywords),
    (basis_pursuit.solve, BasisPursuit(), {}, regression_keywords),
    (ee.solve, Efficiency(), {"channels": "H.npz"}, channel_keywords),
    (sumrate.solve, SumRate(), {"channels": "H.npz"}, channel_keywords),
    (bc.solve, Broadcast(), {"channels": "H.npz"}, channel_keywords),
    (uplink.solve, Uplink(), {"channels": "w.npz"}, channel_keywords),
]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: f"{call[1].name}.{call[0].__name__}")
def test_pairs_of_keywords(call, capsys):
    solve, command, common, complete = call
    declared = declared_keywords(solve)
    of_flags = [each for each in command.settings() if each.option.replace("-", "_") in (*declared, "kind")]
    of_flags = [each for each in of_flags if each.option not in VALUES]
    own = dict.fromkeys(declared.keys() - {each.option.replace("-", "_") for each in of_flags})
    own = dict(sorted(own.items()))
    settings = settings_of(own, {name: VALUES[name] for name in own if name in VALUES}, NEEDS, ALIASES)

    def attempt(options, is_probe):
        flags, data = command.prepare(common | options)
        flags, seen = command.with_limits(flags, is_probe), []
        keywords = {name.replace("-", "_"): value for name, value in flags.items()}
        keywords = complete(solve, flags, data, {name: keywords[name] for name in declared if name in keywords})
        capsys.readouterr()
        result = refusing(solve, **keywords | ({"callback": seen.append} if "callback" in keywords else {}))
        if not is_probe and "Q0" not in result.message:
            command.check_result(result, flags, data)
            assert bool(re.search("iteration|] 2 of 2 draws", capsys.readouterr().err)) == ("progress" in keywords)
            assert bool(seen) == ("callback" in keywords)
            if "checkpoint" in keywords:
                assert_same_run(result, stopped_and_resumed(solve, keywords, result.iterations // 2))

    Walk([*of_flags, *settings], attempt, focus=own, hides=command.hides).run()
