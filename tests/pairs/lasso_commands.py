"""The values to try for the flags of `lasso` and `basis_pursuit`, and what their answers must satisfy."""

import numpy as np
import pytest
from pairs import regression_files
from pairs.commands import Command
from pairs.lasso_oracle import Model, least_l1_norm
from pairs.walk import SEED, options_of

from distspca.lasso.example import Example

SOURCES = ("data", "matrix", "blocks")
GENERATED = {"rows": [14], "cols": [18], "density": [0.5], "seed": [SEED + 1]}
ALIASES = dict.fromkeys((*SOURCES, "target", "kind"), ("data", "file", "table", "workbook", "LIBSVM"))


def with_data(options, is_exact):
    """The flags, and A and b: from the files that they name, or else generated."""
    flags, kind = dict(options), options.get("kind")
    flags.pop("kind", None)
    if "matrix" in flags or "blocks" in flags:  # they stand for the file that a flag of reading needs
        if flags.get("data") == "d.npz" and "transpose" in flags:
            del flags["data"]
    elif (kind or "target" in flags) and "data" not in flags:
        flags |= {"matrix": "A.npy", "target": "b.npy"}
    if flags.keys() & set(SOURCES):
        return flags, regression_files.write(flags, *regression_files.regression(kind, is_exact), kind == "sparse")
    sizes = {"rows": 10, "cols": 16, "density": 0.2} if is_exact else {"rows": 30, "cols": 10, "density": 0.4}
    flags = sizes | {"seed": SEED} | flags
    noise = {"noise_variance": 0.0} if is_exact else {}
    return flags, Example(**{name: flags[name] for name in GENERATED}, **noise).arrays()


class Regression(Command):
    def hides(self, one, other):
        """A table holds only real, dense, double-precision data; and only one method has a centre's memory."""
        is_table = options_of([one]).get("data", "d.npz") != "d.npz"
        if other.option == "kind":
            return is_table and other.value in ("sparse", "complex", "single")
        if other.option == "centre-memory":
            return one.option in ("method", "methods") and one.value != "working-set"
        return super().hides(one, other)


class Lasso(Regression):
    name = "lasso"
    values = regression_files.VALUES | GENERATED | {
        "processors": [1, 3],
        "mu": [0.0, 0.05],
        "mu-ratio": [0.3, 1.0],
        "theta": [2.5],
        "ridge": [0.2],
        "path": [3],
        "weights": ["positive.npy", "one-zero.npy"],
        "step-size": [0.4],
        "step-decay": [0.001],
        "centre-memory": [0.001],
        "warm-start": ["start.npy"],
        "fan-out": [2],
        "bits": [4, 32],
        "tol": [1e-9],
        "max-iter": [3],
    }  # fmt: skip
    needs = regression_files.NEEDS | {
        "theta": {"penalty": "capped-l1"},
        ("method", "mm"): {"penalty": "capped-l1"},
        ("method", "gist"): {"penalty": "capped-l1"},
        "step-size": {"step": "constant"},
        "step-decay": {"step": "diminishing"},
        "fan-out": {"topology": "tree"},
        "centre-memory": {"method": "working-set"},
    }
    aliases = ALIASES | {"variant": ("ridge",)}
    slow_methods = ("mm",)
    variants = ("--tol 1e-05", "--ridge 0.1")

    def prepare(self, options):
        flags, (A, b) = with_data(options, is_exact=False)
        random = np.random.default_rng(SEED)
        weights = random.uniform(0.5, 2, A.shape[1])
        np.save("positive.npy", weights)
        np.save("one-zero.npy", weights * (np.arange(len(weights)) != 1))
        np.save("start.npy", random.standard_normal(len(weights)) * np.linalg.norm(b) / np.linalg.norm(A))
        return ({} if "blocks" in flags else {"processors": 2}) | flags, (A, b)

    def may_differ(self, flags):
        return flags.get("penalty", "l1") != "l1"

    def judge(self, result, flags, data, accuracy):
        weights = np.load(flags["weights"]) if "weights" in flags else np.ones(data[0].shape[1])
        stated = {name: flags[name] for name in ("intercept", "penalty", "theta", "ridge", "positive") if name in flags}
        model, solution = Model(*data, weights, **stated), result.solution
        stages = [(result.details["mu"], result.x, result.intercept, result.objective)]
        ratios = [flags.get("mu-ratio", 0.1)]
        if "path" in flags:
            stages = list(zip(*(solution[f"path_{name}"] for name in ("mu", "x", "intercept", "objective"))))
            ratios = np.geomspace(1, ratios[0], flags["path"])
        for mu, x, offset, objective in stages:
            model.assert_true(mu, x, offset, objective)
        if accuracy is None or (result.status != "converged" and np.linalg.cond(model.centred()[0]) > 1e3):
            return
        expected = np.ravel(flags["mu"]) if "mu" in flags else model.largest_mu() * np.array(ratios)
        assert [stage[0] for stage in stages] == pytest.approx(expected, rel=1e-3)
        if flags.get("stop") == "error" and np.linalg.norm(model.b) < 0.1:  # e(x) depends on the data's scale
            return
        for mu, x, offset, _ in stages:
            model.assert_optimal(mu, x, offset, 2 * max(accuracy, flags["tol"]))


class BasisPursuit(Regression):
    name = "basis_pursuit"
    values = regression_files.VALUES | GENERATED | {"processors": [1, 3], "tol": [1e-4], "max-iter": [2]}
    values |= {"kind": ["sparse", "complex", "single"], "fan-out": [2], "bits": [4, 32]}
    needs, aliases = regression_files.NEEDS | {"fan-out": {"topology": "tree"}}, ALIASES
    always_refused = (("topology", "mesh"),)
    variants = ("--tol 1e-05", "--tol 0.0001")
    updates = 50

    def cost(self, setting):
        return 2 if setting.option == "bits" or setting.value == "stela" else super().cost(setting)

    def prepare(self, options):
        flags, data = with_data(options, is_exact=True)
        return ({} if "blocks" in flags else {"processors": 2}) | flags, data

    def may_differ(self, flags):
        return False

    def judge(self, result, flags, data, accuracy):
        assert result.objective == pytest.approx(abs(result.x).sum())
        if accuracy is not None:
            (A, b), accuracy = data, 3 * max(accuracy, flags["tol"])
            assert np.linalg.norm(A @ result.x - b) <= accuracy * np.linalg.norm(b)
            assert result.objective == pytest.approx(least_l1_norm(A, b), rel=10 * accuracy)
