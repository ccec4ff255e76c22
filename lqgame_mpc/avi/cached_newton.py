"""``cached-newton``: the active-set loop while it is cheap, and other Newton methods after it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .accuracy import audit
from .active_set import ActiveSet
from .arrays import Array, largest
from .cache import Cache
from .compiled import CompiledActiveSet, backend
from .method import GuessingMethod
from .newton import SmoothedSystem
from .problem import SINGULAR, ScaledProblem, Vectors
from .solution import (
    COSTLY,
    INFEASIBLE,
    ITERATION_LIMIT,
    SECONDS_PER_PRODUCT,
    SOLVED,
    STALLED,
    Budget,
    Solution,
)
from .structured.method import Structure
from .structured.newton import StructuredLoop
from .structured.problem import MAX_BYTES, StructuredProblem, estimate
from .structured.stages import StagewiseAVI

#: Smoothed Newton steps that the last resort may take.
RESCUE_ITERATIONS = 300
#: The loop gives way once it has cost this many iterations of the structured method.
PATIENCE = 12


def _new_loop(cache: Cache, compliance: Array, tolerance: float) -> ActiveSet | CompiledActiveSet:
    loop = CompiledActiveSet if backend() == "compiled" else ActiveSet
    return loop(cache, compliance, tolerance)


class CachedNewton(GuessingMethod):
    """The default method. Several of them, with different soft rows, can share one ``cache``."""

    default_iterations = 10_000
    default_tolerance = 1e-9
    loop: ActiveSet | CompiledActiveSet

    def __init__(
        self,
        problem: ScaledProblem,
        tolerance: float | None = None,
        compliance: Array | None = None,
        cache: Cache | None = None,
    ) -> None:
        super().__init__(problem, tolerance, compliance)
        self.cache = cache or Cache(problem)
        self.loop = _new_loop(self.cache, self.compliance, self.tolerance)
        self._feasibility = FeasibilityTest(problem)
        self._structured: StructuredLoop | None = None
        self._set_patience()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "loop": (self.loop.sides, self.loop.earlier_sides)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.loop = _new_loop(self.cache, self.compliance, self.tolerance)
        self.loop.sides[:], self.loop.earlier_sides[:] = state["loop"]
        self._set_patience()

    def use_stages(self, avi: StagewiseAVI) -> None:
        """Let hard solves use the stage-wise form of the same problem, if that is quicker."""
        seconds, memory, banded = estimate(avi)
        if seconds < self.cache.factor_seconds and memory < 0.1 * MAX_BYTES:
            self.cache.structure = Structure.of(StructuredProblem(avi, banded, self.problem))
            self.cache.factor_seconds = seconds
            self._set_patience()

    def reset(self) -> None:
        """Forget the warm start."""
        super().reset()
        if self._structured is not None:
            self._structured.certificate = None

    def solve(self, vectors: Vectors, budget: Budget) -> Solution:
        """Solve within ``budget``, and take what was spent out of it."""
        with np.errstate(all="ignore"):
            solution = self.loop.solve(vectors, budget)
        return self.conclude(vectors, solution, budget)

    def conclude(self, vectors: Vectors, solution: Solution, budget: Budget) -> Solution:
        """Go on from where the loop stopped, if it gave way, stalled or doubts its answer."""
        if self._proximal and solution.status != INFEASIBLE:
            solution = self._proximal.solve(vectors, budget, solution)
            if solution.status == SOLVED:
                self.loop.sides[:] = np.sign(solution.multipliers)
            elif not budget.exhausted() and solution.status == ITERATION_LIMIT:
                with np.errstate(all="ignore"):
                    if self._feasibility.fails(vectors, budget, self.compliance):
                        solution.status = INFEASIBLE
            return solution
        if solution.status in (COSTLY, STALLED):
            spent, solution = solution.iterations, self.hand_over(vectors, budget)
            solution.iterations += spent
        if solution.status == STALLED:
            spent, solution = solution.iterations, self.rescue(vectors, budget)
            solution.iterations += spent
        # The exact audit costs as much as a set-up, and a factorisation can tell as well unless
        # M's weakest direction is lost in its rounding. Without monotonicity the active rows can
        # make the problem singular too, and the multipliers are then huge.
        huge = largest(solution.multipliers) * SINGULAR > vectors.unit + largest(vectors.q)
        regular = self.problem.modulus > SINGULAR and (self.problem.monotone or not huge)
        if len(vectors.q) > 60 and regular:
            problem = (self.cache.structure or self).problem
            return audit(
                problem, vectors, solution, self.compliance, self.tolerance, budget, self._estimate
            )
        return audit(self.problem, vectors, solution, self.compliance, self.tolerance, budget)

    def hand_over(self, vectors: Vectors, budget: Budget) -> Solution:
        """The structured method, from the loop's guess. If it stalls, the loop goes on."""
        other = self._structured_loop()
        other.sides[:] = self.loop.sides
        solution = other.solve(vectors, budget)
        # If it was cut short, the loop's own progress is the better start for the next solve.
        if solution.status in (SOLVED, STALLED):
            self.loop.sides[:] = other.sides
        if solution.status == STALLED:
            self.loop.patience[0] = np.inf
            with np.errstate(all="ignore"):
                spent, solution = solution.iterations, self.loop.solve(vectors, budget)
            solution.iterations += spent
            self._set_patience()
        return solution

    def rescue(self, vectors: Vectors, budget: Budget) -> Solution:
        """Smoothed Newton on the rows of ``sides``, and on more until no other is violated.

        It never forms ``W``, so it copes where the active rows are too nearly dependent for that.
        """
        before = budget.iterations
        with np.errstate(all="ignore"):
            if self._feasibility.fails(vectors, budget, self.compliance):
                u, multipliers = np.zeros(len(vectors.q)), np.zeros(len(self.compliance))
                solution = Solution(u, multipliers, INFEASIBLE, 0, np.inf)
            else:
                solution = self.smoothed_newton(vectors, budget)
        solution.iterations = before - budget.iterations
        self.loop.sides[:] = np.sign(solution.multipliers) if solution.status == SOLVED else 0
        return solution

    def smoothed_newton(self, vectors: Vectors, budget: Budget) -> Solution:
        """The working-set iteration of ``rescue``, without its test for infeasibility."""
        problem, count = self.problem, len(self.compliance)
        bounds = np.concatenate([vectors.upper, -vectors.lower])
        working = np.concatenate([self.loop.sides > 0, self.loop.sides < 0]) & np.isfinite(bounds)
        u, pairs = np.zeros(len(vectors.q)), np.zeros(2 * count)
        multipliers, residual, steps, iterates = np.zeros(count), np.inf, 0, None
        while steps < RESCUE_ITERATIONS and not budget.exhausted():
            if iterates is None:
                chosen = np.flatnonzero(working)
                rows, signs = chosen % max(count, 1), np.where(chosen < count, 1.0, -1.0)
                D, compliance = signs[:, None] * problem.D[rows], self.compliance[rows]
                system = SmoothedSystem(problem.M, vectors.q, D, -bounds[chosen], compliance)
                iterates = system.iterates(u, pairs[chosen])
            iterate = next(iterates, None)
            if iterate is None:
                break
            u, pairs[chosen] = iterate
            steps += 1
            budget.iterations -= 1
            residual, multipliers = problem.residual(
                vectors, u, pairs[:count] - pairs[count:], self.compliance, self.tolerance
            )
            if residual <= self.tolerance:
                return Solution(u, multipliers, SOLVED, steps, residual)
            values = problem.D @ u
            allowed = self.tolerance * (vectors.unit + largest(u))
            missing = (np.concatenate([values, -values]) - bounds > allowed) & ~working
            if missing.any():
                working |= missing
                iterates = None
        return Solution(u, multipliers, budget.exhausted() or ITERATION_LIMIT, steps, residual)

    def _structured_loop(self) -> StructuredLoop:
        if self._structured is None:
            shared = self.cache.structure = self.cache.structure or Structure.of(self.problem)
            self._structured = StructuredLoop(*shared, self.compliance, self.tolerance)
        return self._structured

    def _estimate(self, multipliers: Array, error: Array) -> Array:
        return self._structured_loop().sensitivity(multipliers, error)

    def _set_patience(self) -> None:
        """Let the loop spend about what the structured method will need."""
        seconds = PATIENCE * (self.cache.factor_seconds + 1e-4 + 5e-8 * len(self.compliance))
        M = self.problem.M
        # Over a tall D, pivots seldom win a hard solve if M is large or far from symmetric.
        if self.cache.tall and len(M) > 50:
            hopeless = len(M) > 250 or np.linalg.norm(M - M.T) > 3 * np.linalg.norm(M + M.T)
            seconds *= 0.1 if hopeless else 1.0
        self.loop.patience[0] = seconds / SECONDS_PER_PRODUCT


class FeasibilityTest:
    """Looks for a Farkas certificate by projecting the origin, where M cannot blur it."""

    def __init__(self, problem: ScaledProblem) -> None:
        self._D = problem.D
        self._loop: ActiveSet | CompiledActiveSet | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_loop": None}

    def fails(self, vectors: Vectors, budget: Budget, compliance: Array) -> bool:
        """Whether the hard rows are proven to have no common point. Spends time only."""
        if self._loop is None:
            # Setting up cannot be interrupted, so it is not begun unless the time will do.
            if not budget.has_time_for(self._D.size * sum(self._D.shape)):
                return False
            identity = ScaledProblem(np.eye(self._D.shape[1]), self._D)
            self._scale = identity.row_scale
            self._loop = _new_loop(Cache(identity), np.zeros(len(self._D)), 1e-9)
        lower = np.where(compliance > 0, -np.inf, self._scale * vectors.lower)
        upper = np.where(compliance > 0, np.inf, self._scale * vectors.upper)
        origin = Vectors(np.zeros_like(vectors.q), lower, upper, vectors.unit)
        self._loop.sides[:] = 0
        return self._loop.solve(origin, Budget(1000, budget.deadline)).status == INFEASIBLE
