"""One game at one horizon, solved step after step with no dense matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...avi.arrays import Array
from ...avi.methods import iteration_budget
from ...avi.structured.problem import StructuredProblem
from ...avi.structured.solver import StagewiseSolver
from ..condensing.solver import Layout
from ..matrices import Matrix
from ..signals import Setting
from .audit import StagewiseAudit
from .costates import Costates
from .terms import StagewiseTerms


class StructuredSolver:
    """The counterpart of ``CondensedSolver``, which describes the arguments.

    The variables of the ``problem`` are ``u - gain x``, if there is a gain.
    """

    def __init__(
        self,
        setting: Setting,
        limits: Array,
        max_iterations: int | None,
        tiers: Sequence[Array],
        costates: Costates,
        problem: StructuredProblem,
        gain: Matrix | None = None,
    ) -> None:
        stages = setting.game.stages
        feedthrough, gains = stages.prestabilizer, None
        if gain is not None:
            feedthrough, gains = sparse.csr_matrix(feedthrough) + gain, [gain]
        solver = StagewiseSolver(problem, feedthrough, limits, max_iterations, tiers)
        self.parametric, self.signal_terms = solver, StagewiseTerms(costates, setting, gain)
        slices = solver.parameter, solver.limits_used, solver.variables, solver.multipliers
        self.layout = Layout(*slices, gains, np.ones(stages.rows), None, problem.monotone)
        self._audit = None
        if gains is not None:
            iterations = iteration_budget("structured-newton", max_iterations)
            self._audit = StagewiseAudit(setting, solver, gains, list(tiers), iterations)

    def step(self, x: ArrayLike) -> tuple[Array, str, int]:
        """Return the record, the status and the number of the tier used, 0 for none."""
        source = self.signal_terms
        terms = source.finish()
        record, status, tier = self.parametric.step(x, terms)
        if self._audit is not None:
            status = self._audit.status(terms, record, status, tier, source.doubtful)
        return record, status, tier
