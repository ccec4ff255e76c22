"""Sparse feedback gains for the plants of a game whose open-loop response grows.

A plant is a set of states and inputs that A and B link. Its gain reads its own states alone, so
independent plants stay independent.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...avi.arrays import Array, Indices
from ..condensing.choice import STIFF_RESPONSE
from ..matrices import Matrix
from ..size import MAX_STATES
from ..stages import Stages
from .costates import Costates


def stabilizing_gain(stages: Stages, costates: Costates) -> Matrix | None:
    """The first LQR gain over the horizon for each plant that needs one, or None if none does.

    That gain exists for any plant, and leaves alone a growing state that no agent minds.
    """
    n, m, avi = stages.states, stages.inputs, costates.avi
    R = sparse.csr_matrix(stages.R[0])
    with np.errstate(all="ignore"):
        stiff = ~(avi.diagonal().reshape(m, -1).max(axis=1) <= STIFF_RESPONSE * R.diagonal())
    if not stiff.any():
        return None
    # In the order (inputs, states). A state that no input moves links nothing.
    counted = sparse.diags(np.append(np.ones(m), np.bincount(costates.states, minlength=n) > 0))
    dynamics = sparse.vstack([sparse.csr_matrix((m, m + n)), avi.dynamics], "csr") @ counted
    labels = connected_components(dynamics != 0, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    by_size = defaultdict(list)
    for label in np.unique(labels[:m][stiff]):
        inputs = int(np.count_nonzero(members[label] < m))
        if 0 < len(members[label]) - inputs <= MAX_STATES:
            by_size[inputs, len(members[label])].append(members[label])

    # What the agents who move a state pay for it together, and each for its own inputs.
    widths = [cost.inputs.stop - cost.inputs.start for cost in stages.costs]
    owners = np.repeat(np.arange(len(stages.costs)), widths)
    own = R.tocoo()
    own.data = own.data * (owners[own.row] == owners[own.col])
    gather = costates.spread.T
    running = sparse.block_diag([own, gather @ costates.running], "csr")
    terminal = sparse.block_diag([own, gather @ costates.terminal], "csr")
    gain = sparse.csr_matrix((m, n))
    for (inputs, _), plants in by_size.items():
        entries = np.array(plants)
        plant, Q, P = (_blocks(matrix, entries) for matrix in (dynamics, running, terminal))
        K = _lqr_gains(plant, Q, P, inputs, avi.stages)
        rows, columns = np.broadcast_arrays(entries[:, :inputs, None], entries[:, None, inputs:])
        gain += sparse.csr_matrix((K.ravel(), (rows.ravel(), columns.ravel() - m)), (m, n))
    return gain if gain.count_nonzero() else None


def _blocks(matrix: Matrix, entries: Indices) -> Array:
    """The dense square block on each row of ``entries``."""
    count, size = entries.shape
    part = matrix[entries.ravel()][:, entries.ravel()].tocoo()
    inside = part.row // size == part.col // size
    blocks = np.zeros((count * size, size))
    blocks[part.row[inside], part.col[inside] % size] = part.data[inside]
    return blocks.reshape(count, size, size)


@np.errstate(all="ignore")
def _lqr_gains(dynamics: Array, running: Array, terminal: Array, inputs: int, steps: int) -> Array:
    """The Riccati recursion of many plants at once. A plant that overflows keeps its last gain."""
    B, A = dynamics[:, inputs:, :inputs], dynamics[:, inputs:, inputs:]
    R, Q = running[:, :inputs, :inputs], _semidefinite(running[:, inputs:, inputs:])
    P, K = _semidefinite(terminal[:, inputs:, inputs:]), np.zeros_like(_turned(B))
    for _ in range(steps):
        pull = _turned(B) @ P
        try:
            gain = -np.linalg.solve(R + pull @ B, pull @ A)
        except np.linalg.LinAlgError:
            break
        K = np.where(np.isfinite(gain).all(axis=(1, 2), keepdims=True), gain, K)
        closed = A + B @ K
        later, P = P, Q + _turned(K) @ R @ K + _turned(closed) @ P @ closed
        if np.allclose(P, later, rtol=1e-4, atol=0.0):
            break
    return K


def _semidefinite(blocks: Array) -> Array:
    """The nearest positive semidefinite matrices. Rows from several agents need not make one."""
    values, vectors = np.linalg.eigh(0.5 * (blocks + _turned(blocks)))
    return (vectors * np.maximum(values, 0.0)[:, None]) @ _turned(vectors)


def _turned(blocks: Array) -> Array:
    return blocks.transpose(0, 2, 1)
