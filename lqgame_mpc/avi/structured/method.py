"""``structured-newton`` as a method, on a stage-wise problem or on dense matrices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..accuracy import audit
from ..arrays import Array
from ..method import GuessingMethod
from ..problem import ScaledProblem, Vectors
from ..solution import ITERATION_LIMIT, STALLED, Budget, Solution
from .band import BandSystem, band_order
from .infeasibility import Box
from .newton import StructuredLoop
from .problem import StructuredProblem
from .system import DenseSystem, NewtonSystem


class Structure(NamedTuple):
    """What methods with different soft rows share."""

    problem: ScaledProblem
    system: NewtonSystem
    box: Box

    @classmethod
    def of(cls, problem: ScaledProblem) -> Structure:
        """Dense matrices get a band if they have a narrow one."""
        if isinstance(problem, StructuredProblem):
            return cls(problem, problem.system, problem.box)
        M, D = problem.M, problem.D
        system: NewtonSystem = DenseSystem(M, D)
        if len(M) > 50 and 4 * np.count_nonzero(M) < M.size and 4 * np.count_nonzero(D) <= D.size:
            matrices = sparse.csr_matrix(M), sparse.csr_matrix(D)
            if BandSystem.cost(band_order(*matrices)[1]) < DenseSystem.cost(len(M), len(D)):
                system = BandSystem(*matrices)
        system.definite = problem.monotone
        return cls(problem, system, Box.of(D))


class StructuredNewton(GuessingMethod):
    """Needs no set-up beyond the Newton system, and takes a nearly fixed number of iterations."""

    default_iterations = 1000
    default_tolerance = 1e-9
    loop: StructuredLoop

    def __init__(
        self,
        problem: ScaledProblem,
        tolerance: float | None = None,
        compliance: Array | None = None,
        structure: Structure | None = None,
    ) -> None:
        super().__init__(problem, tolerance, compliance)
        self.structure = structure or Structure.of(problem)
        self.loop = StructuredLoop(*self.structure, self.compliance, self.tolerance)

    def solve(self, vectors: Vectors, budget: Budget) -> Solution:
        """Solve within ``budget``, and take what was spent out of it."""
        if self._proximal:
            return self._proximal.solve(vectors, budget)
        solution = self.loop.solve(vectors, budget)
        if solution.status == STALLED:
            solution.status = ITERATION_LIMIT
        estimate = self.loop.sensitivity if isinstance(self.problem, StructuredProblem) else None
        return audit(
            self.problem, vectors, solution, self.compliance, self.tolerance, budget, estimate
        )

    def reset(self) -> None:
        """Forget the active set and the last proof of infeasibility."""
        super().reset()
        self.loop.certificate = None
