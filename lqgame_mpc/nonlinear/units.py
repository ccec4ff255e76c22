"""Typical sizes in a game, so that the methods need not care which units a user chose."""

from __future__ import annotations

import numpy as np

from ..avi.arrays import Array, largest
from .game import NonlinearGame
from .workspace import Workspace

#: The weight with which an active row is held, in the units below.
STIFFNESS = 1e8


def input_sizes(game: NonlinearGame) -> Array:
    """For each input, half its range, or 1 if it has none."""
    halves = 0.5 * (game.input_upper - game.input_lower)
    return np.where(np.isfinite(halves) & (halves > 0), halves, 1.0)


class Units:
    """Measured at the first point of a cold start, and kept for the warm steps after it."""

    def __init__(self, work: Workspace) -> None:
        avi, system = work.avi, work.system
        self.inputs = input_sizes(work.game)
        sizes = np.concatenate([self.inputs, np.ones(avi.states)])

        rows, columns = avi.hessian
        diagonal = (np.abs(system.H).max(axis=0) * sizes[rows] ** 2)[rows == columns]
        diagonal = diagonal[diagonal > 1e-8 * largest(diagonal)]
        curvature = np.exp(np.log(diagonal).mean()) if len(diagonal) else 0.0
        #: The size of each entry of z at each stage.
        self.variables = np.tile(sizes, avi.stages + 1)
        slope = largest(work.gradients * self.variables)
        #: A typical second derivative of the costs. It is common to all, as multipliers are.
        self.cost = float(max(curvature, 1e-3 * slope)) or 1.0

        rows, columns = avi.constraints
        slopes = np.zeros(avi.rows)
        np.maximum.at(slopes, rows, np.abs(system.D).max(axis=0) * sizes[columns])
        slopes = np.tile(np.where(slopes > 0, slopes, 1.0), (avi.stages + 1, 1))
        slopes[0, work.conditions.on_states] = slopes[-1, ~work.conditions.on_states] = 1.0
        #: For each row at each stage, its steepest slope over all stages; 1 where it is a constant.
        self.rows = slopes.ravel()
        self.multipliers = self.cost / self.rows
        self.holding_weights = STIFFNESS * self.multipliers / self.rows
        #: The typical second derivative by each entry of z.
        self.curvatures = self.cost / sizes**2
        rows, columns = avi.hessian
        own = avi.owners[rows] == avi.owners[columns]
        self._own_entries = (avi.owners[: avi.inputs, None] == avi.owners[rows]) * own
        self._own_entries = self._own_entries * sizes[rows] * sizes[columns]

    def input_curvatures(self, work: Workspace) -> Array:
        """``curvatures`` for the inputs alone, and less for an agent whose cost is now flatter.

        What is negligible for one agent may be all that another cares about.
        """
        own = (self._own_entries * np.abs(work.system.H).max(axis=0)).max(axis=1, initial=0.0)
        result = np.zeros(len(self.curvatures))
        result[: len(own)] = (
            np.where((own > 0) & (own < self.cost), own, self.cost) / self.inputs**2
        )
        return result
