"""Generated AVIs with a monotone but singular M, with and without a solution."""

import numpy as np
from avi.problems import Problem, constraint_rows, infeasible, planted

KINDS = ("zero", "gram", "skew", "mixed", "projector", "single")


def singular_operator(random, size, kind):
    """The kind "single" is a Gram matrix in float32, and so as a rule slightly indefinite."""
    root = random.normal(size=(size, random.integers(1, size)))
    turn = random.normal(size=(size, size)) * (random.random(size) < 0.7)
    basis, single = np.linalg.qr(root)[0], root.astype(np.float32)
    return {
        "zero": np.zeros((size, size)),
        "gram": root @ root.T,
        "skew": turn - turn.T,
        "mixed": root @ root.T + turn - turn.T,
        "projector": np.eye(size) - basis @ basis.T,
        "single": (single @ single.T).astype(float),
    }[kind]


def solvable(random, size, kind):
    """With dependent rows and equalities. ``u`` is one solution among many."""
    D = constraint_rows(random, random.integers(1, 3 * size), size, degenerate=True)
    M, q, D, d, u = planted(random, singular_operator(random, size, kind), D, degenerate=True)
    equal = (np.abs(D @ u + d) < 1e-12) & (random.random(len(d)) < 0.3)
    return Problem(M, q, np.vstack([D, -D[equal]]), np.concatenate([d, -d[equal]]), u)


def empty(random, size, kind):
    D = constraint_rows(random, random.integers(1, 3 * size), size)
    return infeasible(random, singular_operator(random, size, kind), D)


def unbounded(random, size, kind):
    """Feasible, but along a ray that no row blocks and M does not feel, q pushes for ever."""
    ray = random.normal(size=size)
    ray /= np.linalg.norm(ray)
    across = np.eye(size) - np.outer(ray, ray)
    D = random.normal(size=(random.integers(1, 3 * size), size)) @ across
    M = across @ singular_operator(random, size, kind) @ across
    M, q, D, d, u = planted(random, M * (np.abs(M).max() > 1e-12), D)
    retreat = random.random(len(D)) * (D @ u + d < -1e-9)
    D = D - np.outer(retreat, ray)
    return Problem(M, q - 10 ** random.uniform(-4, 1) * ray, D, d + retreat * (ray @ u), None)
