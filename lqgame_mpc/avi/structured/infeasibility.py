"""Farkas certificates, completed from the bounds on single variables."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, largest
from ..problem import ScaledProblem, Vectors


class Box(NamedTuple):
    """The rows of D that have one entry, with that entry and its variable, and those with none."""

    rows: Indices
    variables: Indices
    entries: Array
    empty: Indices

    @classmethod
    def of(cls, D: Any) -> Box:
        """From a dense or sparse matrix."""
        counts = np.asarray((D != 0).sum(axis=1)).ravel()
        rows, empty = np.flatnonzero(counts == 1), np.flatnonzero(counts == 0)
        single = sparse.coo_matrix(D[rows])
        single.eliminate_zeros()
        return cls(rows[single.row], single.col.astype(np.intp), single.data, empty)


class FarkasTest:
    """Whether weights on the hard rows prove that these have no common point.

    The weighted rows need not cancel in a variable that the box bounds, because the box's own rows
    can take up the rest. So a rough guess at the weights often suffices.
    """

    def __init__(
        self, problem: ScaledProblem, box: Box, vectors: Vectors, hard: Array, tolerance: float
    ) -> None:
        self._problem, self._vectors, self._tolerance = problem, vectors, tolerance
        self._box, self._hard = box, hard
        self._usable: Array | None = None

    def has_stranded_row(self) -> bool:
        """Whether a hard row that no variable moves is outside its bounds."""
        vectors, rows = self._vectors, self._box.empty
        excess = np.maximum(vectors.lower[rows], -vectors.upper[rows])[self._hard[rows] > 0]
        return bool((excess > self._tolerance * vectors.unit).any())

    def passes(self, weights: Array, reached: float = 0.0) -> bool:
        """Weights are positive on an upper bound and negative on a lower one.

        Rows that do not quite cancel rule out only the points up to some size. That size has to
        be well above the bounds, and above the largest variable that the solver has ``reached``.
        """
        vectors, usable = self._vectors, self._prepare() if self._usable is None else self._usable
        weights = weights * usable
        rows = np.flatnonzero(weights)
        bounds = np.where(weights[rows] > 0, vectors.upper[rows], vectors.lower[rows])
        finite = np.isfinite(bounds)
        weights[rows[~finite]] = 0.0
        terms, heaviest = weights[rows[finite]] * bounds[finite], largest(weights[rows])
        force = weights @ self._problem.D
        moved = np.flatnonzero(force)
        force = force[moved]
        least = force * np.where(force > 0, self._lowest[moved], self._highest[moved])
        boxed = np.isfinite(least)
        terms, leftover = np.concatenate([terms, -least[boxed]]), np.abs(force[~boxed])
        if not (heaviest > 0 and largest(leftover) <= 1e-10 * heaviest):
            return False
        size = vectors.unit + max(largest(terms) / heaviest, reached)
        doubt = 10 * size * leftover.sum() + 1e-13 * np.abs(terms).sum()
        return bool(-terms.sum() > doubt + self._tolerance * vectors.unit * heaviest)

    def _prepare(self) -> Array:
        vectors, hard = self._vectors, self._hard[self._box.rows] > 0
        rows, variables = self._box.rows[hard], self._box.variables[hard]
        entries = self._box.entries[hard]
        ends = vectors.lower[rows] / entries, vectors.upper[rows] / entries
        self._lowest = np.full(len(vectors.q), -np.inf)
        self._highest = -self._lowest
        # Of several rows on one variable any will do, so the others count as ordinary rows.
        owner = np.full(len(vectors.q), -1)
        owner[variables] = np.arange(len(rows))
        chosen = owner[owner >= 0]
        self._lowest[variables[chosen]] = np.minimum(*ends)[chosen]
        self._highest[variables[chosen]] = np.maximum(*ends)[chosen]
        self._usable = self._hard.astype(float)
        self._usable[rows[chosen]] = 0.0
        return self._usable
