"""``cached-newton`` without its pivoting stage, to measure what that stage is worth."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...avi.active_set import ActiveSet
from ...avi.arrays import Array, Indices
from ...avi.cached_newton import CachedNewton
from ...avi.solution import ITERATION_LIMIT, SOLVED, Budget
from ...game import GameController, LQGame
from .contenders import Answer
from .sequences import Solve

NEWTON_STEPS = 4


class _Guessing(ActiveSet):
    def _sweep(self, violated: Indices, strict: bool) -> str:
        """Add all violated rows to the guess, and stop."""
        above = self._values[violated] > self._vectors.upper[violated]
        self.sides[violated] = np.where(above, 1, -1)
        self._budget.iterations += 1
        return ITERATION_LIMIT


class NoPivots:
    """Up to ``NEWTON_STEPS`` steps at μ = 0 and then smoothed Newton, in NumPy."""

    def __init__(self, game: LQGame, horizon: int, first: Solve) -> None:
        self._controller = GameController(game, horizon)
        method = self._controller.solver.method
        assert isinstance(method, CachedNewton)
        method.loop = _Guessing(method.cache, method.compliance, method.tolerance)
        self._method, self.reset = method, method.reset

    def prepare(self, solve: Solve) -> Callable[[], Any]:
        self._controller.set_bounds(**solve.bounds)
        return partial(self._step, solve.x)

    def read(self, result: Any) -> Answer:
        return result

    def _step(self, x: Array) -> Answer:
        solver, method = self._controller.solver, self._method
        vectors, budget = solver.vectors(x), Budget(method.default_iterations)
        method.shift(self._controller.horizon)
        for _ in range(NEWTON_STEPS):
            solution = method.loop.solve(vectors, budget)
            if solution.status == SOLVED:
                break
        else:
            solution = method.smoothed_newton(vectors, budget)
        u = solver.problem.variable_scale * solution.u if solution.status == SOLVED else None
        return Answer(u, method.default_iterations - budget.iterations)
