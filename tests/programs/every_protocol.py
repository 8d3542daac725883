"""Runs each protocol on these ranks and in one process. Prints those that were compared; fails if any differ."""

import json
import sys

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array
from support import EXPECTED, case, regression

from distspca import InputError, bc, ee, lasso, sumrate, uplink

comm, compared = MPI.COMM_WORLD, []


def compare(label, distributed, alone, expected=None):
    assert distributed.status == "converged", label
    if comm.rank == len(compared) % comm.size:
        alone = alone()
        assert distributed.traffic.as_dict() == alone.traffic.as_dict(), label
        np.testing.assert_array_equal(distributed.history["objective"], alone.history["objective"], label)
        for name, value in alone.solution.items():
            np.testing.assert_array_equal(distributed.solution[name], value, label)
    if expected is not None:
        np.testing.assert_allclose(distributed.objective, expected, rtol=1e-6, err_msg=label)
    compared.append(label)


def compare_solve(label, solve, *data, expected=None, **options):
    compare(label, solve(*data, comm=comm, **options), lambda: solve(*data, **options), expected)


def sparse_recovery():
    for kind in ("dense", "sparse", "complex"):
        A, b, mu = regression(30, 72, is_complex=kind == "complex")
        A = csr_array(A * (abs(A) > 0.7)) if kind == "sparse" else np.asfortranarray(A)
        variants = [{"method": name} for name in ("stela", "accelerated", "block", "working-set", "admm", "flexa")]
        for options in [*variants, {"topology": "mesh"}]:
            processors = comm.size - ("topology" not in options)
            width = 72 // processors
            block = A[:, comm.rank * width : (comm.rank + 1) * width] if comm.rank < processors else None
            options |= {"intercept": True}
            distributed = lasso.solve_blocks(comm, block, b, mu, **options)
            alone = lambda A=A, b=b, mu=mu, P=processors, o=options: lasso.solve(A, b, mu, processors=P, **o)  # noqa: E731
            compare(f"{kind} {options}", distributed, alone)

    block = None if comm.rank == comm.size - 1 else np.full((30, 4), np.nan if comm.rank == 1 else 1.0)
    with np.testing.assert_raises_regex(InputError, r"A\[0, 4\] is NaN"):
        lasso.solve_blocks(comm, block, b, 1.0)
    block = None if block is None else np.eye(30)
    with np.testing.assert_raises_regex(Exception, "division by zero"):
        lasso.solve_blocks(comm, block, b, 1.0, callback=lambda progress: 1 / 0)
    assert lasso.solve_blocks(comm, block, b, 1.0).status == "converged"


def wireless():
    for name in ("ic_small2", "ic_paper_sparse"):
        H, known = case(name)["H"], EXPECTED[name]
        for flow in ("cran", "per-bs", "relay"):
            for key, value in known["values"].items():
                common = {"power": known["power"], "flow": flow, "expected": value}
                if key == "sum_rate":
                    compare_solve(f"{name} {key} {flow}", sumrate.solve, H, **common)
                    continue
                extras = {
                    "rate_cost": known["rate_cost"] * ("_g" in key),
                    "min_rate": known["min_rate"] * ("qos" in key),
                }
                compare_solve(f"{name} {key} {flow}", ee.solve, H, objective=key[:3], **common, **extras)
    H = case("ic_small2")["H"]
    for flow in ("per-bs", "relay"):
        compare_solve(f"dual {flow}", ee.solve, H, power=20, min_rate=3.4, qos_method="dual", flow=flow)
        compare_solve(f"mdp {flow}", sumrate.solve, H, method="mdp", flow=flow)
        compare_solve(
            f"uplink {flow}", uplink.solve, *case("mmimo_k3").values(), flow=flow, expected=EXPECTED["mmimo_k3"]["ee"]
        )
    for name in ("bc_small", "bc_k20"):
        compare_solve(name, bc.solve, case(name)["H"], expected=EXPECTED[name]["capacity"])


{"sparse": sparse_recovery, "wireless": wireless}[sys.argv[1]]()
if comm.rank == 0:
    print(json.dumps(compared))
