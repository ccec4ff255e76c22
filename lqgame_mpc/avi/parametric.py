"""A receding horizon on dense matrices, whose usual step is one call of the kernel."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, drop_negligible
from .cache import Cache
from .cached_newton import CachedNewton
from .compiled import CompiledActiveSet, kernel, status_of
from .method import Method
from .methods import iteration_budget, method_class
from .problem import ScaledProblem
from .receding import NO_TERMS, RecedingSolver, Terms, row_bounds
from .solution import ILL_CONDITIONED, ITERATION_LIMIT, SOLVED, UNSETTLED, Budget, Solution
from .structured.stages import StagewiseAVI
from .structured.stiff import StiffNewton, is_stiff

__all__ = ["NO_TERMS", "ParametricAVI", "ParametricSolver", "Terms"]


@dataclass(frozen=True, eq=False)
class ParametricAVI:
    """The matrices that ``RecedingSolver`` describes."""

    M: Array
    F: Array
    D: Array
    E: Array
    feedthrough: Array
    stages: int

    def row_bounds(self, limits: Array) -> tuple[Array, Array]:
        """Bounds by row from ``limits``: lower, upper, first lower and first upper by channel."""
        return row_bounds(limits, self.stages)


class ParametricSolver(RecedingSolver):
    """Solves a ``ParametricAVI``. If the same AVI is given ``stagewise``, hard steps use that."""

    def __init__(
        self,
        avi: ParametricAVI,
        limits: Array,
        method: str,
        max_iterations: int | None,
        softening: Sequence[Array],
        allow_nonmonotone: bool = False,
        stagewise: StagewiseAVI | None = None,
        known_regular: bool = False,
    ) -> None:
        self.avi, iterations = avi, iteration_budget(method, max_iterations)
        problem = ScaledProblem(avi.M, avi.D, allow_nonmonotone, known_regular=known_regular)
        hard = method_class(method, allow_nonmonotone)(problem)
        self._F = drop_negligible(problem.q_scale[:, None] * avi.F)
        self._E = drop_negligible(problem.row_scale[:, None] * avi.E)
        self._cache = None
        if isinstance(hard, CachedNewton):
            self._cache = hard.cache
            if stagewise is not None:
                hard.use_stages(stagewise)
        super().__init__(hard, avi.feedthrough, avi.stages, limits, iterations, softening)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_front": None, "_workspace": None}

    def limit_setter(self, split: int) -> Callable[..., bool]:
        """The kernel's ``set_limits``, which returns False if the caller has to do the work."""
        if self._front is None:
            return super().limit_setter(split)
        return partial(kernel.set_limits, self._front, split)

    def step(self, x: ArrayLike, terms: Terms = NO_TERMS) -> tuple[Array, str, int]:
        """Return the record, the status and the number of the tier used, 0 for none."""
        record = np.empty(self._size)
        with self._lock:
            start, code = perf_counter(), None
            if self._front is not None:
                code = kernel.step(
                    self._workspace, self._front, x, terms, record, self._iterations, self.seconds
                )
                if code == 0:
                    self._warm_tiers = 0
                    return record, SOLVED, 0
            if code is None:
                return self._step(x, terms, record, start)
            x, budget = (
                record[self.parameter].copy(),
                Budget(self._iterations, start + self.seconds),
            )
            status = self._conclude(self.method, code, x, terms, record, budget)
            return self._soften(status, x, terms, record, budget)

    def _connect(self) -> None:
        super()._connect()
        self._front = None
        loop = self.method.loop if isinstance(self.method, CachedNewton) else None
        if isinstance(loop, CompiledActiveSet):
            self._workspace = loop.workspace
            self._front = loop.parametric_front(
                self._F, self._E, self.avi.feedthrough, self.avi.stages, self.limits
            )

    def _free_response(self, x: Array) -> tuple[Array, Array]:
        return self._F @ x, self._E @ x

    def _softened(self, compliance: Array) -> CachedNewton:
        self._cache = self._cache or Cache(self.problem)
        return CachedNewton(self.problem, None, compliance, self._cache)

    def _attempt(
        self, method: Method, x: Array, terms: Terms, record: Array, budget: Budget
    ) -> str:
        if not isinstance(method, CachedNewton):
            return super()._attempt(method, x, terms, record, budget)
        loop = method.loop
        if self._front is None or not isinstance(loop, CompiledActiveSet):
            status = super()._attempt(method, x, terms, record, budget)
        else:
            code = kernel.step(
                loop.workspace, self._front, x, terms, record, budget.iterations, budget.seconds()
            )
            status = self._conclude(method, code, x, terms, record, budget)
        failed = status in (ITERATION_LIMIT, ILL_CONDITIONED) and not budget.exhausted()
        if failed and is_stiff(method.compliance):
            structure = method.cache.structure
            problem = structure.problem if structure else self.problem
            stiff = StiffNewton(problem, method.compliance, structure)
            status = self._write(stiff.solve(self.vectors(x, terms), budget), x, record)
        return status

    def _conclude(
        self,
        method: Method,
        code: int | None,
        x: Array,
        terms: Terms,
        record: Array,
        budget: Budget,
    ) -> str:
        """What is left to do after the kernel."""
        status, problem = status_of(code), self.problem
        budget.iterations -= int(record.item(0))
        if status not in UNSETTLED:
            return status
        assert isinstance(method, CachedNewton)
        with np.errstate(all="ignore"):
            u = record[self.variables] / problem.variable_scale
            multipliers = record[self.multipliers] * problem.cost_scale / problem.row_scale
        solution = Solution(u, multipliers, status, 0, record.item(1))
        return self._write(method.conclude(self.vectors(x, terms), solution, budget), x, record)
