"""A second look at steps in closed-loop variables.

Where bounds keep the inputs from holding an unstable plant, its states run away, and the variables
``u - Kx`` with them. The solver's tolerances are relative to those, and say little about ``u``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..avi.arrays import Array, largest
from ..avi.receding import RecedingSolver, Terms
from ..avi.solution import ILL_CONDITIONED, INFEASIBLE, ITERATION_LIMIT, SOLVED
from .matrices import Series
from .signals import DISTURBANCE, Setting

#: The error that a solved plan's inputs may have, relative to 1 plus the largest of them.
ACCURACY = 1e-6


@dataclass(eq=False)
class Audit(ABC):
    """For a ``solver`` whose variables are ``u - gains x``, and that may take ``iterations``."""

    setting: Setting
    solver: RecedingSolver
    gains: Array | Series
    #: The solver's penalty weights on the rows of a stage, by tier.
    tiers: list[Array]
    iterations: int

    def status(self, terms: Terms, record: Array, status: str, tier: int, doubtful: bool) -> str:
        """The status in terms of the game's own inputs. Rounding has spoilt ``doubtful`` terms."""
        if status == SOLVED:
            spoilt = doubtful or (self._has_run_away(record) and self._is_off(terms, record, tier))
        elif status == INFEASIBLE:
            spoilt = self._is_feasible(record[self.solver.parameter])
        else:
            # With iterations to spare, it was rounding that stopped the solver.
            stopped_early = status == ITERATION_LIMIT and record.item(0) < self.iterations
            spoilt = stopped_early and self.solver.problem.monotone
        return ILL_CONDITIONED if spoilt else status

    @abstractmethod
    def _newton_step(
        self, terms: Terms, record: Array, compliance: Array, gaps: Array, allowed: float
    ) -> Array | None:
        """The step that would close the active rows' ``gaps``, or None if it shows them wrong."""

    @abstractmethod
    def _inputs_have_room(self, lower: Array, upper: Array, previous: Array) -> bool:
        """Whether total inputs can keep these bounds, one row per time, after ``previous``."""

    def _has_run_away(self, record: Array) -> bool:
        """Whether bounds act, and the variables that measure the error dwarf the inputs."""
        if not record.item(2):
            return False
        variables = record[self.solver.variables]
        size = float(np.vdot(variables, variables))
        return size > 1e4 and size > 1e4 * largest(record[self.solver.output]) ** 2

    @np.errstate(all="ignore")
    def _is_off(self, terms: Terms, record: Array, tier: int) -> bool:
        """Whether the inputs pass their bounds, or one more Newton step would move them."""
        solver, (game, horizon, signals) = self.solver, self.setting
        stages, x, v = game.stages, record[solver.parameter], record[solver.variables]
        multipliers, disturbance = record[solver.multipliers], signals.get(DISTURBANCE)
        states, inputs = stages.simulate(x, v.reshape(-1, horizon).T, disturbance, self.gains)
        allowed = ACCURACY * (1 + largest(inputs))
        lower, upper = self.setting.bounds(solver.limits, with_first=True)
        compliance = np.repeat(1 / self.tiers[tier - 1] if tier else np.zeros(stages.rows), horizon)
        values = stages.row_values(states, inputs).T.ravel() - compliance * multipliers
        above, below = values - upper.T.ravel(), lower.T.ravel() - values
        if not (np.maximum(above, below) <= allowed / solver.problem.row_scale).all():
            return True

        gaps = np.where(multipliers > 0, above, np.where(multipliers < 0, -below, 0.0))
        if (step := self._newton_step(terms, record, compliance, gaps, allowed)) is None:
            return True
        change = stages.simulate(np.zeros(len(x)), step.reshape(-1, horizon).T, None, self.gains)[1]
        return not largest(change) + 1e-15 * largest(v) <= allowed

    def _is_feasible(self, x: Array) -> bool:
        """Whether only total inputs and their changes are bounded, and those bounds leave room.

        Such a game is feasible, however nearly dependent its rows are in the variables.
        """
        stages = self.setting.game.stages
        lower, upper = self.setting.bounds(self.solver.limits, with_first=True)
        bounded = np.isfinite(lower) | np.isfinite(upper)
        if any(bounded[:, stages.channels[kind]].any() for kind in ("state", "mixed")):
            return False
        previous = np.zeros(stages.inputs)
        previous[stages.held] = x[stages.plant_states :][: len(stages.held)]
        return self._inputs_have_room(lower, upper, previous)
