"""The game stage by stage, in the one form that every way of solving it reads.

For t = 0 … T-1, with the pre-stabiliser folded into ``A``,

    x[t+1] = A[t] x[t] + B[t] u[t] + c[t],
    lower <= state_rows[t] x[t+1] <= upper,
    lower <= rows_on_state[t] x[t] + rows_on_input[t] u[t] <= upper.

Agent i's gradient has ``state[t] (x[t+1] - r_i[t])`` in the states, with ``terminal`` in place of
the last weight, and its own rows of ``R[t] (u[t] - ū[t])`` in the inputs.

Terms in the change of an input become terms in further states. After the plant's come the last
total input, for the ``held`` inputs, and then its last change, for those whose change has a cost.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..avi.arrays import Array, Indices
from .bounds import KINDS, Bounds
from .matrices import Matrix, Series, Weight, apply, at, by_stage, dense, exact_product


class AgentCost(NamedTuple):
    """Agents with equal weights hold the same ``Weight``, so that they can share work."""

    #: Where the agent's inputs lie among the stacked ones.
    inputs: slice
    state: Weight
    #: None only until the Riccati equations are solved. Their solution is not symmetric.
    terminal: Weight | None
    #: Symmetric weights on the stacked inputs, whose sum is what the agent pays for them.
    on_inputs: tuple[Weight, ...]

    @property
    def last(self) -> Weight:
        """``terminal``, in a finished game."""
        assert self.terminal is not None
        return self.terminal


@dataclass(frozen=True, eq=False)
class Stages:
    """The matrices of the module's equations: all dense, or all sparse but for small weights."""

    A: Series
    B: Series
    R: Series
    costs: list[AgentCost]
    state_rows: Series
    rows_on_state: Series
    rows_on_input: Series
    #: The total input is ``prestabilizer x + u``.
    prestabilizer: Matrix
    #: Where the rows of each kind of constraint lie among all rows, the state rows first.
    channels: dict[str, slice]
    plant_states: int
    held: Indices

    @property
    def states(self) -> int:
        """The plant's states and the further ones."""
        return self.A[0].shape[0]

    @property
    def inputs(self) -> int:
        """The inputs of all agents."""
        return self.B[0].shape[1]

    @property
    def rows(self) -> int:
        """The constraint rows of one stage."""
        return self.channels[KINDS[-1]].stop

    def simulate(
        self,
        x: Array,
        inputs: Array,
        disturbance: Array | None,
        gains: Array | Series | None = None,
    ) -> tuple[Array, Array]:
        """``x[0] … x[T]`` and ``u[0] … u[T-1]`` under ``u[t] = gains[t] x[t] + inputs[t]``."""
        states = np.empty((len(inputs) + 1, self.states))
        states[0], states[1:] = x, apply(self.B, inputs)
        if disturbance is not None:
            states[1:, : self.plant_states] += disturbance
        for t in range(len(inputs)):
            states[t + 1] += at(self.A, t) @ states[t]
            if gains is not None:
                states[t + 1] += at(self.B, t) @ (gains[t % len(gains)] @ states[t])
        return states, inputs if gains is None else inputs + apply(list(gains), states[:-1])

    def row_values(self, states: Array, inputs: Array) -> Array:
        """The value of every row along a trajectory, one line per stage."""
        mixed = apply(self.rows_on_state, states[:-1]) + apply(self.rows_on_input, inputs)
        return np.hstack([apply(self.state_rows, states[1:]), mixed])


