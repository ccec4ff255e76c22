"""The KKT conditions of one stage of a game and their derivatives, as CasADi expressions.

Each agent has a costate for every state that its inputs can move. A state that several agents move
therefore appears once for each of them, and is the sum of these copies. The first copies are the
states in their own order, and the others follow. A car that only its driver moves has no further
copy. In this form the conditions are those of ``avi.varying``.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...avi.arrays import Indices
from ..game import NonlinearGame

#: The agent of a state that no input moves, and of a row that all agents share.
NOBODY = -1


class Stage(NamedTuple):
    """What one stage gives."""

    gradient: ca.SX
    defect: ca.SX
    rows: ca.SX
    costs: ca.SX
    #: F, H and D: the derivatives of the next states, the gradient and the rows.
    matrices: tuple[ca.SX, ca.SX, ca.SX]


class StageBuilder:
    """States the stages of one game in the same ``symbols``."""

    def __init__(self, game: NonlinearGame) -> None:
        self._game, m = game, game.inputs
        input_owners = np.repeat(np.arange(game.agents), game.input_counts)
        self.copied, self._movers = _copies(game, input_owners)
        #: The agent of each entry of z, and the entry of (u, x) that it stands for.
        self.owners = np.concatenate([input_owners, self._movers])
        self._sources = np.concatenate([np.arange(m), m + self.copied])
        agents = [NOBODY if group.agent is None else group.agent for group in game.row_groups]
        self.row_agents = np.repeat(agents, [group.size for group in game.row_groups]).astype(int)
        copies = len(self.copied)
        lengths = m + copies, *[copies] * 3, len(self.row_agents), game.dynamics.numel_in(2)
        #: z, its costates, the costates before, the next states, the multipliers, the parameters.
        self.symbols = [ca.SX.sym("v", length) for length in lengths]

    def stage(self, first: bool = False, last: bool = False) -> Stage:
        """The stage at t = 0, at t = T, or between them."""
        game, m = self._game, self._game.inputs
        z, costates, costates_before, next_states, multipliers, p = self.symbols
        u, x = z[:m], z[m : m + game.states]
        # Nothing is differentiated by what is fixed, where a derivative need not even be finite.
        free = np.where(self._sources < m, not last, not first)

        # A row that does not hold at this time is a constant that is never active.
        rows = ca.vertcat(
            ca.SX(0, 1),
            *(
                -ca.SX.ones(group.size)
                if (first if group.on_states else last)
                else group.function(x, u, p)
                for group in game.row_groups
            ),
        )
        costs = [cost(x, u, p) for cost in (game.terminal_costs if last else game.stage_costs)]
        reached = ca.SX(game.states, 1) if last else game.dynamics(x, u, p)
        gradient = ca.SX(z.numel(), 1)
        for agent, cost in enumerate(costs):
            own = np.flatnonzero(self._movers == agent).tolist()
            binding = np.flatnonzero(np.isin(self.row_agents, (NOBODY, agent))).tolist()
            terms = [costates[k] * reached[int(self.copied[k])] for k in own]
            terms += [multipliers[k] * rows[k] for k in binding]
            if entries := np.flatnonzero((self.owners == agent) & free).tolist():
                variables = z[self._sources[entries].tolist()]
                gradient[entries] = ca.gradient(sum(terms, cost), variables)

        F, H, D = (self._derivative(values, free) for values in (reached, gradient, rows))
        if not first:
            gradient[m:] -= costates_before
        defect = ca.SX.zeros(len(self.copied))
        defect[: game.states] = reached - next_states[: game.states]
        matrices = self._by_mover(F[self.copied.tolist(), :]), H, D
        return Stage(ca.densify(gradient), defect, rows, ca.vertcat(*costs), matrices)

    def _derivative(self, values: ca.SX, free: np.ndarray) -> ca.SX:
        """By every entry of z. The copies of a state all get the same column."""
        z = self.symbols[0]
        sources = np.unique(self._sources[free]).tolist()
        by_source = ca.SX(values.numel(), z.numel())
        if values.numel():
            by_source[:, sources] = ca.jacobian(values, z[sources])
        return by_source[:, self._sources.tolist()]

    def _by_mover(self, F: ca.SX) -> ca.SX:
        """Keep each agent's influence in its own copies. What nobody moves acts on first copies."""
        rows, columns = np.array(F.sparsity().get_triplet(), dtype=int)
        cause = self.owners[columns]
        kept = np.where(cause == NOBODY, rows < self._game.states, cause == self._movers[rows])
        pattern = ca.Sparsity.triplet(*F.shape, rows[kept].tolist(), columns[kept].tolist())
        return ca.project(F, pattern)


def _copies(game: NonlinearGame, input_owners: Indices) -> tuple[Indices, Indices]:
    """The state and the agent of every copy."""
    by_state, by_input = (
        np.array(ca.DM.ones(game.dynamics.jac_sparsity(0, argument))) != 0 for argument in (0, 1)
    )
    moved = by_input @ (input_owners[:, None] == np.arange(game.agents))
    while (spreading := (by_state @ moved) & ~moved).any():
        moved |= spreading
    first = np.where(moved.any(axis=1), moved.argmax(axis=1), NOBODY)
    states, agents = np.nonzero(moved & (first[:, None] != np.arange(game.agents)))
    return np.append(np.arange(game.states), states), np.append(first, agents)
