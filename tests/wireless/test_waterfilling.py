import cvxpy
import numpy as np
import pytest

from distspca.mimo.maths import lapack
from distspca.mimo.maths.budget import budget_price
from distspca.mimo.maths.packing import pack, unpack
from distspca.mimo.maths.waterfilling import adjoint, waterfill
from distspca.mimo.model.scenarios import complex_normal
from distspca.protocol import pack_hermitian, unpack_hermitian


def problem(kind, seed):
    random = np.random.default_rng(seed)
    channel, half = complex_normal(random, 2, 3), complex_normal(random, 3, 3)
    if "rank one" in kind:
        channel = channel[:, :1] @ channel[:1]
    price = {"definite": 0.3 * half @ half.conj().T, "indefinite": half + half.conj().T, "zero": 0 * half}[
        kind.split(",")[0]
    ]
    if "deaf" in kind:  # the cheapest direction is one that the channel does not hear
        channel[:, 0], price = 0, np.diag([-0.5, 1, 2]) + 0j
    return channel * ("dead" not in kind), price


KINDS = [
    "definite",
    "indefinite",
    "zero",
    "definite, rank one",
    "indefinite, rank one",
    "zero, rank one",
    "indefinite, deaf",
    "indefinite, dead",
]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("budget", [0.05, 20.0])
def test_agrees_with_cvxpy(kind, budget):
    channel, price = problem(kind, 1)
    X = cvxpy.Variable((3, 3), hermitian=True)
    gain = 1.5 * cvxpy.log_det(np.eye(2) + channel @ X @ channel.conj().T) - cvxpy.real(cvxpy.trace(price @ X))
    optimum = cvxpy.Problem(cvxpy.Maximize(gain), [X >> 0, cvxpy.real(cvxpy.trace(X)) <= budget]).solve(
        solver="CLARABEL"
    )
    (ours,) = waterfill(channel[None], np.array([1.5]), price[None], np.array([budget]))
    value = 1.5 * np.linalg.slogdet(np.eye(2) + channel @ ours @ channel.conj().T)[1] - np.vdot(price, ours).real
    assert value == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert np.linalg.eigvalsh(ours)[0] > -1e-12 and ours.trace().real <= budget * (1 + 1e-12)


def test_a_batch_is_its_members_alone():
    channels, prices = map(np.array, zip(*(problem(kind, seed) for seed, kind in enumerate(KINDS))))
    weights, budgets = np.linspace(0.5, 2, len(KINDS)), np.geomspace(1e-6, 100, len(KINDS))
    alone = [waterfill(*(each[None] for each in member))[0] for member in zip(channels, weights, prices, budgets)]
    np.testing.assert_allclose(waterfill(channels, weights, prices, budgets), alone, rtol=1e-12, atol=1e-20)


@pytest.mark.parametrize("gain", [1e-7, 1e-4, 1.0, 1e5])
def test_without_a_price_the_whole_budget_is_spent_at_any_snr(gain):
    channel, price = problem("zero", 2)
    assert waterfill(gain * channel[None], np.ones(1), price[None], np.ones(1))[0].trace().real == pytest.approx(
        1, rel=1e-7
    )


def test_one_budget_alone_gets_the_price_that_it_gets_in_a_batch():
    noises, budgets = 10 ** np.random.default_rng(0).uniform(-3, 1, (20, 6)), np.geomspace(1e-3, 1e3, 20)

    def prices_of(which):
        def spending(prices, rows):
            return np.maximum(1 / (0.01 + prices[:, None]) - noises[which][rows], 0).sum(axis=1)

        rows = np.arange(len(which))
        return budget_price(spending, budgets[which], spending(0.0 * rows, rows), 6 / budgets[which])

    together = prices_of(np.arange(20))
    assert 0 < np.count_nonzero(together) < 20
    assert together.tolist() == [prices_of([row])[0] for row in range(20)]


def test_the_quick_factorisations_and_packing_are_the_public_ones():
    beams = complex_normal(np.random.default_rng(0), 3, 2, 4, 5)
    matrices = beams @ adjoint(beams)
    for name in ("eigvalsh", "cholesky", "inv"):
        np.testing.assert_array_equal(getattr(lapack, name)(matrices), getattr(np.linalg, name)(matrices))
    for ours, theirs in zip(lapack.eigh(matrices), np.linalg.eigh(matrices), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    with pytest.raises(np.linalg.LinAlgError):
        lapack.cholesky(-matrices)
    np.testing.assert_array_equal(pack(matrices), pack_hermitian(matrices).reshape(3, -1))
    np.testing.assert_array_equal(unpack(pack(matrices), 2), unpack_hermitian(pack_hermitian(matrices)))
