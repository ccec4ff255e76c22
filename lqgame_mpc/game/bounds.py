"""Two-sided linear constraints."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..avi.arrays import Array, as_array, as_matrix, as_vector
from ..errors import ProblemError


class Bounds:
    """``lower <= matrix @ v <= upper``. A bound is one number or one per row, and may be ±inf."""

    def __init__(self, matrix: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        self.matrix = as_matrix("matrix", matrix)
        self.lower = per_row("lower", lower, len(self.matrix))
        self.upper = per_row("upper", upper, len(self.matrix))
        empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if empty.any():
            row = int(empty.argmax())
            raise ProblemError(
                f"lower and upper leave no room in row {row}: "
                f"got {self.lower[row]} and {self.upper[row]}"
            )


def per_row(name: str, value: ArrayLike, rows: int) -> Array:
    """One number or one per row, as a vector that may hold infinities."""
    array = as_array(name, value, infinite=True)
    return np.full(rows, array) if array.ndim == 0 else as_vector(name, array, rows, infinite=True)
