"""The attempts at one step's game, from the cheapest to the most thorough."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...avi.arrays import Array, largest
from ...avi.solution import INFEASIBLE, ITERATION_LIMIT, SOLVED, STALLED, Budget
from ...avi.varying import Part
from ..kkt.conditions import Conditions
from ..kkt.workspace import Workspace
from .active_set import finish
from .interior import Attempt, InteriorPoint, clearance
from .statuses import NOT_FINITE, SADDLE
from .units import Units, least_input_sizes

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


class Outcome(NamedTuple):
    """How a solve ended, and at which point."""

    status: str
    point: Array
    units: Units | None


class Solver:
    """Solves one game from one state after another."""

    def __init__(self, conditions: Conditions, tolerance: float) -> None:
        self.work, self.tolerance = Workspace(conditions), tolerance
        self.units: Units | None = None
        #: The attempt that the next step goes on with, or None to start cold.
        self._attempt: Attempt | None = None
        #: The cold starts used up by steps that were cut short.
        self._cold_starts = 0

    def reset(self) -> None:
        """Forget the warm start."""
        self.units, self._attempt, self._cold_starts = None, None, 0

    @np.errstate(all="ignore")
    def solve(self, x: Array, budget: Budget) -> Outcome:
        """The first attempt that succeeds counts, or else the first that shows why it failed."""
        failure = None
        for status in self._attempts(x, budget):
            outcome = Outcome(status, self.work.point.copy(), self.units)
            if status == SOLVED:
                self._attempt, self._cold_starts = Attempt(0.0), 0
                return outcome
            if status in (INFEASIBLE, SADDLE, NOT_FINITE):
                failure, self._attempt = failure or outcome, None
            if stop := budget.exhausted():
                return failure or outcome._replace(status=stop)
        outcome = failure or Outcome(ITERATION_LIMIT, self.work.point.copy(), self.units)
        self.reset()
        return outcome

    def _attempts(self, x: Array, budget: Budget) -> Iterator[str]:
        work, attempt = self.work, self._attempt
        if self._cold_starts == len(COLD_STARTS) and attempt is None:
            self.reset()
        if attempt and self.units:
            self._move_on(x)
            start = work.point.copy()
            if not attempt.barrier and work.evaluate():
                status = finish(work, self.units, work.multipliers > 0, self.tolerance, budget)
                if status not in (SADDLE, STALLED):
                    yield status
                work.point[:] = start
            attempt.barrier = attempt.barrier or WARM_BARRIER
            room = clearance(attempt.barrier)
            work.keep_within_bounds(room * self.units.inputs, 0.1 * room)
            if work.evaluate():
                yield InteriorPoint(work, self.units, attempt).run(self.tolerance, budget)
        for spread, part in COLD_STARTS[self._cold_starts :]:
            self._cold_starts += 1
            if self._guess(x, spread, self._cold_starts):
                self.units, self._attempt = Units(work), Attempt(COLD_BARRIER, part)
                yield InteriorPoint(work, self.units, self._attempt).run(self.tolerance, budget)
            else:
                yield NOT_FINITE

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

    def _guess(self, x: Array, spread: float, seed: int) -> bool:
        """Inputs around zero and the states that they give, all kept off their bounds.

        If those states run away or a function is undefined there, the plant is taken to stand
        still. Returns whether the guess evaluates to finite values.
        """
        work = self.work
        sizes = self.units.inputs if spread and self.units else least_input_sizes(work.game)
        work.point[:] = 0.0
        if spread:
            noise = np.random.default_rng(seed).uniform(-1, 1, work.inputs.shape)
            work.inputs[:] = 0.5 * spread * sizes * (noise + noise[0])
        room = clearance(COLD_BARRIER)
        work.keep_within_bounds(room * sizes, 0.0)
        work.states[0] = x
        work.roll_out()
        if largest(work.states) <= RUNAWAY_GROWTH * (1 + largest(x)):
            work.keep_within_bounds(room * sizes, 0.1 * room)
            if work.evaluate():
                return True
        work.states[:] = x
        work.keep_within_bounds(room * sizes, 0.1 * room)
        return work.evaluate()
