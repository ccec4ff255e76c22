"""The result of one controller step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..avi.arrays import Array
from ..avi.parametric import ParametricSolver
from ..avi.solution import SOLVED
from .game import LQGame
from .invariant_set import InvariantSet


class PlanContext(NamedTuple):
    """What all plans of one controller share. Nothing that a plan reads here ever changes."""

    game: LQGame
    solver: ParametricSolver
    #: Maps the state and the variables to the last predicted state.
    terminal_map: Array
    invariant_set: InvariantSet


class Plan:
    """The equilibrium over one horizon. Unless ``status`` is "solved" it is only the last iterate.

    ``first_input`` is the stacked total input to apply now. ``softened`` is the number of the
    softening tier used, or 0. The rest is worked out on demand from the step's own record, and
    later steps do not change it.
    """

    __slots__ = ("_context", "_record", "first_input", "softened", "status")

    def __init__(
        self, context: PlanContext, record: Array, first_input: Array, status: str, softened: int
    ) -> None:
        self._context = context
        self._record = record
        self.first_input = first_input
        self.status = status
        self.softened = softened

    def __repr__(self) -> str:
        return f"Plan(status={self.status!r}, first_input={self.first_input!r})"

    @property
    def iterations(self) -> int:
        """Iterations spent, over the hard problem and all tiers tried."""
        return int(self._record.item(0))

    @property
    def residual(self) -> float:
        """The relative KKT residual."""
        return self._record.item(1)

    @property
    def active(self) -> int:
        """The number of constraints with a multiplier."""
        return int(self._record.item(2))

    @property
    def certified(self) -> bool:
        """Whether by Lemma 1 the plan, with the feedback after it, is an equilibrium for ever.

        It does if the hard problem was solved and the last state is in the invariant set.
        """
        if self.status != SOLVED or self.softened:
            return False
        _, solver, terminal_map, invariant_set = self._context
        record = self._record
        last = terminal_map @ np.concatenate([record[solver.parameter], record[solver.variables]])
        limits = record[solver.limits_used].reshape(4, -1)
        return invariant_set.contains(last, limits[0], limits[1])

    @property
    def corrections(self) -> Array:
        """The ``u`` that the costs weigh, on top of the pre-stabiliser: one row per time."""
        game, solver = self._context[:2]
        return self._record[solver.variables].reshape(game.inputs, -1).T.copy()

    @property
    def states(self) -> Array:
        """The predicted states, one row per time from now to the end of the horizon."""
        game, solver = self._context[:2]
        states = [self._record[solver.parameter]]
        for correction in self.corrections:
            states.append(game.dynamics @ states[-1] + game.input_matrix @ correction)
        return np.array(states)

    @property
    def inputs(self) -> Array:
        """The stacked total inputs, one row per time."""
        return self.states[:-1] @ self._context.game.prestabilizer.T + self.corrections
