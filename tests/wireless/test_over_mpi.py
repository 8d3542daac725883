"""Every wireless protocol under every flow: on the ranks of a job, it gives what one process gives, to the bit.

Every rank runs every test. The only collective call of a test comes first, so no assertion can leave a rank waiting.
"""

import numpy as np
import pytest
from support import EXPECTED, case

from distspca import InputError, bc, ee, sumrate, uplink
from distspca.mimo.backhaul.flows import FLOWS
from distspca.mimo.model.scenarios import complex_normal

pytestmark = pytest.mark.mpi
every_flow = pytest.mark.parametrize("flow", FLOWS)
KNOWN = [("ic_small2", key) for key in EXPECTED["ic_small2"]["values"]]
KNOWN += [("ic_paper_sparse", "gee"), ("ic_paper_sparse", "see_g_qos")]  # seven cells, so several on a rank


def solve_both_ways(comm, solve, *data, **options):
    shared = solve(*data, comm=comm, **options)
    assert shared.environment["ranks"] == comm.size
    if comm.rank == 0:  # not the leading rank, so this checks the result that was handed round
        alone = solve(*data, **options)
        assert (shared.status, shared.details) == (alone.status, alone.details)
        assert shared.traffic.as_dict() == alone.traffic.as_dict()
        np.testing.assert_array_equal(shared.history["objective"], alone.history["objective"])
        np.testing.assert_equal(shared.solution, alone.solution)
    return shared


@every_flow
@pytest.mark.parametrize(("name", "key"), KNOWN)
def test_known_values(comm, name, key, flow):
    known = EXPECTED[name]
    solve, options = sumrate.solve, {}
    if key != "sum_rate":
        solve = ee.solve
        options["objective"] = key[:3]
        options["rate_cost"] = known["rate_cost"] * ("_g" in key)
        options["min_rate"] = known["min_rate"] * ("qos" in key)
    result = solve_both_ways(comm, solve, case(name)["H"], power=known["power"], flow=flow, **options)
    assert result.status == "converged"
    assert result.objective == pytest.approx(known["values"][key], rel=1e-6)


@every_flow
@pytest.mark.parametrize("name", ["ibc_small", "ibc_7x2"])
@pytest.mark.parametrize("values", ["values", "weighted_values"])
@pytest.mark.parametrize("key", ["gee", "see", "sum"])
def test_known_values_with_several_users_a_cell(comm, name, values, key, flow):
    known = EXPECTED[name]
    options = case(name) | {"power": known["power"], "weights": 1 if values == "values" else known["weights"]}
    options |= {} if key == "sum" else {"objective": key, "circuit_power": known["circuit_power"]}
    result = (sumrate if key == "sum" else ee).solve(**options, flow=flow, comm=comm)
    assert result.status == "converged"
    assert result.objective == pytest.approx(known[values][key], rel=1e-6)


@pytest.mark.parametrize("flow", ["per-bs", "relay"])
@pytest.mark.parametrize("solve", [ee.solve, sumrate.solve], ids=["ee", "sumrate"])
def test_a_limited_backhaul_loses_the_same_messages(comm, solve, flow):
    options = {"method": "accelerated", "bits": 5, "neighbours": -5, "loss": 0.3, "starts": 2, "tol": 1e-5}
    result = solve_both_ways(comm, solve, **case("ibc_small"), flow=flow, **options)
    assert result.status == "converged" and result.details["rounds"]["refresh"] > 0


@every_flow
def test_the_dual_decomposition_on_unequal_antennas(comm, flow):
    random, rx, tx = np.random.default_rng(0), (1, 3, 2), (2, 1, 3)
    H = [[complex_normal(random, rx[k], tx[j]) * (2 if k == j else 0.3) for j in range(3)] for k in range(3)]
    result = solve_both_ways(comm, ee.solve, H, min_rate=1.5, qos_method="dual", flow=flow, tol=1e-6)
    assert result.status == "converged" and result.details["rounds"]["dual"] > result.iterations + 1


@every_flow
@pytest.mark.parametrize(("floor", "status"), [(3, "converged"), (100, "infeasible")])
def test_the_first_phase(comm, floor, status, flow):
    H = ee.hexagonal_channels(3, 2, 2, distance=5)
    result = solve_both_ways(comm, ee.solve, H, min_rate=floor, flow=flow, tol=1e-5)
    assert result.status == status and result.details["rounds"]["feasibility"] > 0


@every_flow
@pytest.mark.parametrize("method", ["sjbr", "wmmse", "mdp", "gradient", "dc", "scale", "scale-one-step"])
def test_the_sum_rate_methods(comm, method, flow):
    gains = sumrate.multicarrier_gains(3, 4)
    result = solve_both_ways(comm, sumrate.solve, gains=gains, method=method, flow=flow, tol=0, max_iter=6)
    assert result.details["rounds"]["update"] == 6


@every_flow
@pytest.mark.parametrize(
    "options", [{"method": "wmmse"}, {"method": "jacobi-wmmse"}, {"method": "mdp"}, {"step": "successive"}], ids=str
)
def test_the_sum_rate_with_antennas(comm, options, flow):
    result = solve_both_ways(comm, sumrate.solve, sumrate.symmetric_channels(3, 2, 2), flow=flow, tol=1e-5, **options)
    assert result.status == "converged"


@every_flow
def test_the_check_of_a_settled_sum_rate(comm, flow):
    """So short a step changes the sum rate by less than the tolerance, far from a stationary point."""
    options = {"step": "constant", "step_size": 1e-9, "max_iter": 5}
    result = solve_both_ways(comm, sumrate.solve, sumrate.symmetric_channels(3), flow=flow, **options)
    assert result.status == "max_iter" and result.details["rounds"]["check"] == 5


@every_flow
def test_the_uplink(comm, flow):
    result = solve_both_ways(comm, uplink.solve, *case("mmimo_k3").values(), flow=flow)
    assert result.status == "converged"
    assert result.objective == pytest.approx(EXPECTED["mmimo_k3"]["ee"], rel=1e-6)


@pytest.mark.parametrize("name", ["bc_small", "bc_k20"])
def test_the_broadcast_channel(comm, name):
    result = solve_both_ways(comm, bc.solve, case(name)["H"])
    assert result.status == "converged"
    assert result.objective == pytest.approx(EXPECTED[name]["capacity"], rel=1e-6)


def test_the_broadcast_channel_with_a_proximal_term(comm):
    result = solve_both_ways(comm, bc.solve, case("bc_small")["H"], proximal=1e-3)
    assert result.objective == pytest.approx(EXPECTED["bc_small"]["capacity"], rel=1e-6)


@every_flow
def test_an_error_in_the_stations_program_reaches_every_rank(comm, flow):
    with pytest.raises(InputError, match="rate_cost must be finite and not negative"):
        ee.solve(ee.hexagonal_channels(3, 2, 2), rate_cost=lambda rate: -1.0, flow=flow, comm=comm)


@every_flow
def test_the_further_starts_of_a_symmetric_channel(comm, flow):
    result = solve_both_ways(comm, sumrate.solve, gains=np.ones((3, 3, 3)), power=100, flow=flow)
    assert result.objective == pytest.approx(3 * np.log(101), rel=1e-5)
