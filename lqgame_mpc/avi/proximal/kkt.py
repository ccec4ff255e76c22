"""The KKT test for a semidefinite M.

Where there is no solution, u or the multipliers run away, and an error that is measured against
their size looks small. So each equation is measured against its own terms, and also against q and
the bounds, which do not run away.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, largest
from ..problem import Vectors
from .system import SaddleSystem

#: The share of the largest entry that counts as a term of every equation, to excuse rounding.
SPILL = 1e-5
#: The most that a row gets in that way, so that a variable at 1e20 excuses no other's violation.
MAX_SPILL = 1e3


def kkt_residual(
    system: SaddleSystem,
    vectors: Vectors,
    u: Array,
    multipliers: Array,
    compliance: Array,
    tolerance: float,
) -> tuple[float, Array]:
    """The relative residual and the multipliers for which it holds, as ``ScaledProblem`` has it."""
    M, D, (q, lower, upper, unit) = system.M, system.D, vectors
    if not (np.isfinite(u).all() and np.isfinite(multipliers).all()):
        return np.inf, multipliers
    values, size, slope = D @ u - compliance * multipliers, largest(u), system.abs_M.max()
    above, below = values - upper, lower - values
    terms = (
        system.abs_D @ np.abs(u) + min(unit, size) + min(SPILL * (unit + size), MAX_SPILL) + 1e-200
    )
    excess = np.maximum(above, below)
    nearest = np.where(above > below, upper, lower)
    # The bounds that are met say how large u has to be. The others may stand for infinity.
    reach = largest(nearest[excess >= -tolerance * terms])
    terms = np.minimum(terms, max(reach, slope * largest(q), unit) + 1e-200)
    tight = np.where(multipliers > 0, above, below) >= -tolerance * terms
    kept = np.where(tight, multipliers, 0.0)
    # Dropping the multiplier of a soft row moves that row.
    violations = np.maximum(excess, compliance * np.abs(multipliers - kept))

    data = max(largest(q), SPILL * slope * reach) or 1.0
    forces = np.abs(q) + system.abs_M @ np.abs(u) + system.abs_D.T @ np.abs(kept)
    forces = np.minimum(forces + SPILL * max(largest(forces), data), data)
    stationarity = largest((M @ u + q + D.T @ kept) / forces)
    residual = float(np.max(violations / terms, initial=stationarity))
    return (np.inf if np.isnan(residual) else residual), kept
