"""A primal-dual interior point on a game's KKT conditions, which needs no good guess.

Every row ``g <= 0`` becomes ``g + slack - excess = 0``, with

    slack·λ = μ,    excess·(cap - λ) = μ.

So a row may be broken at the price ``cap`` for each unit, and every step exists. The cap rises for
as long as rows are broken. If they still are at the highest cap, no nearby plan keeps them.

A game has no single cost that a step could be asked to lower. Instead the diagonal is shifted until
the Newton system is monotone, which steers each agent away from its saddles.
"""

from __future__ import annotations

import numpy as np

from ..avi.arrays import Array, largest
from ..avi.solution import INFEASIBLE, STALLED, Budget
from ..avi.varying import Part
from .active_set import finish
from .statuses import NOT_FINITE, SADDLE
from .units import Units
from .workspace import Workspace

# All of these are in the game's ``Units``.
#: μ falls by this factor once the error is below ten times μ, or after so many unshifted steps.
BARRIER_FALL, STEPS_PER_BARRIER = 0.2, 6
#: Below the first μ, active-set steps try to finish. At the second the attempt is given up.
FINISHING_BARRIER, LEAST_BARRIER = 2e-4, 1e-12
FIRST_CAP, CAP_RISE, HIGHEST_CAP = 1e2, 1e2, 1e8
#: An input's bounds are this much dearer, so that it is other rows that give way.
INPUT_BOUND_PRICE = 1e4
LEAST_SHIFT, SHIFT_FACTOR, GREATEST_SHIFT = 1e-3, 4.0, 1e14
#: A step is halved while it multiplies the error by more than this.
ERROR_GROWTH, MAX_HALVINGS = 1e3, 40
MAX_STEPS = 120


