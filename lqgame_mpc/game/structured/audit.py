"""The audit of closed-loop variables, with no dense matrix."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ...avi.arrays import Array
from ...avi.receding import Terms
from ...avi.solution import SOLVED
from ...avi.structured.problem import StructuredProblem, estimate
from ...avi.structured.solver import StagewiseSolver
from ...avi.structured.stages import StagewiseAVI
from ..audit import Audit

#: The compliance that stands for a hard row in the Newton step, in the solver's units.
_SOFTNESS = 1e-12


class StagewiseAudit(Audit):
    """Its Newton step treats the active rows as very stiff springs."""

    def _newton_step(
        self, terms: Terms, record: Array, compliance: Array, gaps: Array, allowed: float
    ) -> Array | None:
        solver, problem = self.solver, self.solver.problem
        assert isinstance(problem, StructuredProblem)
        scale, v = problem.row_scale, record[solver.variables] / problem.variable_scale
        multipliers = record[solver.multipliers] * problem.cost_scale / scale
        weights = (multipliers != 0) / (compliance * scale**2 / problem.cost_scale + _SOFTNESS)
        if not problem.system.factor(weights):
            return None
        gradient = problem.M @ v + solver.vectors(record[solver.parameter], terms).q
        forces = multipliers + weights * scale * gaps
        return problem.variable_scale * problem.system.solve(gradient + forces @ problem.D)

    def _inputs_have_room(self, lower: Array, upper: Array, previous: Array) -> bool:
        terms = Terms(lower=lower.T.ravel(), upper=upper.T.ravel())
        return self._least_inputs.step(previous, terms)[1] == SOLVED

    @cached_property
    def _least_inputs(self) -> StagewiseSolver:
        """Finds the least total inputs within their bounds. Its state is the input before."""
        stages = self.setting.game.stages
        m, is_rate = stages.inputs, np.zeros(stages.rows)
        is_rate[stages.channels["rate"]] = 1.0
        on_states = sparse.csr_matrix((stages.channels["state"].stop, m))
        now = sparse.vstack([on_states, sparse.csr_matrix(stages.rows_on_input[0])])
        rows = sparse.hstack([now, -sparse.diags(is_rate) @ now], "csr")
        dynamics, nothing = sparse.eye(m, 2 * m, format="csr"), sparse.csr_matrix((m, m))
        matrices = dynamics, rows, dynamics.T, dynamics.T @ dynamics, rows.T, nothing
        avi = StagewiseAVI(*matrices, self.setting.horizon)
        limits = np.repeat([[-np.inf], [np.inf]] * 2, stages.rows, axis=1)
        problem = StructuredProblem(avi, estimate(avi).banded)
        return StagewiseSolver(problem, nothing, limits, None, ())
