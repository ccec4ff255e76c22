"""One game at one horizon, solved step after step with no dense matrix."""

from __future__ import annotations

from collections.abc import Sequence
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ...avi.arrays import Array
from ...avi.methods import iteration_budget
from ...avi.solution import ILL_CONDITIONED, SOLVED
from ...avi.structured.problem import StructuredProblem
from ...avi.structured.solver import StagewiseSolver
from ..condensing.solver import Layout
from ..matrices import Matrix
from ..signals import DISTURBANCE, Setting
from .audit import StagewiseAudit
from .costates import Costates
from .terms import StagewiseTerms


class StructuredSolver:
    """The counterpart of ``CondensedSolver``, which describes the arguments.

    The variables of the ``problem`` are ``u - gain x``, if there is a gain. When states run far
    past softened bounds, these variables dwarf the inputs, which are then inaccurate. Such a step
    is solved again with ``in_inputs``, the same AVI with the inputs as its variables.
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
        in_inputs: StructuredProblem | None = None,
    ) -> None:
        stages = setting.game.stages
        feedthrough, gains = stages.prestabilizer, None
        if gain is not None:
            feedthrough, gains = sparse.csr_matrix(feedthrough) + gain, [gain]
        solver = StagewiseSolver(problem, feedthrough, limits, max_iterations, tiers)
        self.parametric, self.signal_terms = solver, StagewiseTerms(costates, setting, gain)
        slices = solver.parameter, solver.limits_used, solver.variables, solver.multipliers
        self.layout = Layout(*slices, gains, np.ones(stages.rows), None, problem.monotone)
        self._audit, self._costates, self._in_inputs = None, costates, in_inputs
        if gains is not None:
            iterations = iteration_budget("structured-newton", max_iterations)
            self._audit = StagewiseAudit(setting, solver, gains, list(tiers), iterations)

    def step(self, x: ArrayLike) -> tuple[Array, str, int]:
        """Return the record, the status and the number of the tier used, 0 for none."""
        source, began = self.signal_terms, perf_counter()
        terms = source.finish()
        record, status, tier = self.parametric.step(x, terms)
        if self._audit is not None:
            status = self._audit.status(terms, record, status, tier, source.doubtful)
            if status == ILL_CONDITIONED and (again := self._in_the_inputs(record, began)):
                return again
        return record, status, tier

    def _in_the_inputs(self, failed: Array, began: float) -> tuple[Array, str, int] | None:
        """The step of a ``failed`` record, if ``in_inputs`` solves it with what budget is left."""
        audit, solver, spent = self._audit, self.parametric, int(failed[0])
        if self._in_inputs is None or audit is None or spent >= audit.iterations:
            return None
        setting, x = audit.setting, failed[solver.parameter]
        other = StructuredSolver(
            setting,
            solver.limits,
            audit.iterations - spent,
            audit.tiers,
            self._costates,
            self._in_inputs,
        )
        other.parametric.seconds = max(solver.seconds - (perf_counter() - began), 0.0)
        record, status, tier = other.step(x)
        if status != SOLVED:
            return None
        inputs = record[solver.variables].reshape(-1, setting.horizon).T
        states, _ = setting.game.stages.simulate(x, inputs, setting.signals.get(DISTURBANCE))
        record[solver.variables] -= np.ravel(audit.gains[0] @ states[:-1].T)
        record[0] += spent
        return record, status, tier
