"""An agent's Riccati matrices in full. The controller needs neither; a check of its plan does."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag, schur, solve_discrete_are, solve_triangular

from ..avi.arrays import Array
from ..errors import IllPosedError


def costate_matrix(A: Array, closed_loop: Array, Q: Array) -> Array:
    """Solve ``P = Q + A' P closed_loop`` column by column in the two Schur bases."""
    left, left_basis = schur(A.T, output="complex")
    right, right_basis = schur(closed_loop, output="complex")
    P = left_basis.conj().T @ Q @ right_basis
    identity = np.eye(len(A))
    for j in range(len(A)):
        known = P[:, j] + left @ (P[:, :j] @ right[:j, j])
        P[:, j] = solve_triangular(identity - right[j, j] * left, known)
    return (left_basis @ P @ right_basis.conj().T).real


def augmented_cost_matrix(
    A: Array, others: Array, closed_loop: Array, B: Array, Q: Array, R: Array
) -> Array:
    """The stabilising Riccati solution for ``x⁺ = Ax + others·y + Bu``, ``y⁺ = closed_loop·y``."""
    zero = np.zeros_like(A)
    dynamics = np.block([[A, others], [zero, closed_loop]])
    try:
        return solve_discrete_are(dynamics, np.vstack([B, 0 * B]), block_diag(Q, zero), R)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise IllPosedError(
            "the augmented Riccati equation has no stabilising solution: this agent cannot "
            "stabilise the system alone; add a prestabilizer"
        ) from error
