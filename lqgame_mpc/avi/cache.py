"""Everything that depends on M and D alone, computed once."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from .arrays import Array, drop_negligible
from .problem import ScaledProblem


class Cache:
    """With multipliers λ, ``u = -inverse q - response' λ`` and ``Du`` moves by ``-coupling λ``.

    So ``response = D M⁻ᵀ``, and ``coupling`` is ``W = D M⁻¹ D'``.
    """

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem = problem
        factor, pivots, _ = lapack.dgetrf(problem.M)
        inverse, _ = lapack.dgetrs(factor, pivots, np.eye(len(factor)))
        self.inverse: Array = drop_negligible(np.ascontiguousarray(inverse))
        if problem.modulus > 1e-3:
            response = problem.D @ self.inverse.T
        else:
            # Slower than the product, but the residual does not grow with the condition number.
            response = (
                lapack.dgetrs(factor, pivots, problem.D.T)[0].T if len(problem.D) else problem.D
            )
        self.response: Array = drop_negligible(np.ascontiguousarray(response))
        self.coupling: Array = drop_negligible(problem.D @ self.response.T)
