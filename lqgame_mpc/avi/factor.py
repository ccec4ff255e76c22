"""An LDU factorisation of ``W_AA`` that follows the active set A. Mirrored by kernel/factor.c."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .arrays import Array, Indices


class Border(NamedTuple):
    """For a row j outside A: ``L⁻¹ W_Aj``, ``U⁻ᵀ W_jA'`` and the Schur complement of ``W_AA``."""

    row: int
    column_part: Array
    row_part: Array
    pivot: float


class Factor:
    """``W_AA + diag(compliance) = L diag(pivots) U``, with unit triangles ``L`` and ``U``.

    The symmetric part of ``W_AA`` is positive definite while the rows of A are independent. No
    pivoting is needed then, and a row can be added or removed in ``O(|A|²)``.
    """

    def __init__(self, coupling: Array, compliance: Array) -> None:
        self._coupling = coupling
        self.diagonal = np.diag(coupling) + compliance
        self.clear()

    def clear(self) -> None:
        """Empty the set."""
        self.rows: Indices = np.empty(0, dtype=np.intp)
        self._pivots = np.empty(0)
        self._lower = self._upper_transposed = np.empty((0, 0), order="F")

    def solve(self, right_side: Array) -> Array:
        """``W_AA⁻¹ right_side``."""
        return self.finish_solve(_substitute(self._lower, right_side))

    def finish_solve(self, halfway: Array) -> Array:
        """``W_AA⁻¹ b`` from ``L⁻¹ b``."""
        return _substitute(self._upper_transposed, halfway / self._pivots, transposed=True)

    def border(self, row: int) -> Border:
        """What adding ``row`` would append to the factors."""
        column_part = _substitute(self._lower, self._coupling[self.rows, row])
        row_part = _substitute(self._upper_transposed, self._coupling[row, self.rows])
        pivot = self.diagonal[row] - row_part @ (column_part / self._pivots)
        return Border(row, column_part, row_part, float(pivot))

    def append(self, border: Border) -> None:
        """Add the row of a fresh ``border``."""
        self._lower = _with_row(self._lower, border.row_part / self._pivots)
        self._upper_transposed = _with_row(
            self._upper_transposed, border.column_part / self._pivots
        )
        self._pivots = np.append(self._pivots, border.pivot)
        self.rows = np.append(self.rows, border.row)

    def remove(self, position: int) -> None:
        """Remove ``rows[position]``, whose rank-one term moves into the block behind it.

        With ``p = L⁻¹ l`` and ``r = U⁻ᵀ u`` for its column and row, the block becomes
        ``L (diag(pivots) + pivot·p r') U``, and the middle has an LDU in closed form.
        """
        kept = np.delete(np.arange(len(self.rows)), position)
        old = (self._lower, self._upper_transposed)
        new = [np.asfortranarray(triangle[np.ix_(kept, kept)]) for triangle in old]
        blocks = [triangle[position:, position:] for triangle in new]
        columns = [triangle[position + 1 :, position] for triangle in old]
        p, r = (_substitute(*pair) for pair in zip(blocks, columns, strict=True))
        pivots = self._pivots[position + 1 :]
        sums = np.cumsum(np.append(1 / self._pivots[position], p * r / pivots))
        for block, column, own, other in zip(blocks, columns, (p, r), (r, p), strict=True):
            remainders = column[:, None] - np.cumsum(block * own, axis=1)
            block += np.tril(remainders * (other / (pivots * sums[1:])), -1)
        self._lower, self._upper_transposed = new
        self._pivots = np.append(self._pivots[:position], pivots * sums[1:] / sums[:-1])
        self.rows = self.rows[kept]


def _substitute(triangle: Array, right_side: Array, transposed: bool = False) -> Array:
    if not len(right_side):
        return right_side
    return lapack.dtrtrs(triangle, right_side, lower=1, trans=int(transposed), unitdiag=1)[0]


def _with_row(triangle: Array, row: Array) -> Array:
    grown = np.eye(len(row) + 1, order="F")
    grown[:-1, :-1] = triangle
    grown[-1, :-1] = row
    return grown
