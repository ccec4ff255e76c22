"""Generated AVIs whose answer is known before any solver runs."""

from typing import NamedTuple

import numpy as np
import pytest


class Problem(NamedTuple):
    M: np.ndarray
    q: np.ndarray
    D: np.ndarray
    d: np.ndarray
    #: None if the problem is infeasible.
    u: np.ndarray | None


def operator(random, size, condition=10.0, skew=1.0):
    """A strongly monotone M. Its skew part is about ``skew`` times its symmetric part."""
    basis = np.linalg.qr(random.normal(size=(size, size)))[0]
    root = basis * np.sqrt(np.geomspace(1, condition, size))
    turn = random.normal(size=(size, size)) / np.sqrt(2 * size)
    return root @ (np.eye(size) + skew * (turn - turn.T)) @ root.T


def constraint_rows(random, count, size, degenerate=False):
    """If ``degenerate``, about half of the rows are copies, opposites, sums or zero."""
    D = random.normal(size=(count, size))
    for row in range(2, count if degenerate else 0):
        a, b = D[random.integers(row, size=2)]
        D[row] = (a, -3 * a, a + b, -a - b, 0 * a, *[D[row]] * 5)[random.integers(10)]
    return D


def planted(random, M, D, degenerate=False):
    """Choose u, the tight rows and their multipliers, and then the q and d that make them right."""
    count, size = D.shape
    u = random.normal(size=size)
    tight = random.random(count) < random.random()
    if not degenerate:
        tight &= np.cumsum(tight) <= 0.7 * size
    multipliers = tight * random.uniform(0.1, 2, count) * np.abs(M).max() ** random.random()
    if degenerate:
        multipliers *= random.random(count) < 0.7
    d = -D @ u - ~tight * random.uniform(0.01, 2, count)
    return Problem(M, -M @ u - multipliers @ D, D, d, u)


def infeasible(random, M, D):
    """Add a row that contradicts a positive combination of some others."""
    problem = planted(random, M, D)
    weights = random.uniform(0.2, 1, len(D)) * (random.random(len(D)) < 0.4)
    weights[0] = 1.0
    d = np.append(problem.d, -weights @ problem.d + 10 ** random.uniform(-3, 1))
    last = -weights @ D
    last[np.abs(last) < 1e-13] = 0.0
    return Problem(M, problem.q, np.vstack([D, last]), d, None)


def rescaled(random, problem, decades):
    """The same problem in other units for every variable and row, and those of the variables."""
    M, q, D, d, u = problem
    units = 10 ** random.uniform(-decades, decades, len(M))
    rows = 10 ** random.uniform(-decades, decades, len(D))
    cost = 10 ** random.uniform(-decades, decades)
    M, D = cost * units[:, None] * M * units, rows[:, None] * D * units
    return Problem(M, cost * units * q, D, rows * d, None if u is None else u / units), units


def simple(seed, size=12, count=30, condition=10.0, skew=1.0, degenerate=False):
    random = np.random.default_rng(seed)
    M = operator(random, size, condition, skew)
    return planted(random, M, constraint_rows(random, count, size, degenerate), degenerate)


def daqp_solution(M, q, D, d):
    """The answer of an unrelated solver."""
    daqp = pytest.importorskip("daqp")
    M, q, D = (np.array(array, dtype=float, order="C") for array in (M, q, D))
    far = np.full(len(d), -1e30)
    model = daqp.Model()
    model.settings = {"primal_tol": 1e-10}
    model.setup(M, q, D, -np.asarray(d), far, is_avi=not np.array_equal(M, M.T))
    u, _, flag, _ = model.solve()
    assert flag == 1
    return u


def assert_kkt(problem, solution, tolerance=1e-7):
    """The conditions that define the solution, from the caller's own data."""
    M, q, D, d, _ = problem
    u, multipliers = solution.u, solution.multipliers
    assert solution.status == "solved"
    scale = 1 + np.abs(q).max()
    assert np.abs(M @ u + q + multipliers @ D).max() <= tolerance * scale
    assert (D @ u + d <= tolerance * (1 + np.abs(d))).all()
    assert (multipliers >= 0).all()
    assert (np.abs(multipliers * (D @ u + d)) <= tolerance * scale).all()
