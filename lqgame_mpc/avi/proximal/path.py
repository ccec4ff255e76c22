"""An interior point whose every step is proximal. It finds the active rows for any monotone M.

A step solves the Newton system of ``M + ρI``, with a little more compliance in every row, for the
residuals of the true problem. So ρ and the softness shorten a step but do not move the solution.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, largest
from ..problem import Vectors
from ..structured.interior import STEP_SHARE
from ..structured.sides import Sides
from .system import SaddleSystem

#: The first and the least ρ and softness, in units where u and the multipliers are near 1.
FIRST_DAMPING, LEAST_DAMPING = 1e-10, 1e-14


class ProximalPath:
    """Mehrotra's method, on the arithmetic of ``Sides``. An equality has no slack."""

    u: Array

    def __init__(self, system: SaddleSystem, vectors: Vectors, compliance: Array) -> None:
        self._system, self._vectors, self._compliance = system, vectors, compliance
        self._equal = equal = vectors.lower >= vectors.upper
        upper, lower = (
            np.flatnonzero(np.isfinite(bound) & ~equal) for bound in (vectors.upper, vectors.lower)
        )
        self._bounds = np.concatenate([vectors.upper[upper], -vectors.lower[lower]])
        self._sides = sides = Sides(np.concatenate([upper, lower]), len(equal), 0.0)
        sides.signs[: len(upper)], sides.signs[len(upper) :] = 1.0, -1.0
        self._stiffness = _typical_stiffness(system, vectors)
        self.rho, self.softness = FIRST_DAMPING * self._stiffness, FIRST_DAMPING / self._stiffness

    def start(self) -> None:
        """Begin where springs would hold u, one to the point of each row's range nearest 0."""
        system, vectors, sides = self._system, self._vectors, self._sides
        weights = np.where(self._equal, 1e4, 1.0) * self._stiffness
        pull = -weights * np.clip(0.0, vectors.lower, vectors.upper)
        self.u = system.factor(1e-2 * self._stiffness, weights)(-vectors.q, pull)[0]
        size = max(largest(self.u), largest(vectors.q) / self._stiffness) or 1.0
        slacks = self._bounds - sides.signs * (system.D @ self.u)[sides.rows]
        self._mu = self._first_mu = self._stiffness * size * size
        sides.slacks[:] = np.maximum(slacks, size)
        sides.duals[:] = self._mu / sides.slacks
        self._equality_multipliers = np.zeros(len(self._equal))
        #: For how many bounds the last step changed the guess of ``active_sides``.
        self.changes = 0

    @property
    def remainder(self) -> float:
        """The share of the first μ that is left."""
        return self._mu / self._first_mu

    def multipliers(self) -> Array:
        """By row, positive on an upper bound."""
        return self._sides.by_row(self._sides.duals) + self._equality_multipliers

    def active_sides(self) -> Array:
        """+1 or -1 for the rows whose slack fell faster than their multiplier in the last step."""
        return np.sign(self._sides.by_row(self._sides.duals * self._sides.tight))

    def step(self) -> bool:
        """One predictor and corrector. False if no more can be gained."""
        system, sides, count = self._system, self._sides, len(self._sides.rows)
        if not count:
            return False
        values, compliance = system.D @ self.u, self._compliance
        sides.violation[:] = sides.signs * values[sides.rows] - self._bounds
        sides.violation += sides.slacks - compliance[sides.rows] * sides.duals
        sides.compliance[:] = compliance[sides.rows] + self.softness
        errors = values - compliance * self._equality_multipliers - self._vectors.upper
        errors[~self._equal] = 0.0
        weights = self._equal / (compliance + self.softness)
        force = -(system.M @ self.u + self._vectors.q + system.D.T @ self.multipliers())
        solve = system.factor(self.rho, sides.weigh() + weights)

        fall, product = sides.follow(solve(force, weights * errors + sides.pull(0.0))[1])
        length = 1 / max(fall, 1.0)
        reached = 1 - length + length * length * product / (count * self._mu)
        target = float(np.clip(reached, 0.0, 1.0)) ** 3 * self._mu
        u_step, moves = solve(force, weights * errors + sides.pull(target))
        length = STEP_SHARE / max(sides.follow(moves)[0], STEP_SHARE)
        if not (np.isfinite(u_step).all() and length > 0):
            return False
        equality_step = weights * (errors + moves)

        # Lower a damping that took up much of its residual, unless that residual is rounding.
        if self.rho * largest(u_step) > 0.3 * largest(force) + 1e-13 * largest(self._vectors.q):
            self.rho = max(0.1 * self.rho, LEAST_DAMPING * self._stiffness)
        given_way = self.softness * max(largest(sides.dual_step), largest(equality_step))
        violation = max(largest(sides.violation), largest(errors))
        if given_way > 0.3 * violation + 1e-13 * largest(self.u):
            self.softness = max(0.1 * self.softness, LEAST_DAMPING / self._stiffness)

        self.u = self.u + length * u_step
        self._equality_multipliers += length * equality_step
        total, self.changes = sides.advance(length)
        self._mu = total / count
        return 1e-40 < self.remainder < np.inf


def _typical_stiffness(system: SaddleSystem, vectors: Vectors) -> float:
    """A typical multiplier over a typical u, judged by the data."""
    bounds = np.abs(np.concatenate([vectors.lower, vectors.upper]))
    bounds, q = bounds[(bounds > 0) & (bounds < 1e15)], np.abs(vectors.q[vectors.q != 0])
    # A mean would follow a huge number that stands for no bound, and a median the rounded zeros.
    distance = float(np.quantile(bounds, 0.75)) if len(bounds) else 0.0
    distance = max(distance, largest(np.clip(0.0, vectors.lower, vectors.upper))) or 1.0
    force = float(q.mean()) if len(q) else 0.0
    # Multipliers that are not unique stay as large as they start, so M's share is put low.
    return max(force / distance, 1e-3 * float(system.abs_M.sum()) / len(vectors.q)) or 1.0
