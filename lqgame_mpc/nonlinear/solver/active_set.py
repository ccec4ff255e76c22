"""Newton steps on a guessed set of active rows, which finish every solve.

Each step solves the AVI of the game linearised at the present point, with exact second derivatives.
That converges in a few steps from nearby, and is given up as soon as it does not.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ...avi.arrays import Array, largest
from ...avi.solution import SOLVED, STALLED, Budget
from ..kkt.workspace import Workspace
from .checks import input_that_gains, kkt_residual, row_yardsticks
from .statuses import SADDLE
from .units import LocalUnits, Units

Flags = NDArray[np.bool_]

#: How many steps may fail to be clearly shorter than all the steps before them.
MAX_SLOW_STEPS = 2
#: How many sets of active rows one step may try.
MAX_GUESSES = 10
#: A step is given up when a guess has this many more wrong rows than the best guess had.
SWAP_ALLOWANCE = 6
#: Added to the inputs' curvature, so that an input without any effect stays where it is.
DAMPING = 1e-9


def finish(work: Workspace, units: Units, active: Flags, tolerance: float, budget: Budget) -> str:
    """Go from the evaluated point to a solution, if there is one nearby. Returns the status."""
    ignored = 0.1 * tolerance * row_yardsticks(work, units)
    # A step is compared with a small input's size, and with a hundredth of a large one's.
    yardsticks = np.minimum(units.inputs, 1 + 0.01 * units.inputs)
    shortest, slow_steps = np.inf, 0
    while not (stop := budget.exhausted()):
        budget.iterations -= 1
        local = units.at(work)
        if not (found := _step(work, local, active, ignored, budget)):
            break
        step, active = found
        length = largest(work.inputs_of(step) / (yardsticks + np.abs(work.inputs)))
        if length <= tolerance and kkt_residual(work, units, local) <= tolerance:
            # Newton's method slows down where the curvature fades towards the answer.
            slowed = length > 0.1 * (shortest if shortest < np.inf else tolerance)
            if input_that_gains(work, units, local, slowed) is not None:
                return SADDLE
            # One more step takes the error down to its square.
            point = work.point.copy()
            if not (_move(work, units, step) and kkt_residual(work, units, local) <= tolerance):
                work.point[:] = point
            return SOLVED
        slow_steps += not length < 0.75 * shortest
        shortest = min(shortest, length)
        if slow_steps > MAX_SLOW_STEPS or not _move(work, units, step):
            break
    return stop or STALLED


def _move(work: Workspace, units: Units, step: Array) -> bool:
    """Take a step and evaluate. It ends a hair inside the bounds, where functions are defined."""
    work.point += step
    work.keep_within_bounds(1e-13 * units.inputs, 1e-13)
    return work.evaluate()


def _step(
    work: Workspace, local: LocalUnits, active: Flags, ignored: Array, budget: Budget
) -> tuple[Array, Flags] | None:
    """Solve the linearised AVI by swapping wrong rows. Returns the step and its active rows."""
    shifts, most_swaps = DAMPING * local.input_curvatures, np.inf
    for _ in range(MAX_GUESSES):
        weights = local.holding_weights * active
        if work.system.factor(weights, shifts) >= 0:
            break
        pulls = np.where(active, weights * work.rows, -work.multipliers)
        step = work.direction(work.residual, pulls)
        if not step.dot(step) < np.inf:
            break
        moves = step[work.avi.equations :]
        multiplier_step = pulls + weights * moves
        violations = np.where(active, 0.0, work.rows + moves - ignored)
        joining, leaving = violations > 0, work.multipliers + multiplier_step < 0
        swaps = int(np.count_nonzero(joining | leaving))
        if not swaps:
            moves[:] = multiplier_step
            return step, active
        if swaps > most_swaps or not budget.seconds():
            break
        most_swaps = min(most_swaps, swaps + SWAP_ALLOWANCE)
        active = (active & ~leaving) | (joining & _peaks(work, violations))
    return None


def _peaks(work: Workspace, violations: Array) -> Flags:
    """The rows to bring in first: one on the states only where its violation peaks in time.

    Holding a state at one time also moves it at the times around. Holding it at all of them asks
    for violent inputs, and the guesses then cycle.
    """
    by_time = violations.reshape(work.avi.stages + 1, -1)
    peaks = np.ones(by_time.shape, dtype=bool)
    peaks[1:] = by_time[1:] >= by_time[:-1]
    peaks[:-1] &= by_time[:-1] >= by_time[1:]
    return (peaks | ~work.conditions.on_states).ravel()
