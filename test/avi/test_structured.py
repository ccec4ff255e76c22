"""The Newton systems against dense algebra, and the hand-over from the active set."""

import pickle

import numpy as np
import pytest
from avi.problems import assert_kkt, planted, simple
from numpy.testing import assert_allclose
from scipy import sparse

from lqgame_mpc import AVISolver, IllPosedError
from lqgame_mpc.avi import cached_newton
from lqgame_mpc.avi.problem import ScaledProblem, Vectors
from lqgame_mpc.avi.structured.band import BandSystem, band_order
from lqgame_mpc.avi.structured.infeasibility import Box, FarkasTest
from lqgame_mpc.avi.structured.method import Structure
from lqgame_mpc.avi.structured.problem import StructuredProblem
from lqgame_mpc.avi.structured.stages import StagewiseAVI
from lqgame_mpc.avi.structured.system import DenseSystem


def chain(random, size, width):
    """A banded M and D. Some rows of D are empty."""
    band = np.abs(np.subtract.outer(np.arange(size), np.arange(size))) <= width
    turn = random.normal(size=(size, size)) * band
    D = np.vstack([np.eye(size), np.tril(turn) * (random.random((size, 1)) < 0.8)])
    return np.eye(size) + turn - turn.T, D


def stagewise(random, inputs, states, channels, stages, diagonal=3.0):
    """Two groups of inputs with a costate each, and M and D by the definition."""
    V = random.normal(size=(states, inputs + states)) / (1 + states)
    G = random.normal(size=(channels, inputs + states)) * (random.random((channels, 1)) < 0.8)
    first = np.arange(inputs)[:, None] % 2 == 0
    B, A = V[:, :inputs], V[:, inputs:]
    W = np.block([[B.T * first, B.T * ~first], [np.kron(np.eye(2), A.T)]])
    H = 0.2 * random.normal(size=(inputs + 2 * states, inputs + states))
    H[:inputs, :inputs] += np.diag(diagonal * 4.0 ** random.integers(3, size=inputs))
    P = random.normal(size=(2 * states, states))
    matrices = V, G, W, H, np.vstack([G.T, G.T[inputs:]]), P
    units = np.eye(inputs * stages).reshape(inputs, stages, -1)
    x, z = np.zeros((states, inputs * stages)), []
    for t in range(stages):
        z.append(np.vstack([units[:, t], x]))
        x = V @ z[-1]
    M, p = np.zeros_like(units), P @ x
    for t in reversed(range(stages)):
        M[:, t], p = np.split(H @ z[t] + W @ p, [inputs])
    D = (G @ np.array(z)).transpose(1, 0, 2).reshape(-1, inputs * stages)
    return StagewiseAVI(*map(sparse.csr_matrix, matrices), stages), M.reshape(len(x.T), -1), D


def assert_solves(system, M, D, random):
    for largest in (0.0, 1.0, 1e6):
        weights = largest * random.random(len(D)) * (random.random(len(D)) < 0.5)
        u = random.normal(size=len(M))
        assert system.factor(weights)
        assert_allclose(system.solve(M @ u + (weights * (D @ u)) @ D), u, atol=1e-7)


@pytest.mark.parametrize("size, width", [(1, 0), (6, 5), (37, 2), (64, 11)])
@pytest.mark.parametrize("shuffled", [False, True])
def test_the_band_and_the_dense_system(backend, size, width, shuffled):
    random = np.random.default_rng(size)
    M, D = chain(random, size, width)
    if shuffled:
        order = random.permutation(size)
        M, D = M[order][:, order], D[:, order]
    assert band_order(M, D)[1].max() <= 2 * width
    assert_solves(pickle.loads(pickle.dumps(BandSystem(M, D))), M, D, random)
    assert_solves(DenseSystem(M, D), M, D, random)


