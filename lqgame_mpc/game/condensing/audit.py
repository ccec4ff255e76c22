"""The audit of closed-loop variables, on dense matrices."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ...avi import solve_avi
from ...avi.arrays import Array
from ...avi.parametric import ParametricSolver, Terms
from ...avi.solution import SOLVED
from ..audit import Audit
from ..matrices import at, dense


class DenseAudit(Audit):
    """Its Newton step is exact."""

    solver: ParametricSolver

    def _newton_step(
        self, terms: Terms, record: Array, compliance: Array, gaps: Array, allowed: float
    ) -> Array | None:
        solver, avi = self.solver, self.solver.avi
        x, v = record[solver.parameter], record[solver.variables]
        active = np.flatnonzero(record[solver.multipliers])
        multipliers = record[solver.multipliers][active]
        D, q = avi.D[active], avi.F @ x + (0.0 if terms.q is None else terms.q)
        system = np.block([[avi.M, D.T], [D, -np.diag(compliance[active])]])
        errors = np.concatenate([avi.M @ v + q + multipliers @ D, gaps[active]])
        step, singular = lapack.dgesv(system, errors)[2:]
        signs_hold = (np.abs(step[len(v) :]) <= 0.5 * np.abs(multipliers) + allowed).all()
        return step[: len(v)] if signs_hold and not singular else None

    def _inputs_have_room(self, lower: Array, upper: Array, previous: Array) -> bool:
        stages, horizon = self.setting.game.stages, self.setting.horizon
        split, rates, m = stages.channels["state"].stop, stages.channels["rate"], stages.inputs
        # The columns are the total inputs at t = -1 … T-1.
        rows = np.zeros((horizon, stages.rows, horizon + 1, m))
        for t in range(horizon):
            rows[t, split:, t + 1] = dense(at(stages.rows_on_input, t))
            rows[t, rates, t] = -rows[t, rates, t + 1]
        bounded = np.isfinite(lower) | np.isfinite(upper)
        rows, size = rows[bounded], horizon * m
        offset, D = rows[:, 0] @ previous, rows[:, 1:].reshape(-1, size)
        d = np.concatenate([offset - upper[bounded], lower[bounded] - offset])
        return solve_avi(np.eye(size), np.zeros(size), np.vstack([D, -D]), d).status == SOLVED
