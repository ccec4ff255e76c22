"""How an equilibrium moves with the first state and the parameters.

With the active rows held, the KKT conditions stay zero. So the derivative solves the Newton system
at the solution, with the conditions' own derivative in place of the residual.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..avi.arrays import Array
from ..errors import IllPosedError
from .kkt.workspace import Workspace
from .solver.active_set import DAMPING
from .solver.checks import firm_weights
from .solver.units import Units

#: A held row still gives way a little. Each further solve takes nearly all of that back.
SOLVES = 3


class Sensitivity(NamedTuple):
    """Derivatives of a plan's arrays. The last axis runs over the entries of what changes."""

    inputs: Array
    states: Array


@np.errstate(all="ignore")
def sensitivity(work: Workspace, units: Units, parameter: str | None) -> Sensitivity:
    """The derivatives of the solution in ``work`` by a parameter, or by the first state."""
    columns = slice(None) if parameter is None else work.game.parameter_columns(parameter)
    both = work.conditions.derivatives(work.point, work.parameters.T, 0)
    changes = np.ascontiguousarray(both[parameter is not None][:, columns].sparse().toarray().T)
    local = units.at(work)
    weights, equations = firm_weights(work, local), work.avi.equations
    singular = work.system.factor(weights, DAMPING * local.input_curvatures) >= 0
    steps = np.full(changes.shape, np.nan)
    for change, step in zip(changes, () if singular else steps, strict=False):
        multipliers = np.zeros(len(weights))
        for _ in range(SOLVES):
            pulls = multipliers + weights * change[equations:]
            step[:] = work.direction(change, pulls)
            multipliers = pulls + weights * step[equations:]
    if not np.isfinite(steps).all():
        raise IllPosedError(f"the plan has no finite derivative by {parameter or 'the state'}")
    inputs = np.stack([work.inputs_of(step) for step in steps], axis=-1)
    states = np.stack([work.states_of(step) for step in steps], axis=-1)
    if parameter is None:
        states[0] = np.eye(work.game.states)
    return Sensitivity(inputs, states)