@pytest.mark.parametrize("sizes", [(1, 1, 1, 1), (2, 3, 0, 5), (5, 9, 4, 7), (4, 8, 3, 2)])
@pytest.mark.parametrize("banded", [False, True])
def test_a_stagewise_problem_is_its_dense_twin(backend, sizes, banded):
    random = np.random.default_rng(0)
    avi, M, D = stagewise(random, *sizes)
    dense = ScaledProblem(M, D)
    problem = pickle.loads(pickle.dumps(StructuredProblem(avi, banded)))
    u, multipliers = random.normal(size=len(M)), random.normal(size=len(D))
    assert_allclose(problem.M @ u, dense.M @ u, atol=1e-12)
    assert_allclose(problem.D @ u, dense.D @ u, atol=1e-12)
    assert_allclose(multipliers @ problem.D, multipliers @ dense.D, atol=1e-12)
    assert_solves(problem.system, dense.M, dense.D, random)
    least = np.linalg.eigvalsh(dense.M + dense.M.T)[0] / 2
    assert least / 3 < problem.modulus < 1.5 * least


@pytest.mark.parametrize("banded", [False, True])
def test_monotonicity_is_judged_as_by_the_eigenvalues(backend, banded):
    verdicts = set()
    for seed in range(12):
        avi, M, _ = stagewise(np.random.default_rng(seed), 3, 2, 1, 6, diagonal=0.4)
        verdicts.add(monotone := np.linalg.eigvalsh(M + M.T)[0] > 0)
        if monotone:
            assert StructuredProblem(avi, banded).monotone
        else:
            with pytest.raises(IllPosedError, match="not strongly monotone"):
                StructuredProblem(avi, banded)
    assert len(verdicts) == 2


def test_dense_matrices_with_a_band_are_solved_on_it(backend):
    random = np.random.default_rng(0)
    problem = planted(random, *chain(random, 150, 3))
    assert isinstance(Structure.of(ScaledProblem(problem.M, problem.D)).system, BandSystem)
    solution = AVISolver(problem.M, problem.D, "structured-newton").solve(problem.q, problem.d)
    assert_kkt(problem, solution)
    assert_allclose(solution.u, problem.u, atol=1e-7)


@pytest.mark.parametrize("total, hard, proven", [(2.1, 1, True), (2.0, 1, False), (2.1, 0, False)])
def test_a_box_completes_a_certificate_only_where_it_is_hard(total, hard, proven):
    problem = ScaledProblem(np.eye(2), np.array([[1.0, 0], [0, -1], [0.5, 0.5]]))
    scale = problem.row_scale
    vectors = Vectors(np.zeros(2), scale * [-1, -1, total / 2], scale * [1, 1, np.inf])
    test = FarkasTest(problem, Box.of(problem.D), vectors, np.array([hard, 1, 1]) > 0, 1e-9)
    assert test.passes(np.array([0, 0, -1.0])) == proven
    assert not test.passes(np.array([0, 0, 1.0]))


def test_a_costly_solve_is_handed_over_and_the_next_one_is_warm(compiled, monkeypatch):
    problem = simple(0, 50, 400, skew=30)
    solver = AVISolver(problem.M, problem.D)
    calls, hand_over = [], cached_newton.CachedNewton.hand_over
    monkeypatch.setattr(
        cached_newton.CachedNewton, "hand_over", lambda *a: calls.append(1) or hand_over(*a)
    )
    for _ in range(2):
        solution = solver.solve(problem.q, problem.d)
        assert_kkt(problem, solution)
        assert_allclose(solution.u, problem.u, atol=1e-7)
    assert (len(calls), solution.iterations) == (1, 1)


def test_rows_that_nearly_cancel_prove_nothing_against_a_large_point():
    D, u = np.array([[1.0, -5e-11, 1], [-1, 0, -1]]), np.array([1e-6, 1e5, 0])
    upper = np.array([0, -1e-6])
    assert (D @ u <= upper).all()
    problem = ScaledProblem(np.eye(3), D)
    vectors = Vectors(np.zeros(3), np.full(2, -np.inf), problem.row_scale * upper)
    test = FarkasTest(problem, Box.of(problem.D), vectors, np.ones(2, bool), 1e-9)
    assert not test.passes(np.ones(2), reached=u.max())
    contradiction = vectors._replace(upper=problem.row_scale * [0, -1])
    test = FarkasTest(problem, Box.of(problem.D), contradiction, np.ones(2, bool), 1e-9)
    assert test.passes(np.ones(2), reached=u.max())
