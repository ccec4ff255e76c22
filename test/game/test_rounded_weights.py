"""Weights that are tiny, or that were computed in single precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import solve_discrete_are

from lqgame_mpc import GameController, LQGame, ProblemError

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])


def lqr(A, B, Q, R):
    P = solve_discrete_are(A, B, Q, R)
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


@pytest.mark.parametrize("cost", [1e-9, 1e-10, 1e-11, 1e-16])
def test_cheap_inputs_give_scipys_gain(cost):
    random = np.random.default_rng(0)
    C = random.normal(size=(4, 6))
    unstable = 0.5 * random.normal(size=(6, 6)), random.normal(size=(6, 2)), C.T @ C
    for a, b, Q in [(A, B, np.eye(2)), (A, 0.1 * np.eye(2, 1, -1), np.diag([1.0, 0])), unstable]:
        R = cost * np.eye(b.shape[1])
        game, gain = LQGame(a, [b], [Q], [R]), lqr(a, b, Q, R)
        assert_allclose(game.gain, gain, rtol=1e-7)
        plan = GameController(game, 5).step(np.ones(len(a)))
        assert_allclose(plan.first_input, gain.sum(axis=1), rtol=1e-6)


def test_cheap_inputs_of_unlike_agents_meet_the_coupled_equations():
    plant, inputs = np.kron([[1, 0], [0.1, 1]], A), np.kron(np.eye(2), B)
    Q = [np.diag([1.0, 1, 0, 0]), np.diag([0.1, 0, 2, 1])]
    game = LQGame(plant, list(inputs.T), Q, [1e-10, 1e-9])
    closed_loop = plant + inputs @ game.gain
    assert np.abs(np.linalg.eigvals(closed_loop)).max() < 1
    for agent, R in enumerate([1e-10, 1e-9]):
        stein = np.eye(16) - np.kron(plant.T, closed_loop.T)
        P = np.linalg.solve(stein, Q[agent].ravel()).reshape(4, 4)
        assert_allclose(R * game.gain[agent], -inputs[:, agent] @ P @ closed_loop, atol=1e-11)


def rounded(seed, size, rank):
    """``C'WC`` in single precision, and in double."""
    random = np.random.default_rng(seed)
    C = (random.normal(size=(rank, size)) * np.geomspace(0.1, 10, size)).astype(np.float32)
    W = np.diag(random.uniform(0.5, 2, rank)).astype(np.float32)
    return C.T @ W @ C, C.T.astype(float) @ W @ C


@pytest.mark.parametrize("form", [np.asarray, np.float64, sparse.csr_matrix])
@pytest.mark.parametrize("name", ["Q", "R", "terminal", "rate_weights", "cross_weights"])
def test_a_weight_from_single_precision_acts_like_the_exact_one(name, form):
    single, exact = rounded(0, 6, 3)
    assert not np.array_equal(single, single.T)
    assert np.linalg.eigvalsh(single.astype(float) + single.T)[0] < -1e-9 * exact.max()
    eye = np.eye(6)
    game = LQGame(0.9 * eye, [eye], [eye], [eye], terminal=[eye])
    plans = [
        GameController(game.replace(**{name: [weight]}), 3).step(np.ones(6))
        for weight in (form(single), exact + 1e-12 * eye)
    ]
    assert plans[0].status == "solved"
    assert_allclose(plans[0].inputs, plans[1].inputs, atol=1e-4)


def test_a_large_sparse_weight_is_made_semidefinite_too():
    single, eye = rounded(0, 6, 3)[0], sparse.identity(504, format="csr")
    Q = sparse.block_diag([single] * 84, "csr")
    kept = LQGame(eye, [eye[:, :1]], [Q], [1], terminal=[eye]).Q[0][:6, :6]
    assert np.linalg.eigvalsh(kept)[0] >= 0
    assert_allclose(kept, single, rtol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "name, weight, cause",
    [
        ("Q", [[1, 0.5001, 0], [0.5, 1, 0], [0, 0, 1]], "symmetric, got 0.5001 opposite 0.5"),
        ("Q", [[1e8, 0, 0], [0, 1, 1], [0, 0, 1]], "symmetric"),
        ("Q", np.diag([1e8, 1, -1]), "positive semidefinite"),
        ("Q", [[1, 1.0001, 0], [1.0001, 1, 0], [0, 0, 1]], "positive semidefinite"),
        ("Q", [[1e4, 1, 0], [1, -0.01, 0], [0, 0, 1]], "positive semidefinite"),
        ("R", np.ones((3, 3)), "positive definite"),
        ("R", np.diag([1, 1, 0]), "positive definite"),
    ],
)
def test_a_mistake_is_still_refused(name, weight, cause, dtype):
    eye = np.eye(3)
    with pytest.raises(ProblemError, match=rf"{name}\[0\] must be {cause}"):
        LQGame(eye, [eye], **{"Q": [eye], "R": [eye], name: [np.array(weight, dtype)]})


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_rows_of_nothing_but_rounding_count_as_zero(form):
    exact, eye = np.diag([1, 2, 0.5, 0, 0]), np.eye(5)
    for seed in range(10):
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(5, 5)))[0].astype(np.float32)
        single = turn.T @ (turn @ exact.astype(np.float32) @ turn.T) @ turn
        kept = LQGame(0.5 * eye, [eye], [form(single)], [eye]).Q[0]
        assert np.linalg.eigvalsh(kept)[0] >= 0
        assert_allclose(kept, exact, atol=1e-5)


def test_a_cheap_agent_with_a_spare_input_meets_the_coupled_equations():
    """Its ``R + B'PB`` has a condition number of 1e8, which puts a floor under the residual."""
    for seed in range(10, 15):
        random = np.random.default_rng(seed)
        plant = 0.3 * random.normal(size=(2, 2))
        inputs = [random.normal(size=(2, width)) for width in (1, 2)]
        Q = [weight * np.outer(*[random.normal(size=2)] * 2) for weight in (100, 10)]
        game = LQGame(plant, inputs, Q, [1, 1e-7 * np.eye(2)])
        closed_loop = plant + np.hstack(inputs) @ game.gain
        stein = np.eye(4) - np.kron(plant.T, closed_loop.T)
        for agent, R in enumerate([1, 1e-7]):
            P = np.linalg.solve(stein, Q[agent].ravel()).reshape(2, 2)
            gain = game.gain[game.input_slices[agent]]
            assert_allclose(gain, -inputs[agent].T @ P @ closed_loop / R, atol=1e-5)
