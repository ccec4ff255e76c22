"""Proximal Newton steps on a guessed set of active rows, and an interior point to find it."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, largest
from ..problem import ScaledProblem, Vectors
from ..solution import INFEASIBLE, ITERATION_LIMIT, SOLVED, Budget, Solution
from .kkt import kkt_residual
from .path import ProximalPath
from .system import SaddleSystem

MAX_INTERIOR_STEPS = 150
#: The interior point's active set is first tried at this share of μ, once few rows change a step.
FIRST_TRY, FEW_CHANGES = 1e-6, 20
#: The factorisations that one guess may take, and the proximal steps with each.
MAX_NEWTON_STEPS, MAX_PROXIMAL_STEPS = 3, 10


class ProximalLoop:
    """Finds one solution of a ``semidefinite`` problem. Every iteration is one factorisation."""

    def __init__(self, problem: ScaledProblem, compliance: Array, tolerance: float) -> None:
        self._problem, self._system = problem, SaddleSystem(problem.M, problem.D)
        self._compliance, self._tolerance = compliance, tolerance
        #: The last solution and its multipliers, as a warm start.
        self.previous: tuple[Array, Array] | None = None

    @np.errstate(all="ignore")
    def solve(self, vectors: Vectors, budget: Budget, guess: Solution | None = None) -> Solution:
        """Solve within ``budget``. A ``guess`` from another method is accepted if it is right."""
        self._vectors, self._budget, before = vectors, budget, budget.iterations
        starts = [] if guess is None else [(guess.u, guess.multipliers)]
        starts += [] if self.previous is None else [self.previous]
        origin = np.zeros(len(vectors.q)), np.zeros(len(vectors.lower))
        self._u, self._multipliers = starts[0] if starts else origin
        self._residual = np.inf
        if vectors.contradictory(self._tolerance):
            status = INFEASIBLE
        else:
            status = SOLVED if self._check() else self._iterate(starts)
        if status == SOLVED:
            self.previous = self._u.copy(), self._multipliers.copy()
        else:
            self._check()
        spent = before - budget.iterations + (guess.iterations if guess else 0)
        return Solution(self._u, self._multipliers, status, spent, self._residual)

    def _iterate(self, starts: list[tuple[Array, Array]]) -> str:
        budget, path = self._budget, ProximalPath(self._system, self._vectors, self._compliance)
        for self._u, self._multipliers in starts:
            if status := self._settle(np.sign(self._multipliers), path):
                return status
        if stop := self._pay():
            return stop
        path.start()
        threshold = FIRST_TRY
        for _ in range(MAX_INTERIOR_STEPS):
            if stop := self._pay():
                return stop
            earlier = path.multipliers()
            moved = path.step()
            self._u, self._multipliers = path.u, path.multipliers()
            if self._proves_infeasible(self._multipliers - earlier):
                return INFEASIBLE
            if not moved or (path.remainder < threshold and path.changes <= FEW_CHANGES):
                threshold = 0.1 * path.remainder
                if status := self._settle(path.active_sides(), path):
                    return status
            if not moved:
                break
        return budget.exhausted() or ITERATION_LIMIT

    def _settle(self, sides: Array, path: ProximalPath) -> str | None:
        """Hold the rows of ``sides`` on their bounds and swap wrong ones. None if that fails."""
        vectors = self._vectors
        if not (np.isfinite(self._u).all() and np.isfinite(self._multipliers).all()):
            return None
        ranged = vectors.lower < vectors.upper
        sides = np.where(ranged, sides, 1.0)
        for _ in range(MAX_NEWTON_STEPS):
            bounds = np.where(sides > 0, vectors.upper, vectors.lower)
            active = (sides != 0) & np.isfinite(bounds)
            if status := self._pay() or self._hold(active, np.where(active, bounds, 0.0), path):
                return status
            values = self._system.D @ self._u
            leaving = ranged & (sides * self._multipliers < 0)
            joining = ~active * (1.0 * (values > vectors.upper) - (values < vectors.lower))
            if not (leaving.any() or joining.any()):
                break
            sides = sides * (active & ~leaving) + joining
        return None

    def _hold(self, active: Array, bounds: Array, path: ProximalPath) -> str | None:
        """Proximal steps with one factorisation, for as long as the residual falls.

        They go to the nearest solution, so they stay clear of the other rows if the start does.
        """
        system, compliance, previous = self._system, self._compliance, np.inf
        weights = active / (compliance + path.softness)
        solve = system.factor(path.rho, weights)
        u, multipliers = self._u, self._multipliers * active
        for _ in range(MAX_PROXIMAL_STEPS):
            pull = weights * (system.D @ u - compliance * multipliers - bounds)
            step, moves = solve(-(system.M @ u + self._vectors.q + system.D.T @ multipliers), pull)
            growth = pull + weights * moves
            self._u, self._multipliers = u, multipliers = u + step, multipliers + growth
            if self._check():
                return SOLVED
            if not self._residual < 0.9 * previous:
                break
            previous = self._residual
        return INFEASIBLE if self._proves_infeasible(growth) else None

    def _proves_infeasible(self, growth: Array) -> bool:
        """In an empty set the multipliers grow along a Farkas certificate."""
        q, lower, upper, unit = self._vectors
        usable = (self._compliance == 0) & np.isfinite(np.where(growth > 0, upper, lower))
        weights = growth * (usable & (np.abs(growth) > 1e-12 * largest(growth)))
        if not largest(self._system.D.T @ weights) < 1e-9 * largest(weights):
            return False
        # Rows that miss each other by less than the tolerance prove nothing.
        lower = lower - self._tolerance * (unit + np.abs(lower))
        upper = upper + self._tolerance * (unit + np.abs(upper))
        return self._problem.proves_infeasible(Vectors(q, lower, upper, unit), weights)

    def _pay(self) -> str | None:
        """Take an iteration out of the budget, or return the status to stop with."""
        if stop := self._budget.exhausted():
            return stop
        self._budget.iterations -= 1
        return None

    def _check(self) -> bool:
        point = self._u, self._multipliers
        self._residual, kept = kkt_residual(
            self._system, self._vectors, *point, self._compliance, self._tolerance
        )
        if self._residual <= self._tolerance:
            self._multipliers = kept
        return self._residual <= self._tolerance
