"""Problems whose M is only semidefinite, judged by their KKT conditions and by SciPy."""

import pickle

import numpy as np
import pytest
from avi.problems import Problem, assert_kkt, planted, rescaled
from avi.semidefinite import KINDS, empty, solvable, unbounded
from public_qps import QP, attempt, kkt_error
from scipy import sparse
from scipy.optimize import linprog

from lqgame_mpc import AVISolver, IllPosedError, solve_avi
from lqgame_mpc.avi.problem import ScaledProblem

METHODS = ["cached-newton", "structured-newton"]


def solve(problem, method="cached-newton", **options):
    return solve_avi(*problem[:4], method, allow_nonmonotone=True, **options)


def test_without_the_option_the_refusal_names_it():
    with pytest.raises(IllPosedError, match=r"not strongly monotone.*allow_nonmonotone=True"):
        solve_avi([[1, 1], [1, 1]], [-1, -1])


def test_units_do_not_make_an_indefinite_m_count_as_semidefinite():
    units = np.outer([1e4, 1], [1e4, 1])
    for coupling, expected in [(1, True), (1.01, False)]:
        M = units * [[1, coupling], [coupling, 1]]
        assert ScaledProblem(M, np.eye(2), allow_nonmonotone=True).semidefinite == expected


@pytest.mark.parametrize("method", METHODS)
def test_one_of_many_solutions_is_found(backend, method):
    for seed, kind in enumerate(KINDS):
        problem = solvable(np.random.default_rng(seed), 10, kind)
        solution = solve(problem, method)
        assert_kkt(problem, solution)
        assert not solution.unique


def test_a_linear_program_in_any_units_has_scipys_optimum():
    for seed in range(6):
        random = np.random.default_rng(seed)
        problem = solvable(random, 12, "zero")
        least = linprog(problem.q, problem.D, -problem.d, bounds=(None, None)).fun
        other, units = rescaled(random, problem, 3)
        solution = solve(other, METHODS[seed % 2])
        assert solution.status == "solved"
        assert problem.q @ (units * solution.u) == pytest.approx(least, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_set_is_proved_empty(method):
    for seed, kind in enumerate(KINDS):
        assert solve(empty(np.random.default_rng(seed), 8, kind), method).status == "infeasible"


# All but the first pass a test that measures errors against the size of u.
@pytest.mark.parametrize("seed", [0, 52, 93, 115, 236, 275])
def test_an_unbounded_problem_is_never_solved(seed):
    random = np.random.default_rng(seed)
    problem = unbounded(random, int(random.integers(2, 25)), KINDS[seed % 6])
    assert solve(rescaled(random, problem, 3)[0]).status == "iteration_limit"


@pytest.mark.parametrize("method", METHODS)
def test_without_rows_there_is_a_solution_only_if_q_is_in_the_range_of_m(method):
    M, none = np.ones((2, 2)), (np.zeros((0, 2)), np.zeros(0), None)
    assert solve(Problem(M, [-3, -3], *none), method).u.sum() == pytest.approx(3)
    assert solve(Problem(M, [-3, -3.0001], *none), method).status == "iteration_limit"
    assert solve(Problem(0 * M, [0, 0], *none), method).status == "solved"


@pytest.mark.parametrize("huge", [1e12, 1e20, 1e300])
def test_a_huge_variable_does_not_hide_a_violated_bound(huge):
    solution = solve(Problem(np.zeros((2, 2)), [huge, 1], -np.eye(2), [huge, 1], None))
    assert solution.status != "solved" or solution.u == pytest.approx([huge, 1])


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_start_helps_and_a_wrong_one_does_no_harm(backend, method):
    random = np.random.default_rng(1)
    first = solvable(random, 12, "gram")
    solver = AVISolver(first.M, first.D, method, allow_nonmonotone=True)
    cold = solver.solve(first.q, first.d)
    nearby = first._replace(q=1.001 * first.q, d=1.001 * first.d)
    warm = pickle.loads(pickle.dumps(solver)).solve(nearby.q, nearby.d)
    assert_kkt(nearby, warm)
    assert warm.iterations < cold.iterations
    unrelated = planted(random, first.M, first.D, degenerate=True)
    assert_kkt(unrelated, solver.solve(unrelated.q, unrelated.d))
    solver.reset()
    assert np.array_equal(solver.solve(first.q, first.d).u, cold.u)


@pytest.mark.parametrize("method", METHODS)
def test_the_limits_hold(method):
    problem = solvable(np.random.default_rng(0), 12, "zero")
    short = solve(problem, method, max_iterations=1)
    assert (short.status, short.iterations) == ("iteration_limit", 1)
    assert solve(problem, method, time_limit=0).status == "time_limit"


def sparse_mpc(stages=40):
    """A double integrator with its states as variables, whose speed costs nothing."""
    step = sparse.kron(sparse.eye(stages, k=-1), [[1, 0.1, 0], [0, 1, 0]])
    dynamics = sparse.kron(sparse.eye(stages), [[1, 0, -0.005], [0, 1, -0.1]]) - step
    A = sparse.vstack([dynamics, sparse.kron(sparse.eye(stages), [[0, 0, 1]])], "csr")
    start, limit = 2 * np.eye(2 * stages)[0], np.ones(stages)
    P = sparse.diags(np.tile([10.0, 0, 0], stages)).tocsr()
    return QP(P, np.zeros(3 * stages), A, np.append(start, -limit), np.append(start, limit))


def test_a_sparse_mpc_problem_has_piqps_objective(backend):
    pytest.importorskip("piqp")
    status, figures = attempt(sparse_mpc(), True, np.inf)
    assert (status, "objective off by" in figures) == ("solved", True)


def test_the_benchmarks_judge_sees_each_kind_of_error():
    one = sparse.identity(1, format="csr")
    qp = QP(0 * one, np.array([-1.0]), one, np.array([0.0]), np.array([2.0]))
    assert kkt_error(qp, np.array([2.0]), np.array([1.0, 0])) == 0
    for x, multipliers in [(2.1, [1, 0]), (1.9, [1, 0]), (2, [0.9, 0]), (0, [0, -1])]:
        assert kkt_error(qp, np.array([x], float), np.array(multipliers, float)) > 0.01
