"""A game's conditions at one point after another, in memory that the Newton system shares."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ...avi.arrays import Array
from ...avi.varying import new_system
from .conditions import Conditions
from .stages import NOBODY


class Workspace:
    """``evaluate`` fills ``residual``, ``costs`` and the matrices of ``system`` for ``point``.

    ``inputs``, ``states``, ``costates`` and ``multipliers`` are views of the point, and
    ``gradients``, ``defects`` and ``rows`` of the residual. Rows and multipliers are flat.
    """

    def __init__(
        self, conditions: Conditions, point: Array | float = 0.0, parameters: Array | float = 0.0
    ) -> None:
        self.conditions, self.game, self.avi = conditions, conditions.game, conditions.avi
        avi, game = self.avi, self.game
        self.system = system = new_system(avi)
        self.point = np.full(avi.size, point)
        self.parameters = np.full((avi.stages + 1, game.dynamics.numel_in(2)), parameters)
        self.z, self.costates, _ = avi.split(self.point)
        self.inputs, self.states = self.inputs_of(self.point), self.states_of(self.point)
        self.multipliers = self.point[avi.equations :]
        values = np.zeros(avi.size + (avi.stages + 1) * game.agents)
        self.residual, self.costs = values[: avi.size], values[avi.size :].reshape(-1, game.agents)
        self.gradients, self.defects, self.rows = np.split(
            self.residual, [avi.variables, avi.equations]
        )
        self._unmoved = np.flatnonzero(avi.owners[avi.inputs :] == NOBODY)
        self._sum_of_copies = (conditions.copied[:, None] == np.arange(game.states)).astype(float)

        matrices = system.F, system.H, system.D
        self._results = [each.ravel() for each in (values, *matrices)]
        self._kept_alive: list[Any] = []
        self._evaluate = self._call_on(
            conditions.evaluate,
            (self.point, self.parameters),
            (self.residual, self.costs, *matrices),
        )
        self._roll_out_arrays = np.zeros(self.states.shape), np.zeros(self.inputs.shape)
        states, inputs = self._roll_out_arrays
        self._roll_out = self._call_on(
            conditions.roll_out, (states[0], inputs, self.parameters[:-1]), (states[1:],)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self.conditions, self.point, self.parameters)

    def inputs_of(self, vector: Array) -> Array:
        """A view of the inputs in a point or a step, one row for each t = 0 … T-1."""
        return vector[: self.z.size].reshape(self.z.shape)[:-1, : self.game.inputs]

    def states_of(self, vector: Array) -> Array:
        """A view of the states in a point or a step, one row for each t = 0 … T."""
        first = self.game.inputs
        return vector[: self.z.size].reshape(self.z.shape)[:, first : first + self.game.states]

    def evaluate(self) -> bool:
        """Returns whether all values and derivatives are finite."""
        self._evaluate()
        values, F, H, D = self._results
        return bool(values.dot(values) + F.dot(F) + H.dot(H) + D.dot(D) < np.inf)

    def direction(self, residual: Array, pulls: Array) -> Array:
        """``VaryingSystem.solve``, with the change of each state gathered in its first copy."""
        step = self.system.solve(residual, pulls)
        if len(self._unmoved):
            # The recursion gives these states costates too, but nobody's conditions have them.
            self.avi.split(step)[1][:, self._unmoved] = 0.0
        if self.avi.states > self.game.states:
            copies = self.avi.split(step)[0][:, self.avi.inputs :]
            states = copies @ self._sum_of_copies
            copies[:] = 0.0
            copies[:, : self.game.states] = states
        return step

    def keep_within_bounds(self, input_clearance: Array, state_clearance: float) -> None:
        """Clip the inputs and the later states, to this far from their bounds if there is room."""
        game = self.game
        for values, lower, upper, clearance in (
            (self.inputs, game.input_lower, game.input_upper, input_clearance),
            (self.states[1:], game.state_lower, game.state_upper, state_clearance),
        ):
            room = np.minimum(clearance, 0.5 * (upper - lower))
            values[:] = np.minimum(np.maximum(values, lower + room), upper - room)

    def roll_out(self) -> None:
        """Let the states follow from the first state and the inputs."""
        states, inputs = self._roll_out_arrays
        states[0], inputs[:] = self.states[0], self.inputs
        self._roll_out()
        self.states[:] = states

    def _call_on(
        self, function: ca.Function, arguments: Sequence[Array], results: Sequence[Array]
    ) -> Callable[[], None]:
        """A call that reads and writes these contiguous arrays, without any conversion."""
        buffer, call = function.buffer()
        for index, array in enumerate(arguments):
            buffer.set_arg(index, array.ravel().data)
        for index, array in enumerate(results):
            buffer.set_res(index, array.ravel().data)
        self._kept_alive.append(buffer)
        return call
