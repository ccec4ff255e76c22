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
    by_state, by_parameters = work.conditions.derivatives(work.point, work.parameters.T, 0)
    derivatives = by_state if parameter is None else by_parameters
    changes = np.ascontiguousarray(derivatives[:, columns].sparse().toarray().T)
    local = units.at(work)
    weights, equations = firm_weights(work, local), work.avi.equations
    no_derivative = f"the plan has no finite derivative by {parameter or 'the state'}"
    if work.system.factor(weights, DAMPING * local.input_curvatures) >= 0:
        raise IllPosedError(no_derivative)
    steps = np.empty(changes.shape)
    for change, step in zip(changes, steps, strict=True):
        multipliers = np.zeros(len(weights))
        for _ in range(SOLVES):
            pulls = multipliers + weights * change[equations:]
            step[:] = work.direction(change, pulls)
            multipliers = pulls + weights * step[equations:]
    if not np.isfinite(steps).all():
        raise IllPosedError(no_derivative)
    inputs = np.stack([work.inputs_of(step) for step in steps], axis=-1)
    states = np.stack([work.states_of(step) for step in steps], axis=-1)
    if parameter is None:
        states[0] = np.eye(work.game.states)
    return Sensitivity(inputs, states)
