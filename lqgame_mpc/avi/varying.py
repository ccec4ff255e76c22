"""Newton systems of an AVI whose matrices differ from stage to stage. Mirrored by kernel/varying.h.

Stage t = 0 … T has the variables ``z = (u, x)``. The first stage's states and the last stage's
inputs are fixed. With costates π and multipliers λ, a Newton step solves

    H Δz + F'Δπ[t] - (0, Δπ[t-1]) + E'Δλ = -gradient,
    F Δz - Δx[t+1] = -defect,
    Δλ = weights·(D Δz) + pulls.

E is D without the entries of the agents that a row does not bind. H need not be symmetric. With the
states eliminated the matrix is ``M + E' diag(weights) D`` in the inputs alone. A Riccati recursion
factorises it in a time proportional to T, without the growth of an unstable plant.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .arrays import Array, Indices
from .extension import backend, kernel


class Part(IntEnum):
    """What to factorise. The last two are tests, which fail unless that part is definite."""

    WHOLE = 0
    #: The symmetric part of M, plus ``E' diag(weights) E``.
    SYMMETRIC = 1
    #: Each agent's own block of that.
    OWN = 2


class Pattern(NamedTuple):
    """Where a stage's matrix has entries, row after row."""

    rows: Indices
    columns: Indices


@dataclass(frozen=True, eq=False)
class VaryingAVI:
    """The sizes and patterns that all stages share."""

    inputs: int
    states: int
    rows: int
    stages: int
    dynamics: Pattern
    hessian: Pattern
    constraints: Pattern
    #: The agent of each entry of z. F links no two agents.
    owners: Indices
    #: Whether each entry of D is in E too.
    pushes: NDArray[np.bool_]

    @property
    def variables(self) -> int:
        """The length of all stages' z."""
        return (self.stages + 1) * (self.inputs + self.states)

    @property
    def equations(self) -> int:
        """The length of all stages' z and π."""
        return self.variables + self.stages * self.states

    @property
    def size(self) -> int:
        """The length of a vector of z, π and λ, or of gradients, defects and rows."""
        return self.equations + (self.stages + 1) * self.rows

    def split(self, vector: Array) -> tuple[Array, Array, Array]:
        """Views of the three parts of such a vector, each with a row for each stage."""
        return (
            vector[: self.variables].reshape(self.stages + 1, -1),
            vector[self.variables : self.equations].reshape(self.stages, -1),
            vector[self.equations :].reshape(self.stages + 1, self.rows),
        )


class VaryingSystem:
    """The caller writes the entries into ``F``, ``H`` and ``D``, a row for each stage."""

    def __init__(self, avi: VaryingAVI) -> None:
        self.avi = avi
        self.F = np.zeros((avi.stages, len(avi.dynamics.rows)))
        self.H = np.zeros((avi.stages + 1, len(avi.hessian.rows)))
        self.D = np.zeros((avi.stages + 1, len(avi.constraints.rows)))

    def factor(self, weights: Array, shifts: Array, part: Part = Part.WHOLE) -> int:
        """Factorise with ``shifts`` added to the diagonal of every stage's H.

        Returns the input whose pivot failed, or -1. The factors are then those of that part.
        """
        avi, m = self.avi, self.avi.inputs
        width = m + avi.states
        F = self._F = _dense(self.F, avi.dynamics, avi.states, width)
        D = self._D = _dense(self.D, avi.constraints, avi.rows, width)
        E = self._E = _dense(self.D * avi.pushes, avi.constraints, avi.rows, width)
        Z = _dense(self.H, avi.hessian, width, width)
        weighted = E.transpose(0, 2, 1) * weights.reshape(len(E), 1, avi.rows)
        Z += weighted @ (D if part == Part.WHOLE else E)
        if part != Part.WHOLE:
            Z = 0.5 * (Z + Z.transpose(0, 2, 1))
        if part == Part.OWN:
            Z *= avi.owners[:, None] == avi.owners
        Z[:, range(width), range(width)] += shifts
        self._Z, self._inverses = Z, np.empty((avi.stages, m, m))
        for t in reversed(range(avi.stages)):
            Z[t] += F[t].T @ Z[t + 1, m:, m:] @ F[t]
            failed = 0 if part == Part.WHOLE else lapack.dpotrf(Z[t, :m, :m])[1]
            self._inverses[t], singular = lapack.dgesv(Z[t, :m, :m], np.eye(m))[2:]
            if failed or singular or not np.isfinite(self._inverses[t]).all():
                return max(failed or singular, 1) - 1
            Z[t, :m, m:] = self._inverses[t] @ Z[t, :m, m:]
            Z[t, m:, m:] -= Z[t, m:, :m] @ Z[t, :m, m:]
        return -1

    def solve(self, residual: Array, pulls: Array) -> Array:
        """Δz, Δπ and ``D Δz`` in one vector, for the gradients and defects in ``residual``."""
        avi, m, Z, F = self.avi, self.avi.inputs, self._Z, self._F
        gradients, defects, _ = avi.split(residual)
        sides = gradients + (pulls.reshape(len(Z), 1, avi.rows) @ self._E)[:, 0]
        for t in reversed(range(avi.stages)):
            sides[t] += (Z[t + 1, m:, m:] @ defects[t] + sides[t + 1, m:]) @ F[t]
            sides[t, :m] = self._inverses[t] @ sides[t, :m]
            sides[t, m:] -= Z[t, m:, :m] @ sides[t, :m]
        step = np.zeros(avi.size)
        z, costates, moves = avi.split(step)
        for t in range(avi.stages):
            z[t, :m] = -sides[t, :m] - Z[t, :m, m:] @ z[t, m:]
            z[t + 1, m:] = F[t] @ z[t] + defects[t]
        costates[:] = (Z[1:, m:, m:] @ z[1:, m:, None])[..., 0] + sides[1:, m:]
        moves[:] = (self._D @ z[..., None])[..., 0]
        return step


class CompiledVaryingSystem(VaryingSystem):
    """The same in the kernel."""

    def __init__(self, avi: VaryingAVI) -> None:
        super().__init__(avi)
        self._size = avi.size
        patterns = (
            tuple(indices.astype(np.intc) for indices in pattern)
            for pattern in (avi.dynamics, avi.hessian, avi.constraints)
        )
        self._compiled = kernel.varying(
            *(avi.inputs, avi.states, avi.rows, avi.stages, *patterns),
            *(avi.owners.astype(np.intc), avi.pushes.astype(np.intc), self.F, self.H, self.D),
        )

    def factor(self, weights: Array, shifts: Array, part: Part = Part.WHOLE) -> int:
        return kernel.factor_varying(self._compiled, weights, shifts, part)

    def solve(self, residual: Array, pulls: Array) -> Array:
        step = np.empty(self._size)
        kernel.solve_varying(self._compiled, residual, pulls, step)
        return step


def new_system(avi: VaryingAVI) -> VaryingSystem:
    """A system for the backend in use."""
    return CompiledVaryingSystem(avi) if backend() == "compiled" else VaryingSystem(avi)


def _dense(entries: Array, pattern: Pattern, height: int, width: int) -> Array:
    matrices = np.zeros((len(entries), height, width))
    matrices[:, pattern.rows, pattern.columns] = entries
    return matrices
