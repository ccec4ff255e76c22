"""The two tests that call a point solved: the KKT conditions, and each agent's own minimum."""

from __future__ import annotations

import numpy as np

from ...avi.arrays import Array, largest
from ...avi.varying import Part
from ..kkt.workspace import Workspace
from .units import LocalUnits, Units

#: A curvature above this, in ``LocalUnits``, shows a minimum even at the edge of the tolerance.
CLEAR_CURVATURE = 1e-4
#: Rounding can make a curvature of zero look as low as minus this.
ROUNDED_CURVATURE = 1e-7
#: How far, in units of the inputs, a nearly flat cost is followed to see whether it bends down.
PROBE_LENGTH = 3e-3


def row_yardsticks(work: Workspace, units: Units) -> Array:
    """What each row is compared with: 1, less for a small row, and more only for its rounding."""
    return np.maximum(np.minimum(units.rows, 1.0), 1e-7 * largest(work.z) * units.rows)


def kkt_residual(work: Workspace, units: Units, local: LocalUnits) -> float:
    """The largest error of the gradients, the dynamics, the rows and their complementarity."""
    size = largest(work.z)
    forces = largest(work.costates) + local.cost * size
    violations = np.where(work.multipliers > 0, np.abs(work.rows), work.rows)
    return max(
        largest(work.gradients * units.variables) / max(min(local.cost, 1.0), 1e-5 * forces),
        largest(work.defects) / max(1.0, 1e-7 * size),
        float((violations / row_yardsticks(work, units)).max(initial=0.0)),
    )


def firm_weights(work: Workspace, local: LocalUnits) -> Array:
    """Weights that hold the rows whose multiplier is clearly above zero."""
    return local.holding_weights * (work.multipliers > 1e-7 * local.multipliers)


def input_that_gains(
    work: Workspace, units: Units, local: LocalUnits, maybe_flat: bool = True
) -> int | None:
    """An input whose agent is not at a local minimum, or None if all agents are.

    An agent is at one if its Lagrangian curves upwards in all its own moves that keep the firm
    rows on their bounds. Where it is nearly flat, as u³ and u⁴ both are at zero, it also must not
    curve downwards a short way off to either side.
    """
    system, weights, curvatures = work.system, firm_weights(work, local), local.input_curvatures
    if not maybe_flat and system.factor(weights, -CLEAR_CURVATURE * curvatures, Part.OWN) < 0:
        return None
    shifts = ROUNDED_CURVATURE * curvatures
    if (failed := system.factor(weights, shifts, Part.OWN)) >= 0:
        return failed

    # With these factors, any push moves the inputs mostly along the flattest directions.
    push = np.zeros(work.avi.size)
    work.inputs_of(push)[:] = np.random.default_rng(0).normal(size=work.inputs.shape)
    work.inputs_of(push)[:] *= curvatures[: len(units.inputs)] * units.inputs
    probe = work.direction(push, np.zeros(len(weights)))
    probe[work.avi.equations :] *= weights
    probe *= PROBE_LENGTH / largest(work.inputs_of(probe) / units.inputs)
    centre = work.point.copy()
    for side in (probe, -probe):
        work.point[:] = centre + side
        if failed < 0 and work.evaluate():
            shifts = ROUNDED_CURVATURE * units.at(work).input_curvatures
            failed = system.factor(weights, shifts, Part.OWN)
    work.point[:] = centre
    return None if failed < 0 else failed