class InteriorPoint:
    """One attempt, from the workspace's point. ``part`` is what the shift has to make definite."""

    def __init__(self, work: Workspace, units: Units, barrier: float, part: Part) -> None:
        self._work, self._units, self._part = work, units, part
        self.barrier = barrier
        self._cap_level, self._shift = FIRST_CAP, 0.0
        #: The longest step allowed, and the last step, both in units of the inputs.
        self._radius, self._last_move = np.inf, np.zeros(work.inputs.size)
        #: The point at which the last step met a value that is not finite.
        self._undefined: Array | None = None

    def run(self, tolerance: float, budget: Budget) -> str:
        """Iterate until there is a status. The workspace's point is then the one that it is about."""
        work = self._work
        if not self._start():
            return NOT_FINITE
        steps_at_barrier, saddle = 0, None
        for _ in range(MAX_STEPS):
            if stop := budget.exhausted():
                return stop
            budget.iterations -= 1
            if not self._advance(budget):
                break
            steps_at_barrier += 1
            if not self._lower_barrier(
                steps_at_barrier >= STEPS_PER_BARRIER * (1 + 2 * (self._shift > 0))
            ):
                continue
            steps_at_barrier = 0
            if self._breaks_rows():
                if self._cap_level >= HIGHEST_CAP:
                    return INFEASIBLE
                self._raise_cap()
            elif self.barrier < FINISHING_BARRIER:
                point = work.point.copy()
                status = finish(work, self._units, self._tight, tolerance, budget)
                if status not in (SADDLE, STALLED):
                    return status
                saddle = work.point.copy() if status == SADDLE else saddle
                work.point[:] = point
                if self.barrier < LEAST_BARRIER or not work.evaluate():
                    break
        for status, point in ((SADDLE, saddle), (NOT_FINITE, self._undefined)):
            if point is not None:
                work.point[:] = point
                return status
        return STALLED

    def _start(self) -> bool:
        """Move the inputs off their bounds, and give every row a slack and a multiplier."""
        work, units = self._work, self._units
        clearance = min(0.3, self.barrier**0.5)
        work.keep_inputs_within_bounds(clearance * units.inputs)
        if not work.evaluate():
            return False
        dearer = np.where(work.conditions.bounds_input, INPUT_BOUND_PRICE, 1.0)
        self._caps = self._cap_level * units.multipliers * np.tile(dearer, work.avi.stages + 1)
        while (work.multipliers > 0.5 * self._caps).any() and self._cap_level < HIGHEST_CAP:
            self._cap_level *= CAP_RISE
            self._caps *= CAP_RISE
        target = self.barrier * units.cost
        #: The slacks and excesses, and the multipliers and their distances from the caps.
        self._gaps, self._prices = np.empty((2, 2, len(work.rows)))
        self._gaps[0] = np.maximum(-work.rows, clearance * units.rows)
        work.multipliers[:] = np.clip(work.multipliers, target / self._gaps[0], 0.5 * self._caps)
        self._prices[:] = work.multipliers, self._caps - work.multipliers
        self._gaps[1] = target / self._prices[1]
        finite = work.evaluate()
        self._error = self._measure_error()
        return finite

    def _measure_error(self) -> float:
        work, units = self._work, self._units
        return max(
            largest(work.gradients) / units.cost * FIRST_CAP / self._cap_level,
            largest(work.defects),
            largest((work.rows + self._gaps[0] - self._gaps[1]) / units.rows),
        )

    def _lower_barrier(self, overdue: bool) -> bool:
        """Lower μ while the point is near its path, and say whether it fell."""
        before = self.barrier
        if overdue:
            self.barrier *= BARRIER_FALL
        if self._error < 10 * self.barrier:
            products = largest(self._gaps * self._prices) / self._units.cost
            while 10 * self.barrier > max(self._error, products, LEAST_BARRIER):
                self.barrier *= BARRIER_FALL
        return self.barrier < before

    def _breaks_rows(self) -> bool:
        return bool((self._prices[1] < 0.1 * self._caps).any())

    def _raise_cap(self) -> None:
        self._cap_level *= CAP_RISE
        self._prices[1] += (CAP_RISE - 1) * self._caps
        self._caps *= CAP_RISE
        self.barrier = max(self.barrier, largest(self._gaps * self._prices) / self._units.cost)

    def _factor(self, weights: Array, budget: Budget) -> bool:
        """Factorise with about the least shift that passes the test."""
        system, curvatures = self._work.system, self._units.curvatures
        self._shift = self._shift / SHIFT_FACTOR if self._shift > LEAST_SHIFT else 0.0
        while system.factor(weights, self._shift * curvatures, self._part) >= 0:
            self._shift = max(SHIFT_FACTOR * self._shift, LEAST_SHIFT)
            if self._shift > GREATEST_SHIFT or not budget.seconds():
                return False
        # Half as much again keeps the system clear of singular.
        return system.factor(weights, 1.5 * self._shift * curvatures) < 0

    def _advance(self, budget: Budget) -> bool:
        """Take one Newton step, or return False if none can be taken."""
        work, gaps, prices = self._work, self._gaps, self._prices
        equations = work.avi.equations
        ratios, centred = gaps / prices, self.barrier * self._units.cost / prices
        weights = 1 / (ratios[0] + ratios[1])
        if not self._factor(weights, budget):
            return False
        pulls = weights * (work.rows + centred[0] - centred[1])
        step = work.direction(work.residual, pulls)
        price_step = (weights * step[equations:] + pulls) * _SIGNS
        gap_step = centred - gaps - ratios * price_step

        gap_rates, price_rates = gap_step / gaps, price_step / prices
        #: The rows whose slack fell faster than their multiplier, which marks them as active.
        self._tight = gap_rates[0] < price_rates[0]
        share = min(max(0.99, 1 - self.barrier), 1 - 1e-6)
        primal = share / max(share, -gap_rates.min(initial=0.0))
        dual = share / max(share, -price_rates.min(initial=0.0))
        primal *= self._damping(primal * (work.inputs_of(step) / self._units.inputs).ravel())

        start, self._undefined = work.point[:equations].copy(), None
        for _ in range(MAX_HALVINGS):
            self._gaps, self._prices = gaps + primal * gap_step, prices + dual * price_step
            work.point[:equations] = start + primal * step[:equations]
            work.multipliers[:] = self._prices[0]
            if not work.evaluate():
                self._undefined = work.point.copy()
            elif (error := self._measure_error()) <= ERROR_GROWTH * (self._error + 1):
                self._error = error
                return True
            if not budget.seconds():
                break
            primal, dual = primal / 2, dual / 2
            self._last_move /= 2
        work.point[:equations], work.multipliers[:] = start, prices[0]
        return False

    def _damping(self, move: Array) -> float:
        """The share of a move to make. Where moves swing to and fro without fading, they shrink."""
        last = self._last_move
        length, last_length = move.dot(move) ** 0.5, last.dot(last) ** 0.5
        swings = move.dot(last) < -0.7 * length * last_length and length > 0.9 * last_length
        self._radius = 0.5 * last_length if swings else 1.5 * self._radius
        share = min(1.0, self._radius / length) if length else 1.0
        self._last_move = share * move
        return share


#: A multiplier moves up by as much as its distance from the cap moves down.
_SIGNS = np.array([[1.0], [-1.0]])
