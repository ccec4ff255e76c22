"""The linear system of a proximal step: ``(M + ρI)Δu + D'Δλ = r`` and ``Δλ = pull + weights·DΔu``.

Eliminating Δλ would add the weights of the active rows to M, and rounding would then leave nothing
of ρ. So those rows stay in the system.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ..arrays import Array

#: Matrices count as sparse with more entries than this, of which at most this share is not zero.
SPARSE_SIZE, SPARSE_SHARE = 20_000, 0.1
#: A row is stiff if its weight is this many times ρ.
STIFF_WEIGHT_RATIO = 1e6


class SaddleSystem:
    """Keeps M and D, sparse where that pays, and makes factorisations of them."""

    def __init__(self, M: Array, D: Array) -> None:
        size, filled = M.size + D.size, np.count_nonzero(M) + np.count_nonzero(D)
        self._sparse = size > SPARSE_SIZE and filled < SPARSE_SHARE * size
        self.M: Any = sparse.csr_matrix(M) if self._sparse else M
        self.D: Any = sparse.csr_matrix(D) if self._sparse else D
        self.abs_M, self.abs_D = abs(self.M), abs(self.D)
        self._general = np.count_nonzero(D, axis=1) > 1

    def factor(self, rho: float, weights: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
        """A function from ``r`` and ``pull`` to Δu and DΔu. They are not finite if it failed."""
        M, D, size = self.M, self.D, self.M.shape[0]
        # A bound on one variable adds only to the diagonal. Other rows would fill a sparse M.
        kept = np.flatnonzero(
            self._general & (weights > (0.0 if self._sparse else STIFF_WEIGHT_RATIO * rho))
        )
        if not self._sparse:
            # The stiffest will do, and keep the dense matrix small.
            kept = kept[np.argsort(-weights[kept])[: size + 100]]
        folded, give = weights.copy(), 1 / weights[kept]
        folded[kept] = 0.0
        if self._sparse:
            corner = M + sparse.diags(rho + D.power(2).T @ folded)
            rows = D[kept]
            solve = _sparse_solver(sparse.bmat([[corner, rows.T], [rows, sparse.diags(-give)]]))
        else:
            corner = M + rho * np.eye(size) + (D.T * folded) @ D
            solve = _dense_solver(np.block([[corner, D[kept].T], [D[kept], np.diag(-give)]]))

        def step(right_side: Array, pull: Array) -> tuple[Array, Array]:
            others = pull.copy()
            others[kept] = 0.0
            both = solve(np.concatenate([right_side - D.T @ others, -give * pull[kept]]))
            moves = D @ both[:size]
            # Times a large weight, the rounding of DΔu would swamp Δλ.
            stiff = weights[kept] > STIFF_WEIGHT_RATIO * rho
            moves[kept[stiff]] = (give * (both[size:] - pull[kept]))[stiff]
            return both[:size], moves

        return step


def _dense_solver(matrix: Array) -> Callable[[Array], Array]:
    factors = lapack.dgetrf(matrix)[:2]
    return _refined(matrix, lambda right_side: lapack.dgetrs(*factors, right_side)[0])


def _sparse_solver(matrix: Any) -> Callable[[Array], Array]:
    matrix = matrix.tocsc()
    try:
        factor = splu(matrix, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
    except RuntimeError:
        return lambda right_side: np.full_like(right_side, np.nan)
    return _refined(matrix, factor.solve)


def _refined(matrix: Any, solve: Callable[[Array], Array]) -> Callable[[Array], Array]:
    def refined(right_side: Array) -> Array:
        x = solve(right_side)
        return x + solve(right_side - matrix @ x)

    return refined
