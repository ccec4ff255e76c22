"""The accuracy audit keeps to the time limit. The tests count its work and read no clock."""

from copy import copy

import numpy as np
import pytest

from lqgame_mpc import solve_avi
from lqgame_mpc.avi import accuracy
from lqgame_mpc.avi.cached_newton import CachedNewton
from lqgame_mpc.avi.problem import ScaledProblem, Vectors
from lqgame_mpc.avi.solution import Budget, Solution
from lqgame_mpc.avi.structured.newton import StructuredLoop


def audited(monkeypatch, seconds):
    """The status and the number of SVDs, if the time left is each of ``seconds`` in turn.

    The second row's multiplier is lost in rounding, so the audit needs a second pass without it.
    """
    problem = ScaledProblem(np.array([[1, 1], [1, 1 + 1e-13]]), np.eye(2)[::-1])
    u, multipliers = np.array([-2.0, 3.0]), np.array([1.0, 1e-20])
    vectors = Vectors(-problem.M @ u - multipliers @ problem.D, np.full(2, -np.inf), u[::-1])
    calls, svd, left = [], accuracy.svd, iter(seconds)
    monkeypatch.setattr(accuracy, "svd", lambda *a, **k: calls.append(1) or svd(*a, **k))
    monkeypatch.setattr(Budget, "seconds", lambda _: next(left))
    solution = Solution(u, multipliers, "solved", 1, 0.0)
    accuracy.audit(problem, vectors, solution, np.zeros(2), 1e-9, Budget(0))
    return solution.status, len(calls)


@pytest.mark.parametrize(
    "seconds, expected",
    [
        ([1, 1], ("solved", 2)),
        ([1, 0], ("time_limit", 1)),
        ([0], ("time_limit", 0)),
        ([1e-12], ("time_limit", 0)),
    ],
)
def test_no_pass_of_the_audit_begins_without_the_time_for_it(monkeypatch, seconds, expected):
    assert audited(monkeypatch, seconds) == expected


@pytest.mark.parametrize("method", ["cached-newton", "structured-newton", "fast-newton"])
def test_an_answer_that_was_not_audited_in_time_is_not_solved(backend, monkeypatch, method):
    problem = [[1, 1], [1, 1 + 1e-13]], [-1, -2], [[0, 1]], [-3], method
    assert solve_avi(*problem).status == "solved"
    # The methods get all the time that they need, and the audit gets none.
    monkeypatch.setattr(Budget, "has_time_for", lambda *_: False)
    late = solve_avi(*problem)
    assert late.status == "time_limit"
    assert late.u == pytest.approx([-2, 3], abs=1e-6)
    assert solve_avi([[1]], [-2], [[1]], [-1], method).status == "solved"


def test_the_estimate_for_large_problems_keeps_to_the_limit_too(backend, monkeypatch):
    M = np.kron(np.eye(31), [[1, 1], [1, 1 + 1e-7]])
    problem = ScaledProblem(M, np.zeros((0, 62)))
    vectors = Vectors(-problem.M @ np.ones(62), np.zeros(0), np.zeros(0))
    solution = Solution(np.ones(62) + 1e-9, np.zeros(0), "solved", 1, 0.0)
    calls = []
    monkeypatch.setattr(StructuredLoop, "sensitivity", lambda *a: calls.append(1) or 0 * a[-1])
    method = CachedNewton(problem)
    assert method.conclude(vectors, copy(solution), Budget(1, deadline=0)).status == "time_limit"
    assert not calls
    assert method.conclude(vectors, solution, Budget(1)).status == "solved"
    assert calls
