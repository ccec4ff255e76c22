"""Whether an answer with a small residual is also near the solution.

A residual at the level of rounding bounds the error only by the condition number times that level.
That bound is cheap and nearly always small enough. Where it is not, the error is estimated entry
by entry on the active rows, which can pin down an answer that M alone would not.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, svd

from .arrays import Array, largest
from .problem import ScaledProblem, Vectors
from .solution import ILL_CONDITIONED, SOLVED, TIME_LIMIT, Budget, Solution

#: The relative error that a solved answer may have, or 1000 times the tolerance if that is more.
ACCURACY = 1e-5
ROUNDING = 2.3e-16


@np.errstate(all="ignore")
def audit(
    problem: ScaledProblem,
    vectors: Vectors,
    solution: Solution,
    compliance: Array,
    tolerance: float,
    budget: Budget,
    estimate: Callable[[Array, Array], Array] | None = None,
) -> Solution:
    """Settle whether an answer that passed the KKT test is "solved" or "ill_conditioned".

    If the ``budget`` has no time left to find out, the status is "time_limit".
    Where M and D are not arrays, ``estimate(multipliers, error)`` stands in for ``_spread``.
    """
    if solution.status not in (SOLVED, ILL_CONDITIONED):
        return solution
    u, multipliers, scale = solution.u, solution.multipliers, problem.variable_scale
    # It has to be accurate both in the equilibrated units and in the caller's.
    sizes = np.minimum(vectors.unit + largest(u), (vectors.unit + largest(scale * u)) / scale)
    allowed = max(ACCURACY, 1e3 * tolerance) * sizes + 1e-200
    values = problem.D @ u - compliance * multipliers
    violations = np.maximum(np.maximum(values - vectors.upper, vectors.lower - values), 0.0)
    error = np.abs(problem.M @ u + vectors.q + multipliers @ problem.D)
    rounding = largest(vectors.q) + problem.norm * largest(u) + largest(multipliers)
    bound = (largest(error) + ROUNDING * rounding) / problem.modulus + largest(violations)
    spread: Array | None
    if problem.monotone and bound <= allowed.min():
        spread = np.zeros(len(u))
    elif estimate and not budget.seconds():
        spread = None
    elif estimate:
        spread = estimate(multipliers, error + ROUNDING * rounding) + largest(violations)
    elif (violations <= np.abs(problem.D) @ allowed).all():
        terms = np.abs(problem.M) @ np.abs(u) + np.abs(multipliers) @ np.abs(problem.D)
        error += ROUNDING * (terms + np.abs(vectors.q))
        spread = _spread(problem, vectors, multipliers, compliance, error, budget)
    else:
        spread = np.full(len(u), np.inf)
    if spread is None:
        solution.status = TIME_LIMIT
    else:
        solution.status = SOLVED if (spread <= allowed).all() else ILL_CONDITIONED
    return solution


def _spread(
    problem: ScaledProblem,
    vectors: Vectors,
    multipliers: Array,
    compliance: Array,
    error: Array,
    budget: Budget,
) -> Array | None:
    """How far each variable can move if the stationarity equation is off by up to ``error``.

    None if the time will not do. A pass cannot be interrupted, so its cost is estimated first.
    """
    soft = (multipliers != 0) & (compliance > 0)
    M = problem.M + (problem.D[soft].T / compliance[soft]) @ problem.D[soft]
    equalities = (vectors.lower >= vectors.upper) & (compliance == 0)
    held = np.flatnonzero(((multipliers != 0) & ~soft) | equalities)
    spread = np.zeros(len(M))
    while budget.has_time_for(3 * M.size * (len(M) + len(held))):
        free, lift = _null_space(problem.D[held])
        inverse = np.zeros_like(M)
        if free.size:
            reduced, singular = lapack.dgesv(free.T @ M @ free, free.T)[2:]
            if singular:
                return np.full(len(M), np.inf)
            inverse = free @ reduced
        # A row holds the answer only if its multiplier is larger than that multiplier's error.
        firm = np.abs(multipliers[held]) > np.abs(lift - lift @ M @ inverse) @ error
        firm |= equalities[held]
        # Unless M is monotone, u can move further with a row held than with that row released.
        spread = np.maximum(np.abs(inverse) @ error, 0.0 if problem.monotone else spread)
        if firm.all():
            return spread
        held = held[firm]
    return None


def _null_space(rows: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the null space, and the pseudo-inverse of ``rows'``."""
    if not len(rows):
        return np.eye(rows.shape[1]), rows
    wide = len(rows) < rows.shape[1]
    try:
        left, values, right = svd(rows, full_matrices=wide)
    except np.linalg.LinAlgError:  # The other driver is far slower, but surer to converge.
        left, values, right = svd(rows, full_matrices=wide, lapack_driver="gesvd")
    rank = np.count_nonzero(values > 1e-12 * values[0])
    return right[rank:].T, left[:, :rank] / values[:rank] @ right[:rank]
