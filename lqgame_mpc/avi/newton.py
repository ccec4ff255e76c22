"""The paper's smoothed Fischer–Burmeister Newton method, for ``Du + d <= 0``.

It finds the root of

    Φ_μ(u, λ) = [Mu + q + D'λ;  φ_μ(s, λ)],    s = -(Du + d) + compliance·λ,
    φ_μ(a, b) = sqrt(a² + b² + μ²) - a - b.

The paper prints the opposite signs for ``D'λ`` and ``s``, which belong to ``Du + d >= 0``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .arrays import Array, largest

SMOOTHING = 1e-6  # μ
SUFFICIENT_DECREASE = 1e-4  # c
BACKTRACKING = 0.5  # β
#: H_μ is negative on paper but rounds to zero on an active row, so it is kept below minus this.
GUARD = 1e-11
#: The guard rises as far as this if 1/H_μ is so large that its rounding hides M.
MAX_GUARD = 1e-7


def fischer_burmeister(a: Array, b: Array, smoothing: float) -> Array:
    """φ_μ, rearranged where ``a + b > 0`` so that a large slack does not swamp a multiplier."""
    root, total = np.sqrt(a * a + b * b + smoothing**2), a + b
    return np.where(total > 0, (smoothing**2 - 2 * a * b) / (root + np.abs(total)), root - total)


@dataclass
class SmoothedSystem:
    """Φ_μ and Newton's method on it. ``reduced`` eliminates Δλ, as ``fast-newton`` does."""

    M: Array
    q: Array
    D: Array
    d: Array
    compliance: Array | float = 0.0
    reduced: bool = True
    smoothing: float = SMOOTHING
    guard: float = GUARD

    def slack(self, u: Array, multipliers: Array) -> Array:
        """``s``."""
        return self.compliance * multipliers - self.D @ u - self.d

    def value(self, u: Array, multipliers: Array) -> Array:
        """Φ_μ(u, λ)."""
        stationarity = self.M @ u + self.q + multipliers @ self.D
        pairs = fischer_burmeister(self.slack(u, multipliers), multipliers, self.smoothing)
        return np.concatenate([stationarity, pairs])

    def direction(self, u: Array, multipliers: Array, value: Array) -> tuple[Array, Array]:
        """Solve ``[M, D'; -G D, H] (Δu, Δλ) = -Φ_μ``, with G and H the slopes of φ_μ."""
        M, D, n = self.M, self.D, len(u)
        slack = self.slack(u, multipliers)
        root = np.sqrt(slack**2 + multipliers**2 + self.smoothing**2)
        G = slack / root - 1
        H = np.minimum(multipliers / root - 1 + self.compliance * G, -self.guard)
        if not self.reduced:
            # At the largest sizes this matrix takes 2 GB, so LAPACK gets it without a copy.
            matrix = np.zeros((len(value), len(value)), order="F")
            matrix[:n, :n], matrix[:n, n:], matrix[n:, :n] = M, D.T, -G[:, None] * D
            np.fill_diagonal(matrix[n:, n:], H)
            step = _solve(matrix, -value)
            return step[:n], step[n:]
        weighted = np.sqrt(G / H)[:, None] * D
        step = _solve(M + weighted.T @ weighted, (value[n:] / H) @ D - value[:n])
        return step, (G * (D @ step) - value[n:]) / H

    def step(self, u: Array, multipliers: Array) -> tuple[Array, Array, float]:
        """Algorithms 1 and 2: the next iterate and its step size, which is 0 if none descends.

        Along the Newton direction the slope of ``Ψ = ½‖Φ_μ‖²`` is ``-2Ψ``.
        """
        value = self.value(u, multipliers)
        u_step, multiplier_step = self.direction(u, multipliers, value)
        # An exact direction leaves no stationarity error, so what is left is rounding.
        unmet = self.M @ u_step + multiplier_step @ self.D + value[: len(u)]
        if largest(unmet) > 0.5 * largest(value):
            self.guard = min(10 * self.guard, MAX_GUARD)
        size = 1.0
        while size > 1e-10:
            trial = u + size * u_step, multipliers + size * multiplier_step
            reached = self.value(*trial)
            if reached @ reached <= (1 - 2 * SUFFICIENT_DECREASE * size) * (value @ value):
                return *trial, size
            size *= BACKTRACKING
        return u, multipliers, 0.0

    def iterates(self, u: Array, multipliers: Array) -> Iterator[tuple[Array, Array]]:
        """Newton iterates, for as long as the caller wants them and they get anywhere.

        μ stays at the paper's value unless that fails. The root of Φ_μ can be μ away from the
        solution, so μ falls once the root is found. With a tiny μ the line search can jam on a
        kink, so μ then rises to the size of the error and comes down with it.
        """
        jams = 0
        while jams < 30:
            u, multipliers, size = self.step(u, multipliers)
            yield u, multipliers
            error = largest(self.value(u, multipliers))
            if size < 1e-3:
                jams += 1
                self.smoothing = max(self.smoothing, error)
            if error < self.smoothing:
                self.smoothing = max(0.1 * self.smoothing, 1e-30)


def _solve(matrix: Array, right_side: Array) -> Array:
    # A singular matrix gives a useless direction, which the line search then turns down.
    return lapack.dgesv(matrix, right_side, overwrite_a=True)[2]
