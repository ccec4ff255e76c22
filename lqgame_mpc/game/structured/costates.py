"""The equilibrium conditions stage by stage, for the structured method.

Agent i's costate obeys ``p[t] = Q_i x[t] + A'p[t+1] + (rows)'λ[t]``, and enters its own gradient as
``B_i'p[t+1]``. Only the entries of the states that the agent can move ever get there, and agents
with equal weights share one costate. In a platoon that leaves about as many costates as states.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...avi.arrays import Indices
from ...avi.structured.stages import StagewiseAVI
from ..matrices import Matrix, Weight, exact_product
from ..size import check_memory
from ..stages import Stages


def varies(stages: Stages) -> bool:
    """Whether some matrix differs from stage to stage."""
    series = stages.A, stages.B, stages.R, stages.state_rows, stages.rows_on_input
    return max(map(len, (*series, *(cost.state.blocks for cost in stages.costs)))) > 1


class Costates:
    """The ``avi`` of a game that does not vary, with the weights that each costate gathers.

    Agents with equal weights form one group, unless ``merged`` is False.
    """

    def __init__(self, stages: Stages, horizon: int, merged: bool = True) -> None:
        n, m = stages.states, stages.inputs
        A, B, R = (sparse.csr_matrix(series[0]) for series in (stages.A, stages.B, stages.R))
        numbers: dict[tuple[int, int], int] = {}
        keys = [(id(c.state), id(c.last) if merged else i) for i, c in enumerate(stages.costs)]
        by_agent = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        owners = np.repeat(by_agent, [c.inputs.stop - c.inputs.start for c in stages.costs])
        members = sparse.csr_matrix((np.ones(m), (np.arange(m), owners)))
        moved = reach(A, abs(B) @ members, horizon).tocoo()
        self._states = n
        self._keys = np.sort(moved.col.astype(np.intp) * n + moved.row)
        groups, states = np.divmod(self._keys, n)

        dynamics = sparse.hstack([B, A], "csr")
        ahead = exact_product(sparse.csr_matrix(stages.state_rows[0]), dynamics)
        parts = [sparse.csr_matrix(s[0]) for s in (stages.rows_on_input, stages.rows_on_state)]
        rows = sparse.vstack([ahead, sparse.hstack(parts)], "csr")
        chosen = np.concatenate([np.arange(m), m + states])
        causes = dynamics.T.tocsr()[chosen].tocoo()
        found, places = self._find(np.concatenate([owners, groups])[causes.row], causes.col)
        entries = causes.data[found], (causes.row[found], places)
        adjoint = sparse.csr_matrix(entries, (len(chosen), len(states)))
        models = [stages.costs[agent] for agent in np.unique(by_agent, return_index=True)[1]]
        self.running = self._stacked([cost.state for cost in models])
        self.terminal = self._stacked([cost.last for cost in models])
        weights = sparse.block_diag([R, self.running], "csr")
        pullback = rows.T.tocsr()[chosen]
        self.avi = StagewiseAVI(dynamics, rows, adjoint, weights, pullback, self.terminal, horizon)
        #: The number of groups, and the group of each costate.
        self.groups, self.owners = len(numbers), groups
        #: The state of each costate.
        self.states = states

    @property
    def spread(self) -> Matrix:
        """The matrix that gives each costate the entry of its state."""
        return sparse.identity(self._states, format="csr")[self.states]

    def _find(self, groups: Indices, states: Indices) -> tuple[Indices, Indices]:
        """Which of these pairs have a costate, and its number."""
        keys = groups.astype(np.intp) * self._states + states
        places = self._keys.searchsorted(keys)
        found = np.flatnonzero(np.append(self._keys, -1)[places] == keys)
        return found, places[found]

    def _stacked(self, weights: list[Weight]) -> Matrix:
        """Each costate's row of its group's weight."""
        parts = []
        for group, weight in enumerate(weights):
            block = weight.blocks[0]
            rows, columns = block.nonzero()
            values = np.asarray(block[rows, columns]).ravel()
            parts.append(
                (np.full(len(rows), group), weight.rows[rows], weight.columns[columns], values)
            )
        groups, rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        found, places = self._find(groups, rows)
        shape = len(self._keys), self._states
        return sparse.csr_matrix((values[found], (places, columns[found])), shape)


def reach(A: Matrix, moved: Matrix, steps: int) -> Matrix:
    """The pattern of each column of ``moved`` as it spreads under ``A``."""
    successors = A.getnnz(axis=0)
    for _ in range(steps):
        check_memory(100.0 * float(moved.getnnz(axis=1) @ (successors + 2.0)))
        before, moved = moved.nnz, (moved + abs(A) @ moved).sign()
        if moved.nnz == before:
            break
    return moved
