"""Typical sizes in a game, so that the methods need not care which units a user chose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...avi.arrays import Array, largest
from ..game import NonlinearGame
from ..kkt.workspace import Workspace

#: The weight with which an active row is held, as a multiple of its agents' curvature.
STIFFNESS = 1e8


def least_input_sizes(game: NonlinearGame) -> Array:
    """1 for each input, or half its range if that is less."""
    halves = 0.5 * (game.input_upper - game.input_lower)
    return np.where(halves > 0, np.minimum(halves, 1.0), 1.0)


class Units:
    """Measured at the first point of a cold start, and kept for the warm steps after it."""

    def __init__(self, work: Workspace) -> None:
        avi, system = work.avi, work.system
        rows, columns = avi.hessian
        self._on_diagonal = np.flatnonzero(rows == columns)
        self._diagonal_places = rows[self._on_diagonal]
        #: Which entries of z belong to each agent.
        self._owned = 1.0 * (np.arange(work.game.agents)[:, None] == avi.owners)
        self.inputs = self._input_sizes(work)
        self._sizes = sizes = np.concatenate([self.inputs, np.ones(avi.states)])
        #: The size of each entry of z at each stage.
        self.variables = np.tile(sizes, avi.stages + 1)

        diagonal = self._diagonal(work) * sizes**2
        diagonal = diagonal[diagonal > 1e-8 * largest(diagonal)]
        curvature = np.exp(np.log(diagonal).mean()) if len(diagonal) else 0.0
        #: A typical second derivative of the costs. It is common to all, as multipliers are.
        self.cost = float(max(curvature, 1e-3 * largest(work.gradients * self.variables))) or 1.0
        #: The same by each entry of z.
        self.curvatures = self.cost / sizes**2

        rows, columns = avi.constraints
        slopes = np.zeros(avi.rows)
        np.maximum.at(slopes, rows, np.abs(system.D).max(axis=0) * sizes[columns])
        slopes = np.tile(np.where(slopes > 0, slopes, 1.0), (avi.stages + 1, 1))
        slopes[0, work.conditions.on_states] = slopes[-1, ~work.conditions.on_states] = 1.0
        #: For each row at each stage, its steepest slope over all stages; 1 where it is a constant.
        self.rows = slopes.ravel()
        self.multipliers = self.cost / self.rows

        pushed = np.zeros((avi.rows, len(sizes)))
        pushed[rows, columns] = avi.pushes
        pushed = (pushed @ self._owned.T > 0) + 1e-30
        #: For each row, equal shares for the agents that it pushes, or for all if it pushes none.
        self._shares = pushed / pushed.sum(axis=1, keepdims=True)

    def at(self, work: Workspace) -> LocalUnits:
        """The sizes of the costs at the evaluated point, agent by agent."""
        diagonal = self._diagonal(work)
        scaled = diagonal * self._sizes**2
        # An agent's typical curvature is the geometric mean of its diagonal, without the zeros.
        counted = self._owned * (scaled > 1e-12 * (self._owned * scaled).max(axis=1, keepdims=True))
        counts = counted.sum(axis=1)
        logarithms = counted @ np.log(scaled + 1e-300) / np.maximum(counts, 1)
        logarithms[counts == 0] = np.log(self.cost)
        curvatures = np.exp(logarithms @ self._owned) / self._sizes**2
        curvatures = np.where(diagonal > 0, np.minimum(curvatures, diagonal), curvatures)
        curvatures[len(self.inputs) :] = 0.0
        # A row is held in proportion to its agents' curvature, or to a huge multiplier.
        by_row = np.exp(self._shares @ logarithms) / self.rows.reshape(work.avi.stages + 1, -1)
        multipliers = np.maximum(by_row.ravel(), 1e-3 * work.multipliers)
        return LocalUnits(
            float(np.exp(logarithms.max())),
            curvatures,
            multipliers,
            STIFFNESS * multipliers / self.rows,
        )

    def _diagonal(self, work: Workspace) -> Array:
        """The size of H's diagonal, at the stage where each entry is largest."""
        diagonal = np.zeros(len(work.avi.owners))
        diagonal[self._diagonal_places] = np.abs(work.system.H[:, self._on_diagonal]).max(axis=0)
        return diagonal

    def _input_sizes(self, work: Workspace) -> Array:
        """More than 1 for an input that moves the states little and costs its agent little.

        Its range alone would not tell, since users write a huge bound for none.
        """
        game, m = work.game, work.game.inputs
        least = least_input_sizes(game)
        effects = np.zeros(len(work.avi.owners))
        np.maximum.at(effects, work.avi.dynamics.columns, np.abs(work.system.F).max(axis=0))
        diagonal = self._diagonal(work)
        steepest = (self._owned * diagonal * np.append(least, np.ones(work.avi.states)) ** 2).max(1)
        with np.errstate(all="ignore"):
            sizes = np.fmin(1 / effects, np.sqrt(steepest @ self._owned / diagonal))[:m]
        sizes = np.minimum(sizes, 0.5 * (game.input_upper - game.input_lower))
        return np.where((sizes > least) & (effects[:m] + diagonal[:m] > 0), sizes, least)


class LocalUnits(NamedTuple):
    """Near a solution each agent is judged by its own costs, as they are there.

    What is negligible for one agent, or was before a weight changed, may be all that counts now.
    """

    #: The typical second derivative of the agent whose costs are steepest.
    cost: float
    #: A typical second derivative by each input, and zeros for the states.
    input_curvatures: Array
    #: For each row at each stage, a typical multiplier, and the weight that holds it on its bound.
    multipliers: Array
    holding_weights: Array
