"""Units for a semidefinite M, whose diagonal may be zero or rounding and so cannot set them."""

from __future__ import annotations

import numpy as np

from .arrays import Array, largest
from .scaling import Scales, row_scales

PASSES = 6


def balance(M: Array, D: Array) -> tuple[Scales, bool, float]:
    """Like ``equilibrate``, but the largest entry of each variable in M and D is brought near 1.

    This is Ruiz's iteration. Rows that bound a single variable fit any unit, so they have no say.
    """
    rows = np.abs(D[np.count_nonzero(D, axis=1) > 1])
    entries = np.maximum(np.abs(M), np.abs(M.T))
    variable = np.ones(len(M))
    for _ in range(PASSES):
        rows /= rows.max(axis=1, keepdims=True)
        entries /= entries.max() or 1.0
        peaks = np.maximum(rows.max(axis=0, initial=0.0), entries.max(axis=0))
        factors = row_scales(np.sqrt(peaks))
        variable *= factors
        rows *= factors
        entries *= factors * factors[:, None]
    M *= variable * variable[:, None]
    cost = float(row_scales(np.array([largest(M)]))[0])
    M *= cost
    D *= variable
    row = row_scales(np.abs(D).max(axis=1))
    row *= row_scales(np.linalg.norm(row[:, None] * D, axis=1))
    D *= row[:, None]
    return Scales(variable, row, cost), largest(M - M.T) <= 4e-16, float(np.abs(M).sum(1).max())
