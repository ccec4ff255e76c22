"""A primal-dual interior point on a game's KKT conditions, which needs no good guess.

Every row ``g <= 0`` becomes ``g + slack - excess = 0``, with

    slack·λ = μ,    excess·(cap - λ) = μ.

So a row may be broken at the price ``cap`` for each unit, and every step exists. The cap rises for
as long as rows are broken. If they still are at the highest cap, no nearby plan keeps them.

A game has no single cost that a step could be asked to lower. Instead the diagonal is shifted until
the Newton system is monotone, which steers each agent away from its saddles.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...avi.arrays import Array, largest
from ...avi.solution import INFEASIBLE, STALLED, Budget
from ...avi.varying import Part
from ..kkt.workspace import Workspace
from .active_set import finish
from .statuses import NOT_FINITE
from .units import Units

# All of these are in the game's ``Units``.
#: μ falls by this factor once the error is below ten times μ.
BARRIER_FALL = 0.2
#: It also falls after so many steps, unless the steps are shifted and so still on their way.
STEPS_PER_BARRIER = 6
#: Below the first μ, active-set steps try to finish. At the second the attempt is given up.
FINISHING_BARRIER, LEAST_BARRIER = 1e-5, 1e-12
FIRST_CAP, CAP_RISE, MAX_CAP_RISES = 1e2, 1e2, 3
#: The caps rise if rows are still broken when μ has fallen below this.
RISING_BARRIER = 1e-3
#: An input's bounds are this much dearer, so that it is other rows that give way.
INPUT_BOUND_PRICE = 1e4
LEAST_SHIFT, SHIFT_FACTOR, GREATEST_SHIFT = 1e-3, 4.0, 1e14
#: A step is halved while it multiplies the error by more than this.
ERROR_GROWTH, MAX_HALVINGS = 1e3, 40
MAX_STEPS = 200
#: A multiplier moves up by as much as its distance from the cap moves down.
_SIGNS = np.array([[1.0], [-1.0]])


def clearance(barrier: float) -> float:
    """The least slack with which a row starts, in ``Units``."""
    return min(0.3, barrier**0.5)


@dataclass
class Attempt:
    """How far a run of the interior point has got, so that the next step can take it up."""

    #: μ, or 0 once active-set steps have taken over.
    barrier: float
    #: What the shift has to make definite.
    part: Part = Part.SYMMETRIC
    steps_left: int = MAX_STEPS


class InteriorPoint:
    """Carries an attempt on from the evaluated point."""

    def __init__(self, work: Workspace, units: Units, attempt: Attempt) -> None:
        self._work, self._units, self._attempt = work, units, attempt
        self._cap_rises, self._shift = 0, 0.0
        #: The longest step allowed, and the last step, both in units of the inputs.
        self._radius, self._last_move = np.inf, np.zeros(work.inputs.size)
        #: The point at which the last step met a value that is not finite.
        self._undefined: Array | None = None

    def run(self, tolerance: float, budget: Budget) -> str:
        """Iterate, and return a status that describes the point left in the workspace."""
        work, attempt = self._work, self._attempt
        if not self._start():
            return NOT_FINITE
        steps_at_barrier, ratios = 0, self._gaps[0] / self._prices[0]
        while attempt.steps_left:
            if stop := budget.exhausted():
                return stop
            budget.iterations -= 1
            attempt.steps_left -= 1
            if not self._advance(budget):
                break
            steps_at_barrier += 1
            if not self._lower_barrier(steps_at_barrier):
                continue
            steps_at_barrier, earlier_ratios, ratios = 0, ratios, self._gaps[0] / self._prices[0]
            broken = (self._prices[1] < 0.1 * self._prices[0]).any()
            if broken and attempt.barrier < RISING_BARRIER and self._cap_rises < MAX_CAP_RISES:
                self._raise_caps()
            elif broken and attempt.barrier < FINISHING_BARRIER:
                return INFEASIBLE
            elif attempt.barrier < FINISHING_BARRIER:
                # As μ falls, an active row loses its slack and any other its multiplier.
                point, active = work.point.copy(), ratios < earlier_ratios
                if (status := finish(work, self._units, active, tolerance, budget)) != STALLED:
                    attempt.barrier = 0.0
                    return status
                work.point[:] = point
                if attempt.barrier < LEAST_BARRIER or not work.evaluate():
                    break
        if self._undefined is None:
            return STALLED
        work.point[:] = self._undefined
        return NOT_FINITE

    @property
    def _cost_unit(self) -> float:
        """A higher cap is the same as smaller costs, so μ and the errors are measured to match."""
        return self._units.cost * CAP_RISE**self._cap_rises

    def _start(self) -> bool:
        """Give every row a slack and a multiplier, and return whether all is then finite."""
        work, units = self._work, self._units
        dearer = np.where(
            work.conditions.is_bound & ~work.conditions.on_states, INPUT_BOUND_PRICE, 1
        )
        caps = FIRST_CAP * units.multipliers * np.tile(dearer, work.avi.stages + 1)
        while (work.multipliers > 0.5 * caps).any() and self._cap_rises < MAX_CAP_RISES:
            self._cap_rises += 1
            caps *= CAP_RISE
        product = self._attempt.barrier * self._cost_unit
        slacks = np.maximum(-work.rows, clearance(self._attempt.barrier) * units.rows)
        # A bound that is kept has its true slack, so that no step can cross it.
        kept = np.tile(work.conditions.is_bound, work.avi.stages + 1) & (work.rows < 0)
        slacks[kept] = -work.rows[kept]
        work.multipliers[:] = np.clip(work.multipliers, product / slacks, 0.5 * caps)
        #: The multipliers and their distances from the caps; the slacks and the excesses.
        self._prices = np.array([work.multipliers, caps - work.multipliers])
        self._gaps = np.array([slacks, product / self._prices[1]])
        finite = work.evaluate()
        self._error = self._measure_error()
        return finite

    def _measure_error(self) -> float:
        work = self._work
        return max(
            largest(work.gradients * self._units.variables) / self._cost_unit,
            largest(work.defects),
            largest((work.rows + self._gaps[0] - self._gaps[1]) / self._units.rows),
        )

    def _lower_barrier(self, steps_at_barrier: int) -> bool:
        """Lower μ if the point is near its path or is slow to get there. Returns whether μ fell."""
        attempt = self._attempt
        before = attempt.barrier
        if steps_at_barrier >= STEPS_PER_BARRIER and not self._shift:
            attempt.barrier *= BARRIER_FALL
        if self._error < 10 * attempt.barrier:
            products = largest(self._gaps * self._prices) / self._cost_unit
            while 10 * attempt.barrier > max(self._error, products, LEAST_BARRIER):
                attempt.barrier *= BARRIER_FALL
        return attempt.barrier < before

    def _raise_caps(self) -> None:
        """The multipliers rise too, which leaves every product where it was in the new units."""
        self._cap_rises += 1
        self._prices *= CAP_RISE
        self._work.costates *= CAP_RISE
        self._work.multipliers *= CAP_RISE
        self._work.evaluate()
        self._attempt.barrier, self._error = RISING_BARRIER, self._measure_error()

    def _factor(self, weights: Array, budget: Budget) -> bool:
        """Factorise with about the least shift that passes the test."""
        system, curvatures = self._work.system, self._units.curvatures * CAP_RISE**self._cap_rises
        self._shift = self._shift / SHIFT_FACTOR if self._shift > LEAST_SHIFT else 0.0
        while system.factor(weights, self._shift * curvatures, self._attempt.part) >= 0:
            self._shift = max(SHIFT_FACTOR * self._shift, LEAST_SHIFT)
            if self._shift > GREATEST_SHIFT or not budget.seconds():
                return False
        # Half as much again keeps the system clear of singular.
        return system.factor(weights, 1.5 * self._shift * curvatures) < 0

    def _advance(self, budget: Budget) -> bool:
        """Take one Newton step, or return False if none can be taken."""
        work, gaps, prices = self._work, self._gaps, self._prices
        equations = work.avi.equations
        ratios, centred = gaps / prices, self._attempt.barrier * self._cost_unit / prices
        weights = 1 / (ratios[0] + ratios[1])
        if not self._factor(weights, budget):
            return False
        pulls = weights * (work.rows + centred[0] - centred[1])
        step = work.direction(work.residual, pulls)
        if not step.dot(step) < np.inf:
            return False
        price_step = (weights * step[equations:] + pulls) * _SIGNS
        gap_step = centred - gaps - ratios * price_step

        gap_rates, price_rates = gap_step / gaps, price_step / prices
        share = min(max(0.99, 1 - self._attempt.barrier), 1 - 1e-6)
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
