"""The loop shared by the paper's methods, and its two Newton methods."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from .accuracy import audit
from .arrays import Array
from .cached_newton import FeasibilityTest
from .method import Method
from .newton import SmoothedSystem
from .problem import ScaledProblem, Vectors
from .solution import INFEASIBLE, ITERATION_LIMIT, SOLVED, Budget, Solution


class IterativeMethod(Method):
    """A method that improves a pair ``(u, multipliers)`` until it passes the KKT test."""

    #: These methods cannot tell an empty set from slow progress, so after this many iterations
    #: the set is tested.
    patience = 20
    #: Iterations between KKT tests, for a method whose iteration is cheaper than the test.
    test_interval = 1

    u: Array
    multipliers: Array

    def __init__(self, problem: ScaledProblem, tolerance: float | None = None) -> None:
        super().__init__(problem, tolerance)
        self._feasibility = FeasibilityTest(problem)
        self._hard = np.zeros(len(problem.D))
        self._zero_rows = np.flatnonzero(~problem.D.any(axis=1))
        self.reset()

    @abstractmethod
    def iterate(self, vectors: Vectors, budget: Budget) -> Iterator[None]:
        """Update ``u`` and ``multipliers`` and yield, until no progress is possible."""

    def solve(self, vectors: Vectors, budget: Budget) -> Solution:
        """Solve within ``budget``, and take what was spent out of it."""
        before = budget.iterations
        with np.errstate(all="ignore"):
            status = self._run(vectors, budget)
            if status != SOLVED:
                self._passes(vectors)
        spent = before - budget.iterations
        solution = Solution(self.u.copy(), self._kept, status, spent, self._residual)
        # A truncated run is worth continuing; multipliers that were running away are not.
        if status == INFEASIBLE or not self._residual < 1e6:
            self.reset()
        return audit(self.problem, vectors, solution, self._hard, self.tolerance, budget)

    def shift(self, stages: int) -> None:
        """Move the last iterate one stage on."""
        for values in (self.u, self.multipliers):
            runs = values.reshape(-1, stages)
            runs[:, :-1] = runs[:, 1:].copy()

    def reset(self) -> None:
        """Start from the origin."""
        self.u = np.zeros(len(self.problem.M))
        self.multipliers = np.zeros(len(self.problem.D))

    def _run(self, vectors: Vectors, budget: Budget) -> str:
        if vectors.contradictory(self.tolerance):
            return INFEASIBLE
        # No iteration moves a zero row, so there is no point in waiting for one.
        stranded = np.maximum(vectors.lower, -vectors.upper)[self._zero_rows] > self.tolerance
        if stranded.any() and self._feasibility.fails(vectors, budget, self._hard):
            return INFEASIBLE
        if stop := budget.exhausted():
            return SOLVED if self._passes(vectors) else stop
        for count, _ in enumerate(self.iterate(vectors, budget), start=1):
            budget.iterations -= 1
            stop = budget.exhausted()
            if (stop or count % self.test_interval == 0) and self._passes(vectors):
                return SOLVED
            if stop:
                return stop
            if count == self.patience and self._feasibility.fails(vectors, budget, self._hard):
                return INFEASIBLE
        if self._feasibility.fails(vectors, budget, self._hard):
            return INFEASIBLE
        return budget.exhausted() or ITERATION_LIMIT

    def _passes(self, vectors: Vectors) -> bool:
        self._residual, self._kept = self.problem.residual(
            vectors, self.u, self.multipliers, self._hard, self.tolerance
        )
        return self._residual <= self.tolerance


class Newton(IterativeMethod):
    """``newton``: the full system, with one row of ``Du + d <= 0`` per finite bound."""

    default_iterations = 500
    default_tolerance = 1e-9
    reduced = False

    def iterate(self, vectors: Vectors, budget: Budget) -> Iterator[None]:
        """Smoothed Newton steps."""
        problem, count = self.problem, len(self.problem.D)
        bounds = np.concatenate([vectors.upper, -vectors.lower])
        finite = np.flatnonzero(np.isfinite(bounds))
        rows, signs = finite % max(count, 1), np.where(finite < count, 1.0, -1.0)
        D = signs[:, None] * problem.D[rows]
        system = SmoothedSystem(problem.M, vectors.q, D, -bounds[finite], reduced=self.reduced)
        start = np.maximum(signs * self.multipliers[rows], 0.0)
        for u, multipliers in system.iterates(self.u, start):
            self.u, self.multipliers = u, np.zeros(count)
            np.add.at(self.multipliers, rows, signs * multipliers)
            yield


class FastNewton(Newton):
    """``fast-newton``: the same iterates from the reduced system, which has no row for λ."""

    reduced = True
