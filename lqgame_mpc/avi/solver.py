"""The public solver: find u in C with ``(Mu + q)'(v - u) >= 0`` for all v in C."""

from __future__ import annotations

from copy import deepcopy
from threading import Lock
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import IllPosedError
from .arrays import Array, as_array, as_duration, as_matrix, as_square, as_vector, largest
from .cached_newton import CachedNewton
from .compiled import HEADER, CompiledActiveSet, status_of
from .methods import checked_tolerance, iteration_budget, method_class
from .problem import ScaledProblem, Vectors, check_dimensions
from .rows import merge_parallel_rows
from .solution import UNSETTLED, Budget, Solution

_EMPTY = ((0,), (0, 0))


class AVISolver:
    """Solves AVI(C, M, q) with ``C = {u : Du + d <= 0}`` for many ``q`` and ``d``.

    The solution satisfies ``Mu + q + D'λ = 0`` and ``0 <= λ ⊥ -(Du + d) >= 0``. M need not be
    symmetric, but ``M + M'`` must be positive definite. D may be None or have no rows. An
    entry of ``d`` may be -inf, which switches its row off, or inf, which nothing satisfies.

    ``max_iterations`` and ``time_limit`` (seconds) apply to each solve. ``tolerance`` bounds the
    relative KKT residual: by default 1e-9 for the Newton methods and 1e-6 for the other two.

    With ``allow_nonmonotone`` a semidefinite M is solved by proximal steps, and any other is
    tried. A "solved" answer meets the conditions above, but it need not be ``unique``, and a
    failure does not show that there is none.
    """

    def __init__(
        self,
        M: ArrayLike,
        D: ArrayLike | None,
        method: str = "cached-newton",
        *,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        tolerance: float | None = None,
        allow_nonmonotone: bool = False,
    ) -> None:
        build = method_class(method, allow_nonmonotone)
        self._name = method
        self._iterations = iteration_budget(method, max_iterations)
        self._seconds = as_duration("time_limit", time_limit)
        tolerance = checked_tolerance(tolerance)
        M = as_square("M", M)
        D = as_array("D", [] if D is None else D)
        if D.shape[1:] != (len(M),):
            D = as_matrix("D", D.reshape(0, len(M)) if D.shape in _EMPTY else D, None, len(M))
        check_dimensions(len(M), len(D) // 2)
        self._variables, self._rows = len(M), len(D)
        merged, self._group, factor = merge_parallel_rows(D, overwrite=True)
        try:
            self._problem = problem = ScaledProblem(M, merged, allow_nonmonotone, overwrite_D=True)
        except IllPosedError as error:
            advice = "allow_nonmonotone=True solves a semidefinite M, and tries any other"
            raise IllPosedError(f"{error}. {advice}") from None
        self._method = build(problem, tolerance)
        # Row i bounds its scaled group by -d[i]·bound_scale[i], from above where that is positive.
        self._bound_scale = problem.row_scale[self._group] / factor
        self._connect()

    def __repr__(self) -> str:
        return f"AVISolver(variables={self._variables}, rows={self._rows}, method={self._name!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None, "_kernel": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._connect()

    def __copy__(self) -> AVISolver:
        return deepcopy(self)

    def _connect(self) -> None:
        self._lock = Lock()
        self._kernel = None
        loop = self._method.loop if isinstance(self._method, CachedNewton) else None
        if isinstance(loop, CompiledActiveSet):
            self._kernel = loop.inequality_front(self._group, self._bound_scale)

    def solve(self, q: ArrayLike, d: ArrayLike | None = None) -> Solution:
        """Solve for these vectors, starting from the previous solution."""
        with self._lock:
            deadline = perf_counter() + self._seconds
            if self._kernel is None:
                vectors, bounds = self._scaled(*self._checked(q, d))
                solution = self._method.solve(vectors, Budget(self._iterations, deadline))
                return self._unscaled(solution, vectors, bounds)

            split = HEADER + self._variables
            record = np.empty(split + self._rows)
            code = self._kernel(q, d, record, self._iterations, self._seconds)
            if code is None:  # The kernel takes only contiguous doubles.
                code = self._kernel(*self._checked(q, d), record, self._iterations, self._seconds)
            status, iterations = status_of(code), int(record.item(0))
            u, multipliers, unique = record[HEADER:split], record[split:], self._problem.monotone
            solution = Solution(u, multipliers, status, iterations, record.item(1), unique)
            if status not in UNSETTLED:
                return solution
            assert isinstance(self._method, CachedNewton)
            vectors, bounds = self._scaled(*self._checked(q, d))
            budget = Budget(self._iterations - iterations, deadline)
            solution = self._method.conclude(vectors, self._rescaled(solution), budget)
            return self._unscaled(solution, vectors, bounds)

    def reset(self) -> None:
        """Forget the warm start."""
        with self._lock:
            self._method.reset()

    def _checked(self, q: ArrayLike, d: ArrayLike | None) -> tuple[Array, Array]:
        q = as_vector("q", q, self._variables)
        return q, as_vector("d", [] if d is None else d, self._rows, infinite=True)

    @np.errstate(over="ignore")
    def _scaled(self, q: Array, d: Array) -> tuple[Vectors, Array]:
        bounds, from_above = -d * self._bound_scale, self._bound_scale > 0
        upper = np.full(len(self._problem.D), np.inf)
        lower = -upper
        np.minimum.at(upper, self._group[from_above], bounds[from_above])
        np.maximum.at(lower, self._group[~from_above], bounds[~from_above])
        q = self._problem.q_scale * q
        return Vectors(q, lower, upper, min(1.0, largest(q))), bounds

    @np.errstate(all="ignore")
    def _rescaled(self, solution: Solution) -> Solution:
        """The reverse of ``_unscaled``."""
        problem = self._problem
        shares = solution.multipliers * problem.cost_scale / self._bound_scale
        solution.multipliers = np.zeros(len(problem.D))
        np.add.at(solution.multipliers, self._group, shares)
        solution.u = solution.u / problem.variable_scale
        return solution

    @np.errstate(all="ignore")
    def _unscaled(self, solution: Solution, vectors: Vectors, bounds: Array) -> Solution:
        """Give each group's multiplier to the first of its rows that set the active bound."""
        group = self._group
        shares = solution.multipliers[group] * self._bound_scale / self._problem.cost_scale
        tightest = np.where(self._bound_scale > 0, vectors.upper[group], vectors.lower[group])
        candidates = np.flatnonzero((shares > 0) & (bounds == tightest))
        chosen = candidates[np.unique(group[candidates], return_index=True)[1]]
        solution.multipliers = np.zeros(self._rows)
        solution.multipliers[chosen] = shares[chosen]
        solution.u = self._problem.variable_scale * solution.u
        solution.unique = self._problem.monotone
        return solution


def solve_avi(
    M: ArrayLike,
    q: ArrayLike,
    D: ArrayLike | None = None,
    d: ArrayLike | None = None,
    method: str = "cached-newton",
    *,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    allow_nonmonotone: bool = False,
) -> Solution:
    """Set up an ``AVISolver`` and solve once."""
    solver = AVISolver(
        M,
        D,
        method,
        max_iterations=max_iterations,
        time_limit=time_limit,
        tolerance=tolerance,
        allow_nonmonotone=allow_nonmonotone,
    )
    return solver.solve(q, d)
