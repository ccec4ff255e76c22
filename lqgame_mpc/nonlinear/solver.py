"""The attempts at one step's game, from the cheapest to the most thorough."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..avi.arrays import Array, largest
from ..avi.solution import ITERATION_LIMIT, SOLVED, STALLED, TIME_LIMIT, Budget
from ..avi.varying import Part
from .active_set import finish
from .conditions import Conditions
from .interior import InteriorPoint, clearance
from .statuses import NOT_FINITE, SADDLE
from .units import Units, input_sizes
from .workspace import Workspace

#: The first μ of the interior point, from a cold start and from the last plan.
COLD_BARRIER, WARM_BARRIER = 0.1, 1e-3
#: For each cold start: the spread of its random inputs, in units of the inputs, and the part of
#: the Newton system to keep definite. ``Part.OWN`` also reaches the equilibria of games that are
#: far from monotone, but fails more often on others.
COLD_STARTS = (
    (0.0, Part.SYMMETRIC),
    (0.1, Part.SYMMETRIC),
    (0.1, Part.OWN),
    (0.5, Part.SYMMETRIC),
    (1.0, Part.OWN),
    (1.0, Part.SYMMETRIC),
)
#: States that grow by more than this without control are no use as a guess.
RUNAWAY_GROWTH = 1e3


class Solver:
    """Solves one game from one state after another. The answer is left in ``work``."""

    def __init__(self, conditions: Conditions, tolerance: float) -> None:
        self.work, self.tolerance = Workspace(conditions), tolerance
        self.units: Units | None = None
        #: The μ at which the next step goes on: 0 for active-set steps, None to start cold.
        self._barrier: float | None = None

    def reset(self) -> None:
        """Forget the warm start."""
        self._barrier = None

    @np.errstate(all="ignore")
    def solve(self, x: Array, budget: Budget) -> str:
        """The first attempt that succeeds counts, or else the first that shows why it failed."""
        work, failure = self.work, None
        for status in self._attempts(x, budget):
            if status == SOLVED:
                self._barrier = 0.0
                return SOLVED
            if status not in (ITERATION_LIMIT, TIME_LIMIT) and (
                failure is None or failure[0] == STALLED
            ):
                failure = status, work.point.copy(), self.units
            if stop := budget.exhausted():
                if failure is None or failure[0] == STALLED:
                    # The next step goes on from here.
                    return stop
                break
        assert failure is not None
        status, work.point[:], self.units = failure
        self._barrier = None
        return ITERATION_LIMIT if status == STALLED else status

    def _attempts(self, x: Array, budget: Budget) -> Iterator[str]:
        work, barrier = self.work, self._barrier
        if barrier is not None and self.units is not None:
            self._move_on(x)
            start = work.point.copy()
            if not barrier and work.evaluate():
                status = finish(work, self.units, work.multipliers > 0, self.tolerance, budget)
                if status not in (SADDLE, STALLED):
                    yield status
                work.point[:] = start
            barrier = barrier or WARM_BARRIER
            work.keep_inputs_within_bounds(clearance(barrier) * self.units.inputs)
            if work.evaluate():
                yield self._interior_point(barrier, Part.SYMMETRIC, budget)
        for seed, (spread, part) in enumerate(COLD_STARTS):
            self._guess(x, spread, seed)
            if work.evaluate():
                self.units = Units(work)
                yield self._interior_point(COLD_BARRIER, part, budget)
            else:
                yield NOT_FINITE

    def _interior_point(self, barrier: float, part: Part, budget: Budget) -> str:
        assert self.units is not None
        method = InteriorPoint(self.work, self.units, barrier, part)
        status = method.run(self.tolerance, budget)
        self._barrier = method.barrier
        return status

    def _move_on(self, x: Array) -> None:
        """Shift the last plan by one step, if ``x`` is nearer to ``x[1]`` than to ``x[0]``."""
        work = self.work
        states, multipliers = work.states, work.avi.split(work.point)[2]
        to_start, to_next = np.square(states[:2] - x).sum(axis=1)
        if to_next < to_start:
            last = 2 * states[-1] - states[-2]
            for values in (work.inputs, states, work.costates, multipliers[:-1]):
                values[:-1] = values[1:]
            states[-1] = last
            multipliers[0, work.conditions.on_states] = 0.0
        states[0] = x

    def _guess(self, x: Array, spread: float, seed: int) -> None:
        """Inputs around zero but off their bounds, and the states that they give."""
        work, game = self.work, self.work.game
        sizes = input_sizes(game)
        work.point[:] = 0.0
        if spread:
            noise = np.random.default_rng(seed).uniform(-1, 1, work.inputs.shape)
            work.inputs[:] = 0.5 * spread * sizes * (noise + noise[0])
        work.keep_inputs_within_bounds(clearance(COLD_BARRIER) * sizes)
        work.states[0] = x
        work.roll_out()
        if not largest(work.states) <= RUNAWAY_GROWTH * (1 + largest(x)):
            work.states[:] = x