def build_stages(
    A: Series,
    B: list[Series],
    prestabilizer: list[Matrix] | None,
    costs: list[AgentCost],
    rate_weights: list[Series | None],
    constraints: dict[str, Bounds],
) -> Stages:
    """The stage-wise form of checked data. It is sparse if the plant or a constraint is."""
    given = [A, *B, *(bounds.series for bounds in constraints.values())]
    algebra = _Algebra(any(sparse.issparse(series[0]) for series in given))
    join, zeros, convert = algebra.join, algebra.zeros, algebra.convert
    n, m = A[0].shape[0], costs[-1].inputs.stop
    plant = [convert(matrix) for matrix in A]
    steering = [join([list(parts)]) for parts in by_stage(*B)]
    K = zeros(m, n)
    if prestabilizer is not None:
        K = join([[gain] for gain in prestabilizer])
        plant = [a + b @ K for a, b in by_stage(plant, steering)]
    on_states, *others = ([convert(each) for each in constraints[kind].series] for kind in KINDS)

    has_cost, has_row = np.zeros(m, dtype=bool), np.zeros(m, dtype=bool)
    for cost, weight in zip(costs, rate_weights, strict=True):
        has_cost[cost.inputs] = weight is not None
    for matrix in others[-1]:
        has_row[matrix.nonzero()[1]] = True
    held, changed = np.flatnonzero(has_cost | has_row), np.flatnonzero(has_cost)
    extra = len(held) + len(changed)

    def widened(matrix: Matrix) -> Matrix:
        return join([[matrix, zeros(matrix.shape[0], extra)]]) if extra else matrix

    # Picks the last total input out of the state.
    last = algebra.entries(held, n + np.arange(len(held)), np.ones(len(held)), (m, n + extra))
    K = widened(K)
    if extra:
        identity = algebra.entries(np.arange(m), np.arange(m), np.ones(m), (m, m))
        plant = [join([[widened(a)], [K[held]], [(K - last)[changed]]]) for a in plant]
        steering = [join([[b], [identity[held]], [identity[changed]]]) for b in steering]
        costs = [
            _with_rate(cost, weight, n + len(held) + int(has_cost[: cost.inputs.start].sum()))
            for cost, weight in zip(costs, rate_weights, strict=True)
        ]

    rows_on_state, rows_on_input = [], []
    for inputs, mixed, rates in by_stage(*others):
        on_total = join([[inputs], [mixed[:, n:]], [rates]])
        direct = join(
            [[zeros(inputs.shape[0], n + extra)], [widened(mixed[:, :n])], [-rates @ last]]
        )
        rows_on_input.append(on_total)
        rows_on_state.append(
            direct if prestabilizer is None else direct + exact_product(on_total, K)
        )
    ends = np.cumsum([0, *(constraints[kind].rows for kind in KINDS)]).tolist()
    return Stages(
        plant,
        steering,
        _input_gradient(costs, algebra),
        costs,
        [widened(matrix) for matrix in on_states],
        rows_on_state,
        rows_on_input,
        K,
        {kind: slice(ends[index], ends[index + 1]) for index, kind in enumerate(KINDS)},
        n,
        held,
    )


def _with_rate(cost: AgentCost, weight: Series | None, first: int) -> AgentCost:
    if weight is None:
        return cost
    entries = first + np.arange(len(weight[0]))
    terminal = None if cost.terminal is None else cost.terminal.extended(entries, weight[-1:])
    return cost._replace(state=cost.state.extended(entries, weight), terminal=terminal)


def _input_gradient(costs: list[AgentCost], algebra: _Algebra) -> Series:
    """Each agent's own rows of its weights on the inputs."""
    owned = [(cost.inputs, weight) for cost in costs for weight in cost.on_inputs]
    size, series = costs[-1].inputs.stop, []
    for t in range(max(len(weight.blocks) for _, weight in owned)):
        if not algebra.is_sparse and len(owned) == len(costs):
            series.append(np.zeros((size, size)))
            for inputs, weight in owned:
                series[-1][inputs, inputs] = at(weight.blocks, t)
            continue
        parts = []
        for inputs, weight in owned:
            first, end = weight.rows.searchsorted((inputs.start, inputs.stop))
            block = dense(at(weight.blocks, t)[first:end])
            rows, columns = block.nonzero()
            parts.append((weight.rows[first + rows], weight.columns[columns], block[rows, columns]))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        series.append(algebra.entries(rows, columns, values, (size, size)))
    return series


class _Algebra(NamedTuple):
    """Builds matrices, either all dense or all sparse."""

    is_sparse: bool

    def convert(self, matrix: Matrix) -> Matrix:
        if self.is_sparse:
            return matrix if sparse.issparse(matrix) else sparse.csr_matrix(matrix)
        return dense(matrix)

    def zeros(self, rows: int, columns: int) -> Matrix:
        return (sparse.csr_matrix if self.is_sparse else np.zeros)((rows, columns))

    def entries(
        self, rows: Indices, columns: Indices, values: Array, shape: tuple[int, int]
    ) -> Matrix:
        if self.is_sparse:
            return sparse.csr_matrix((values, (rows, columns)), shape=shape)
        matrix = np.zeros(shape)
        np.add.at(matrix, (rows, columns), values)
        return matrix

    def join(self, blocks: list[list[Matrix]]) -> Matrix:
        """Blocks side by side, or one under the other."""
        parts = [self.convert(block) for line in blocks for block in line]
        if not self.is_sparse:
            return np.concatenate(parts, axis=int(len(blocks) == 1))
        # Stacking CSR side by side takes memory for every row of every block.
        if len(blocks) == 1:
            return sparse.hstack([part.tocoo() for part in parts], "csr")
        return sparse.vstack(parts, "csr")
