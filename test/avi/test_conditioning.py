"""Problems that rounding can spoil, and problems that are not monotone."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from avi.problems import Problem, assert_kkt, operator
from numpy.testing import assert_allclose

from lqgame_mpc import IllPosedError, ProblemError, solve_avi


def exact_solution(M, q):
    """``-M⁻¹ q`` in rational arithmetic."""
    rows = np.vectorize(Fraction)(np.column_stack([M, -q]))
    for i in range(len(q)):
        rows[i] /= rows[i, i]
        for j in set(range(len(q))) - {i}:
            rows[j] -= rows[j, i] * rows[i]
    return rows[:, -1].astype(float)


@pytest.mark.parametrize("method", ["cached-newton", "fast-newton"])
def test_an_unstable_plant_is_right_or_called_ill_conditioned(backend, method):
    A, said = np.array([[1.5, 1], [0, 1.2]]), Counter()
    for horizon in range(16, 40, 2):
        powers = [np.linalg.matrix_power(A, t) for t in range(horizon + 1)]
        effect = np.block(
            [[powers[abs(t - s)][:, 1:] * (s <= t) for s in range(horizon)] for t in range(horizon)]
        )
        free = np.concatenate([power @ [0.3, 0.1] for power in powers[1:]])
        cost, gain = np.eye(2), None
        for _ in range(horizon):
            gain = -(cost @ A)[1] / (1 + cost[1, 1])
            cost = np.eye(2) + A.T @ cost @ (A + np.outer([0, 1], gain))
        box = np.vstack([np.eye(horizon), -np.eye(horizon)])
        M, q = np.eye(horizon) + effect.T @ effect, free @ effect
        try:
            solution = solve_avi(M, q, box, -np.ones(2 * horizon), method)
        except IllPosedError:
            continue
        said[solution.status] += 1
        if solution.status == "solved":
            assert solution.u[0] == pytest.approx(gain @ [0.3, 0.1], abs=1e-5)
    assert min(said["solved"], said["ill_conditioned"]) >= 2


def test_solved_means_accurate_at_any_condition_number(backend):
    said = Counter()
    for seed in range(60):
        random = np.random.default_rng(seed)
        M = operator(random, 5, 10 ** random.uniform(8, 14.5), skew=seed % 2)
        q = M @ random.normal(size=5)
        solution, exact = solve_avi(M, q), exact_solution(M, q)
        said[solution.status] += 1
        if solution.status == "solved":
            assert_allclose(solution.u, exact, atol=1e-5 * (1 + np.abs(exact).max()))
    assert set(said) == {"solved", "ill_conditioned"}


def test_constraints_can_pin_down_what_m_does_not(backend):
    M = np.array([[1, 1], [1, 1 + 1e-13]])
    assert solve_avi(M, [-1, -1]).status == "ill_conditioned"
    solution = solve_avi(M, [-1, -2], [[0, 1]], [-3])
    assert solution.status == "solved"
    assert_allclose(solution.u, [-2, 3], atol=1e-6)


def test_a_huge_weight_does_not_hide_a_violated_bound(backend):
    solution = solve_avi(np.diag([1e20, 1]), [-1e20, -1], [[0, 1]], [-0.5])
    assert solution.status != "solved" or solution.u[1] == pytest.approx(0.5)


@pytest.mark.parametrize("method", ["cached-newton", "fast-newton"])
def test_a_problem_that_is_not_monotone_gets_a_checked_answer_or_a_failure(backend, method):
    said = Counter()
    for seed in range(20):
        random = np.random.default_rng(seed)
        M = np.eye(6) + np.tril(random.normal(size=(6, 6)) * 3, -1)
        if seed % 4 == 0:
            M = random.normal(size=(6, 6)) * (1 - np.eye(6) * (seed % 8 == 0))
        D = np.vstack([np.eye(6), -np.eye(6), random.normal(size=(2, 6))])
        problem = Problem(M, 3 * random.normal(size=6), D, -np.ones(14), None)
        solution = solve_avi(*problem[:4], method, allow_nonmonotone=True)
        said[solution.status] += 1
        assert not solution.unique
        if solution.status == "solved":
            assert_kkt(problem, solution)
    assert set(said) <= {"solved", "iteration_limit"}
    assert said["solved"] >= 14


def test_matching_pennies_has_no_strong_monotonicity_and_one_equilibrium(backend):
    box = np.vstack([np.eye(2), -np.eye(2)])
    solution = solve_avi([[0, 4], [-4, 0]], [-2, 2], box, [-1, -1, 0, 0], allow_nonmonotone=True)
    assert (solution.status, solution.unique) == ("solved", False)
    assert_allclose(solution.u, [0.5, 0.5])


def test_the_option_changes_nothing_for_a_monotone_problem():
    assert solve_avi([[1]], [1], allow_nonmonotone=True).unique
    with pytest.raises(ProblemError, match="forward-backward needs monotonicity"):
        solve_avi([[1]], [1], method="forward-backward", allow_nonmonotone=True)


@pytest.mark.parametrize("method", ["cached-newton", "structured-newton"])
@pytest.mark.parametrize("indefinite", [0.0, 0.1])
def test_a_row_that_its_multiplier_cannot_move_gives_no_false_solution(backend, method, indefinite):
    """``row M⁻¹ row'`` is 0, as for any skew M, so the row is violated by 1 whatever λ is."""
    for seed, size in enumerate([4] * 6 + [70]):
        random = np.random.default_rng(seed)
        turn, (row, q, dent) = random.normal(size=(size, size)), random.normal(size=(3, size))
        response = np.linalg.solve(turn - turn.T, row)
        dent -= response * (dent @ response) / (response @ response)
        M = turn - turn.T - indefinite * np.outer(dent, dent)
        d = [1 + row @ np.linalg.solve(M, q)]
        solution = solve_avi(M, q, [row], d, method, max_iterations=20, allow_nonmonotone=True)
        assert solution.status in ("ill_conditioned", "iteration_limit")
