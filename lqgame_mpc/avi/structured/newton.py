"""Newton steps on a guessed set of active rows, and an interior point to find the guess."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, largest
from ..problem import ScaledProblem, Vectors
from ..solution import INFEASIBLE, SOLVED, STALLED, Budget, Solution
from .infeasibility import Box, FarkasTest
from .interior import FIRM, InteriorPoint
from .system import NewtonSystem

MAX_INTERIOR_STEPS = 80
#: The interior point's active set is first tried at this error, once few rows change in a step.
FIRST_TRY, FEW_CHANGES = 1e-6, 20
#: Newton steps go on while they would end within this many, if their swaps fell at this rate.
MAX_NEWTON_STEPS, SWAP_RATE = 6, 3
MAX_REFINEMENTS = 12
#: A soft row with less compliance is stiff: its multiplier can be too large for a run to resolve.
STIFF = 1e-7


class StructuredLoop:
    """Every iteration is one factorisation of the Newton system.

    ``sides`` is read as the guess and left as the result, as in ``ActiveSet``. A step treats a hard
    row as a very stiff spring about its last multiplier, so dependent rows do no harm, and repeats
    that with the same factors until the row is on its bound.
    """

    #: The least compliance of those springs.
    least_softness = 1e-10

    def __init__(
        self,
        problem: ScaledProblem,
        system: NewtonSystem,
        box: Box,
        compliance: Array,
        tolerance: float,
    ) -> None:
        self._problem, self._system, self._box = problem, system, box
        self._compliance, self._tolerance = compliance, tolerance
        self._hard = compliance == 0
        # Any stiffer, and rounding would leave nothing of M in the Newton system.
        self._softness = float(np.clip(1e-13 / problem.modulus, self.least_softness, 1e-4))
        self.stiffness = 1 / (compliance + self._softness)
        self.sides = np.zeros(len(compliance), dtype=np.int8)
        self.earlier_sides = self.sides.copy()
        #: The weights that last proved the rows infeasible. They often do so again.
        self.certificate: Array | None = None

    @np.errstate(all="ignore")
    def solve(self, vectors: Vectors, budget: Budget) -> Solution:
        """Solve within ``budget``, and take what was spent out of it."""
        self._vectors, self._budget, before = vectors, budget, budget.iterations
        self._u, self._multipliers = np.zeros(len(vectors.q)), np.zeros(len(self.sides))
        self._residual = np.inf
        status = INFEASIBLE if vectors.contradictory(self._tolerance) else self._iterate()
        if status not in (SOLVED, INFEASIBLE):
            self._check()
        spent = before - budget.iterations
        return Solution(self._u, self._multipliers, status, spent, self._residual)

    def sensitivity(self, multipliers: Array, error: Array) -> Array:
        """Roughly how far u moves if stationarity is off by ``error``, from two sign patterns."""
        weights = self.stiffness * (np.abs(multipliers) > 1e3 * error.max())
        if not (np.array_equal(weights, self._system.weights) or self._system.factor(weights)):
            return np.full(len(error), np.inf)
        signs = np.sign(np.cos(1.0 + np.arange(len(error)) ** 2.0))
        return np.abs(self._system.solve(signs * error)) + np.abs(self._system.solve(error.copy()))

    def stiffest_violated(self) -> float:
        """The least compliance of a row that the interior point should expect to be violated."""
        return max(float(self._compliance[~self._hard].min(initial=np.inf)), STIFF)

    def _iterate(self) -> str:
        vectors, problem = self._vectors, self._problem
        self._farkas = FarkasTest(problem, self._box, vectors, self._hard, self._tolerance)
        if self._farkas.has_stranded_row():
            return INFEASIBLE
        if self.certificate is not None and self._proves_infeasible(self.certificate):
            return INFEASIBLE
        if status := self._settle():
            return status
        stiffest = self.stiffest_violated()
        status = self._follow_path(stiffest)
        # A start made for large multipliers can be too far off, as where M is ill conditioned.
        return self._follow_path(np.inf) if status == STALLED and stiffest < FIRM else status

    def _follow_path(self, stiffest: float) -> str:
        """One run of the interior point, which expects rows this stiff to be violated."""
        vectors, budget = self._vectors, self._budget
        compliances = self._compliance, self._softness, stiffest
        point = InteriorPoint(self._problem, self._system, vectors, *compliances)
        threshold = FIRST_TRY
        for _ in range(MAX_INTERIOR_STEPS):
            if stop := budget.exhausted():
                return stop
            budget.iterations -= 1
            if not point.step():
                break
            self._u = point.u
            growth, polishes = point.growth(), 2 if point.is_strained else int(point.length < 0.2)
            if growth is not None and self._shows_infeasible(growth, polishes):
                return INFEASIBLE
            error = point.error(vectors.unit)
            if error < threshold and (point.changes <= FEW_CHANGES or error < 1e-4 * FIRST_TRY):
                threshold = 1e-2 * error
                self.sides[:] = point.active_sides()
                self._u, self._multipliers = point.u.copy(), point.multipliers()
                if status := self._settle():
                    return status
                if error < 1e-20:
                    break
        return STALLED

    def _settle(self) -> str | None:
        """Newton steps at μ = 0, each after swapping every row that the last showed to be wrong.

        That need not converge, so it goes on only while the swaps fall quickly. None if they don't.
        """
        vectors, sides, before = self._vectors, self.sides, np.inf
        for left in reversed(range(MAX_NEWTON_STEPS)):
            if stop := self._budget.exhausted():
                return stop
            self._budget.iterations -= 1
            bounds = np.where(sides > 0, vectors.upper, vectors.lower)
            sides[np.isinf(bounds)] = 0
            active = sides != 0
            weights = self.stiffness * active
            if not self._system.factor(weights):
                return None
            self._multipliers *= active
            bounds[~active] = 0.0
            swaps = self._newton_step(weights, bounds)
            if self._residual <= self._tolerance:
                return SOLVED
            if not swaps:
                strain = (self._problem.D @ self._u - bounds) * active
                return INFEASIBLE if self._shows_infeasible(strain, polishes=2) else None
            if swaps > min(before, SWAP_RATE**left):
                return None
            before = swaps
        return None

    def _newton_step(self, weights: Array, bounds: Array) -> int:
        """Refine until the KKT test passes or rows prove wrong. Swap and count those."""
        problem, vectors, sides = self._problem, self._vectors, self.sides
        values, self._residual = problem.D @ self._u, np.inf
        for _ in range(MAX_REFINEMENTS):
            u, multipliers, previous = self._u, self._multipliers, self._residual
            multipliers += weights * (values - self._compliance * multipliers - bounds)
            step = self._system.solve(-(problem.M @ u + vectors.q + multipliers @ problem.D))
            moves = problem.D @ step
            u += step
            values += moves
            multipliers += weights * moves
            allowed = self._tolerance * (vectors.unit + largest(u))
            excess = np.maximum(values - vectors.upper, vectors.lower - values)
            joining = np.flatnonzero((excess > allowed) & (sides == 0))
            leaving = np.flatnonzero((sides * multipliers < 0) & (vectors.lower < vectors.upper))
            if len(joining) or len(leaving):
                sides[joining] = np.where(values[joining] > vectors.upper[joining], 1, -1)
                sides[leaving] = 0
                return len(joining) + len(leaving)
            if self._check(settled=largest(step) <= allowed) or not self._residual < previous:
                break
        return 0

    def _shows_infeasible(self, guess: Array, polishes: int) -> bool:
        """Try a guess at a certificate, and then that guess less what moving u could take up.

        The first polish uses the factors in hand. A second keeps to the rows that then matter.
        """
        D, vectors = self._problem.D, self._vectors
        for polish in range(polishes):
            if self._proves_infeasible(guess):
                return True
            guess = guess * self._hard
            if polish:
                bounded = np.isfinite(np.where(guess > 0, vectors.upper, vectors.lower))
                guess *= bounded & (np.abs(guess) > 1e-6 * largest(guess))
                if not self._system.factor(self.stiffness * (guess != 0)):
                    return False
            weights = self._system.weights * self._hard
            for _ in range(3):
                guess -= weights * (D @ self._system.solve(guess @ D))
                guess[np.abs(guess) < 1e-13 * largest(guess)] = 0.0
        return self._proves_infeasible(guess)

    def _proves_infeasible(self, weights: Array) -> bool:
        self.certificate = weights if self._farkas.passes(weights, largest(self._u)) else None
        return self.certificate is not None

    def _check(self, settled: bool = False) -> bool:
        self._residual, kept = self._problem.residual(
            self._vectors, self._u, self._multipliers, self._compliance, self._tolerance, settled
        )
        if self._residual <= self._tolerance:
            self._multipliers = kept
        return self._residual <= self._tolerance
