"""The result of one step of a nonlinear controller."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..avi.arrays import Array
from ..avi.solution import SOLVED
from ..errors import ProblemError
from .kkt.workspace import Workspace
from .reasons import explain
from .sensitivity import Sensitivity, sensitivity
from .solver.attempts import Outcome
from .solver.checks import kkt_residual


class NonlinearPlan:
    """The equilibrium over one horizon. Unless ``status`` is "solved" it is only the last iterate.

    ``inputs`` has a row for each t = 0 … T-1, always within the input bounds, and ``states`` for
    each t = 0 … T. The rest is worked out on demand, and later steps do not change it.
    """

    def __init__(self, work: Workspace, outcome: Outcome, iterations: int) -> None:
        self.status, point, self._units = outcome
        self.iterations, game = iterations, work.game
        self.inputs = np.clip(work.inputs_of(point), game.input_lower, game.input_upper)
        self.first_input, self.states = self.inputs[0].copy(), work.states_of(point).copy()
        self._record = work.conditions, point, work.parameters.copy()

    def __repr__(self) -> str:
        return f"NonlinearPlan(status={self.status!r}, first_input={self.first_input!r})"

    @cached_property
    def reason(self) -> str:
        """Why the plan is not solved, naming the function, row or agent. Empty if it is solved."""
        return "" if self.status == SOLVED else explain(self._evaluated(), self._units, self.status)

    @property
    def residual(self) -> float:
        """The largest error in the KKT conditions."""
        work, units = Workspace(*self._record), self._units
        return kkt_residual(work, units, units.at(work)) if work.evaluate() and units else np.inf

    @property
    def costs(self) -> Array:
        """Each agent's cost, from t = 0 to T."""
        return self._evaluated().costs.sum(axis=0)

    @property
    def multipliers(self) -> dict[str, Array]:
        """T rows for each argument of the game that states constraints, under its name.

        Each is the cost that an agent would save per unit by which the row gave way. Where rows
        depend on each other, or no input moves a row, these are one choice among many that fit.
        """
        conditions, point, _ = self._record
        by_time, game, result, start = conditions.avi.split(point)[2], conditions.game, {}, 0
        for group in game.row_groups:
            values = by_time[:, start : start + group.size]
            values, start = values[1:] if group.on_states else values[:-1], start + group.size
            if group.entries:
                width = game.states if group.on_states else game.inputs
                values = values @ np.eye(width)[list(group.entries)]
            result[group.name] = values.copy()
        return result

    def sensitivity(self, parameter: str | None = None) -> Sensitivity:
        """The derivatives of the plan by a parameter, or by the first state if none is named.

        A parameter that has a row for each time is shifted at all times together. The derivatives
        hold for as long as the same rows stay active.
        """
        if self.status != SOLVED or self._units is None:
            raise ProblemError(f"only a solved plan has a sensitivity, and this is {self.status}")
        return sensitivity(self._evaluated(), self._units, parameter)

    def _evaluated(self) -> Workspace:
        work = Workspace(*self._record)
        work.evaluate()
        return work
