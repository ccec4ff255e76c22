"""A receding horizon on a ``StagewiseAVI``, at any size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..methods import iteration_budget
from ..receding import RecedingSolver
from ..solution import INFEASIBLE, ITERATION_LIMIT, Budget
from .method import StructuredNewton
from .problem import StructuredProblem
from .stiff import StiffNewton, is_stiff


class StagewiseSolver(RecedingSolver):
    """``structured-newton`` on every tier. The parameter is ``x[0]``."""

    def __init__(
        self,
        problem: StructuredProblem,
        feedthrough: Any,
        limits: Array,
        max_iterations: int | None,
        softening: Sequence[Array],
    ) -> None:
        self._avi, hard = problem.avi, StructuredNewton(problem)
        iterations = iteration_budget("structured-newton", max_iterations)
        super().__init__(hard, feedthrough, self._avi.stages, limits, iterations, softening)

    def _free_response(self, x: Array) -> tuple[Array, Array]:
        avi, problem = self._avi, self.problem
        z = avi.trajectory(np.zeros(len(problem.M)), x)
        return problem.q_scale * avi.gradient(z), problem.row_scale * avi.values(z)

    def _softened(self, compliance: Array) -> StructuredNewton:
        if is_stiff(compliance):
            return StiffNewton(self.problem, compliance)
        return StructuredNewton(self.problem, None, compliance)

    def _calls_for_softening(self, status: str, budget: Budget) -> bool:
        # On the very edge of feasibility an interior point finds neither an answer nor a proof.
        return status == INFEASIBLE or (status == ITERATION_LIMIT and budget.iterations > 0)
