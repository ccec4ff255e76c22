"""Mehrotra's interior-point method, which finds the active rows in a nearly fixed number of steps.

A step is Newton's on ``Mu + q + D'λ = 0``, on the equation of each of the ``Sides``, and on
``sλ = σμ``, where μ is the mean of ``sλ``. A first direction with σ = 0 tells what σ to take.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, largest
from ..extension import backend
from ..problem import ScaledProblem, Vectors
from .sides import CompiledSides, Sides
from .system import NewtonSystem

#: The first slacks as a share of the data's size, and the first multipliers over those slacks.
FIRST_SLACK, FIRST_RATIO = 0.05, 10.0
#: How much of the way to the boundary a step goes.
STEP_SHARE = 0.99
#: An early step this short shows that the start was too small for the multipliers to come. It is
#: then made once more, with slacks and multipliers this many times as large.
JAMMED, GROW, RAISE = 0.1, 10, 1000
#: A soft row with less compliance has a multiplier that even that second start falls short of.
FIRM = 1e-5


class InteriorPoint:
    """One run from a cold start.

    ``softness`` is the least compliance that a step works with, and ``stiffest`` the least of a
    row that is likely to be violated.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        system: NewtonSystem,
        vectors: Vectors,
        compliance: Array,
        softness: float,
        stiffest: float,
    ) -> None:
        self._D, self._system, self._softness = problem.D, system, softness
        upper, lower = (np.flatnonzero(np.isfinite(b)) for b in (vectors.upper, vectors.lower))
        bounds = np.concatenate([vectors.upper[upper], -vectors.lower[lower]])
        build = CompiledSides if backend() == "compiled" else Sides
        self._sides = sides = build(np.concatenate([upper, lower]), len(compliance), softness)
        sides.signs[: len(upper)], sides.signs[len(upper) :] = 1.0, -1.0
        sides.compliance[:] = compliance[sides.rows]

        self._q, self._bounds = vectors.q, bounds
        self._size = FIRST_SLACK * max(largest(vectors.q), -bounds.min(initial=0.0), 1e-100)
        # A soft row's multiplier is its violation over its compliance. From a start far below
        # that, the steps are too short to get there.
        self._ratio = 1 / stiffest if stiffest < FIRM else FIRST_RATIO
        self._restarted = False
        self._start()

    def _start(self) -> None:
        sides, bounds, size = self._sides, self._bounds, self._size
        self.u = np.zeros(len(self._q))
        self._mu = self._ratio * size * size
        sides.slacks[:] = np.maximum(bounds, size)
        sides.duals[:] = self._mu / sides.slacks
        sides.violation[:] = sides.slacks - bounds - sides.compliance * sides.duals
        self._stationarity = self._q + self.multipliers() @ self._D
        #: The share of the first residuals that is left, and the length of the last step.
        self.remainder = self.length = 1.0
        #: For how many bounds the last step changed the guess of ``active_sides``.
        self.changes = 0

    @property
    def is_strained(self) -> bool:
        """Whether the last step gave way much on hard rows, as no feasible problem needs to."""
        return bool(self._softness * self._sides.dual_step.max() > 1e-4 * self._size)

    def error(self, unit: float) -> float:
        """How far the point is from the end of its path, relative to ``unit``."""
        return max(self._mu / (unit + 1e-100) ** 2, self.remainder)

    def multipliers(self) -> Array:
        """By row, positive on an upper bound."""
        return self._sides.by_row(self._sides.duals)

    def active_sides(self) -> Array:
        """+1 or -1 for the rows whose slack fell faster than their multiplier in the last step."""
        return np.sign(self._sides.by_row(self._sides.duals * self._sides.tight))

    def growth(self) -> Array | None:
        """The multipliers that grew most, if they seem to run away as they do in an empty set."""
        growth = self._sides.dual_step
        most = growth.max()
        running = self.length < 0.9 and self.length * most > 0.1 * self._sides.duals.max()
        if not (running or self.is_strained):
            return None
        return self._sides.by_row(growth * (growth > 0.01 * most))

    def step(self) -> bool:
        """One predictor and corrector. False if rounding allows no more."""
        sides, count = self._sides, len(self._sides.rows)
        if self.length < JAMMED and self.remainder > 0.5 and not self._restarted:
            self._restarted = True
            self._size, self._ratio = GROW * self._size, RAISE / GROW * self._ratio
            self._start()
        if not count or not self._system.factor(sides.weigh()):
            return False
        _, fall, product = self._direction(0.0)
        length = 1 / max(fall, 1.0)
        reached = 1 - length + length * length * product / (count * self._mu)
        u_step, fall, _ = self._direction(float(np.clip(reached, 0.0, 1.0)) ** 3 * self._mu)
        self.length = length = STEP_SHARE / max(fall, STEP_SHARE)
        self.u += length * u_step
        self._stationarity *= 1 - length
        self.remainder *= 1 - length
        total, self.changes = sides.advance(length)
        self._mu = total / count
        return 0 < self._mu < np.inf

    def _direction(self, target: float) -> tuple[Array, float, float]:
        u_step = self._system.solve(-self._stationarity - self._sides.pull(target) @ self._D)
        return u_step, *self._sides.follow(self._D @ u_step)
