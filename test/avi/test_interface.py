"""Arguments, budgets and threads."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from avi.problems import planted, simple
from numpy.testing import assert_allclose, assert_array_equal

from lqgame_mpc import AVISolver, IllPosedError, ProblemError, avi, solve_avi

GOOD = {"M": np.eye(2), "q": np.ones(2), "D": np.ones((3, 2)), "d": np.ones(3)}


@pytest.mark.parametrize(
    "name, value",
    [
        ("M", np.ones((2, 3))),
        ("M", np.zeros((0, 0))),
        ("M", [[1, 0], [0, np.nan]]),
        ("M", np.eye(2) * 1j),
        ("M", [[1, 0], [0]]),
        ("q", np.ones(3)),
        ("q", np.ones((2, 2))),
        ("q", np.ma.array([1.0, 2.0], mask=[0, 1])),
        ("q", np.array([1, np.inf])),
        ("q", "12"),
        ("D", np.ones((3, 3))),
        ("D", np.full((3, 2), np.inf)),
        ("d", None),
        ("d", np.array([0, np.nan, 0])),
        ("method", "simplex"),
        ("max_iterations", 0),
        ("max_iterations", 2.5),
        ("time_limit", -1),
        ("time_limit", np.nan),
        ("tolerance", 0),
    ],
)
def test_an_error_names_the_argument(backend, name, value):
    with pytest.raises(ProblemError, match=f"^{name} must"):
        solve_avi(**{**GOOD, name: value})


@pytest.mark.parametrize("M", [[[0, 1], [-1, 0]], [[1, 3], [0, 1]], [[1, 1], [1, 1]], [[-1]]])
def test_an_operator_that_is_not_strongly_monotone_is_refused(M):
    with pytest.raises(IllPosedError, match="not strongly monotone"):
        AVISolver(M, None)


def test_sizes_past_the_limit_are_refused():
    with pytest.raises(ProblemError, match="limit is 2000"):
        AVISolver(np.eye(2001), None)
    with pytest.raises(ProblemError, match="limit is 8000"):
        AVISolver(np.eye(2), np.random.default_rng(0).normal(size=(8001, 2)))


def test_any_kind_of_array_will_do(backend):
    M, q, D, d, u = simple(0)
    solver = AVISolver(np.asfortranarray(M), scipy.sparse.csr_matrix(D))
    frozen = q.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b"." + q.tobytes(), offset=1)
    spelt_out = q.view(q.dtype.newbyteorder("<"))
    exact, column = [Fraction(value) for value in q], scipy.sparse.csc_matrix(q[:, None])
    strided, swapped, long = np.repeat(q, 2)[::2], q.astype(">f8"), q.astype(np.longdouble)
    for same in (list(q), strided, swapped, long, frozen, unaligned, spelt_out, exact, column):
        assert_allclose(solver.solve(same, d).u, u, atol=1e-9)
    assert_allclose(solver.solve(q.astype(np.float32), d).u, u, atol=1e-4)


def test_a_problem_from_a_matlab_file(backend, tmp_path):
    M, q, D, d, u = simple(0)
    data = {"M": M, "q": q[:, None], "D": scipy.sparse.csc_matrix(D), "d": d, "limit": 500}
    scipy.io.savemat(tmp_path / "avi.mat", data)
    M, q, D, d, limit = map(scipy.io.loadmat(tmp_path / "avi.mat").get, data)
    for vectors in ((q, d), (q.ravel(), d.ravel())):
        solution = AVISolver(M, D, max_iterations=limit).solve(*vectors)
        assert solution.status == "solved"
        assert_allclose(solution.u, u, atol=1e-9)


def test_a_refusal_by_the_kernel_is_an_error_and_no_status(compiled, monkeypatch):
    solver = AVISolver(np.eye(2), None)
    monkeypatch.setattr(solver, "_checked", lambda q, d: (q, d))
    with pytest.raises(RuntimeError, match="kernel refused"):
        solver.solve([1, 2], [])


@pytest.mark.parametrize("method", avi.METHODS)
def test_an_infinite_d_switches_its_row_off_or_leaves_no_room(backend, method):
    solver = AVISolver(np.eye(2), [[1, 0], [-1, 0], [0, 1], [0, 0]], method)
    solution = solver.solve(np.full(2, -2.0), np.array([-np.inf, -np.inf, -1, -np.inf]))
    assert solution.status == "solved"
    assert_allclose([*solution.u, *solution.multipliers], [2, 1, 0, 0, 1, 0], atol=1e-4)
    for row in np.eye(4, dtype=bool):
        assert solver.solve([0, 0], np.where(row, np.inf, -1)).status == "infeasible"


@pytest.mark.parametrize("method", avi.METHODS)
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_keeps_the_warm_start_and_goes_its_own_way(backend, method, clone):
    M, q, D, d, u = simple(1, 5, 8)
    solver = AVISolver(M, D, method)
    solver.solve(q, d)
    twin, warm = clone(solver), solver.solve(q, d).iterations
    solver.reset()
    solution = clone(twin.solve(q, d))
    assert solution.iterations == warm
    assert_allclose(solution.u, u, atol=1e-4)
    assert repr(twin) == f"AVISolver(variables=5, rows=8, method={method!r})"


@pytest.mark.parametrize("method", avi.METHODS)
def test_solver_caller_and_solutions_share_no_memory(backend, method):
    M, q, D, d, u = simple(0, 5, 8)
    solver, before = AVISolver(M, D, method), (q.copy(), d.copy())
    M[:], D[:] = 0, 0
    first = solver.solve(q, d)
    solver.solve(-q, d)
    assert_allclose(first.u, u, atol=1e-4)
    assert_array_equal(np.concatenate(before), np.concatenate([q, d]))


@pytest.mark.parametrize("method", avi.METHODS)
def test_budgets_are_honoured(backend, method):
    problem = simple(1, 30, 80)[:4]
    cut = solve_avi(*problem, method=method, max_iterations=1)
    late = solve_avi(*problem, method=method, time_limit=0)
    assert (cut.status, cut.iterations) == ("iteration_limit", 1)
    assert (late.status, late.iterations) == ("time_limit", 0)
    assert np.isfinite([*cut.u, *late.u]).all()
    assert min(cut.residual, late.residual) > 1e-6


def test_a_truncated_solve_is_continued_by_the_next(backend):
    M, q, D, d, u = simple(1, 30, 80)
    solver = AVISolver(M, D, max_iterations=2)
    solutions = [solver.solve(q, d) for _ in range(15)]
    assert (solutions[0].status, solutions[-1].status) == ("iteration_limit", "solved")
    assert_allclose(solutions[-1].u, u, atol=1e-9)


def test_a_looser_tolerance_stops_sooner():
    problem = simple(0, 5, 8)[:4]
    loose, tight = (solve_avi(*problem, "forward-backward", tolerance=t) for t in (1e-3, 1e-8))
    assert tight.residual <= 1e-8 < loose.residual <= 1e-3
    assert loose.iterations < tight.iterations


@pytest.mark.parametrize("method", avi.METHODS)
def test_overflow_is_not_solved_and_leaves_no_trace(backend, method):
    M, q, D, d, u = simple(0, 5, 8)
    solver = AVISolver(1e-10 * M, D, method, max_iterations=5000)
    assert solver.solve(np.full(5, 1e308), d).status != "solved"
    assert_allclose(solver.solve(1e-10 * q, d).u, u, atol=1e-4)


def test_threads_can_share_a_solver(backend):
    M, _, D, _, _ = simple(0, 20, 40)
    solver, random = AVISolver(M, D), np.random.default_rng(0)
    problems = [planted(random, M, D) for _ in range(40)]
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(lambda problem: solver.solve(problem.q, problem.d), problems))
    assert_allclose([s.u for s in solutions], [problem.u for problem in problems], atol=1e-8)


def test_the_backend_says_which_loop_runs(backend):
    assert avi.backend() == ("numpy" if backend == "numpy" else "compiled")
    if backend == "portable":
        assert avi.compiled.kernel.instructions() == "portable"


def test_the_kernel_restores_subnormal_arithmetic(compiled):
    solve_avi(*simple(0)[:4])
    assert np.float64(1e-300) * 1e-10 > 0
