"""The form that every method works on, and the one test that calls an answer solved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh, lapack

from ..errors import IllPosedError, ProblemError
from .arrays import Array, largest
from .balance import balance
from .extension import backend
from .scaling import equilibrate

#: At these sizes the cached matrices take about 1 GB.
MAX_VARIABLES = 2000
MAX_ROWS = 8000
#: The modulus that stands for a singular M, where one that is not monotone is allowed.
SINGULAR = 1e-8


def check_dimensions(variables: int, rows: int) -> None:
    """Refuse a problem whose dense matrices would not fit in memory or in a tick."""
    if variables > MAX_VARIABLES:
        raise ProblemError(f"M has {variables} variables; the limit is {MAX_VARIABLES}")
    if rows > MAX_ROWS:
        raise ProblemError(f"D has {rows} two-sided rows; the limit is {MAX_ROWS}")


class Vectors(NamedTuple):
    """The part of a scaled problem that changes between solves.

    Errors are measured against ``unit + ‖u‖∞``, so ``unit`` says what counts as a small ``u``.
    """

    q: Array
    lower: Array
    upper: Array
    unit: float = 1.0

    def contradictory(self, tolerance: float) -> bool:
        """Whether some row's own two bounds leave no room."""
        if (self.lower == np.inf).any() or (self.upper == -np.inf).any():
            return True
        slack = tolerance * (self.unit + np.abs(self.upper))
        return bool((self.lower - self.upper > slack).any())


class ScaledProblem:
    """The matrices of ``Mu + q + D'λ = 0``, ``lower <= Du - compliance·λ <= upper``, equilibrated.

    A multiplier is positive on an upper bound and negative on a lower one. A row with a
    compliance is soft: its violation ``s`` costs every agent ``s² / (2·compliance)``.

    The diagonal of M and the rows of D are brought near 1 by powers of two, which round nothing.
    In the caller's units the variable is ``variable_scale·u``, while ``q_scale·q`` and
    ``row_scale·bound`` give this problem's vectors.

    ``modulus`` is how much ``Mu`` changes at least when ``u`` changes by 1. An M that is not
    strongly ``monotone`` is refused unless that is allowed. If it is ``semidefinite``, that is
    monotone to within single precision, the units come from ``balance`` instead of its diagonal.
    An M that is ``known_regular`` never counts as semidefinite, however singular it looks.
    """

    semidefinite = False

    def __init__(
        self,
        M: Array,
        D: Array,
        allow_nonmonotone: bool = False,
        overwrite_D: bool = False,
        known_regular: bool = False,
    ) -> None:
        check_dimensions(len(M), len(D))
        self.M = np.array(M, float, order="C")
        self.D = D if overwrite_D else np.array(D, float, order="C")
        scales, self.symmetric, self.norm = equilibrate(self.M, self.D, backend() == "compiled")
        self.modulus = _monotonicity_modulus(self.M)
        # Rounding can leave a singular M with a modulus a little above 1e-15.
        may_be_singular = allow_nonmonotone and not known_regular
        self.monotone = self.modulus > (1e-13 if may_be_singular else 1e-15)
        if not self.monotone:
            if not allow_nonmonotone:
                raise _not_monotone(M)
            self.semidefinite = may_be_singular and _is_semidefinite(M)
            if self.semidefinite:
                self.M[:] = M
                self.D /= scales.row[:, None]
                self.D /= scales.variable
                scales, self.symmetric, self.norm = balance(self.M, self.D)
            self.modulus = max(_least_gain(self.M), SINGULAR)
        self.variable_scale, self.row_scale, self.cost_scale = scales
        self.q_scale = self.cost_scale * self.variable_scale

    def residual(
        self,
        vectors: Vectors,
        u: Array,
        multipliers: Array,
        compliance: Array,
        tolerance: float,
        settled: bool = False,
    ) -> tuple[float, Array]:
        """The relative KKT residual, and the multipliers for which it holds.

        A multiplier is kept only if its row is on the bound that its sign names. That leaves the
        violation of the bounds and the stationarity error ``r``. As ``‖r‖ / modulus`` bounds the
        error in ``u``, it is this quotient that has to be small, down to where ``r`` is rounding.

        The rounding of huge multipliers excuses only so much, or on dependent rows they would hide
        any error. The exception is a ``settled`` u, which a Newton step has failed to move.
        """
        if not (np.isfinite(u).all() and np.isfinite(multipliers).all()):
            return np.inf, multipliers
        size = vectors.unit + largest(u) + 1e-200
        values = self.D @ u - compliance * multipliers
        above, below = values - vectors.upper, vectors.lower - values
        violation = float(np.maximum(above, below).max(initial=0.0))
        tight = np.where(multipliers > 0, above, below) >= -tolerance * size
        kept = np.where(tight, multipliers, 0.0)
        # Dropping the multiplier of a soft row moves that row.
        violation = max(violation, largest(compliance * (multipliers - kept)))
        stationarity = largest(self.M @ u + vectors.q + kept @ self.D)
        yardstick = max(
            self.modulus * size,
            1e-5 * (largest(vectors.q) + self.norm * size),
            1e-4 * largest(kept)
            if settled
            else min(1e-6 * largest(kept), 1e3 * self.modulus * size),
        )
        residual = float(np.maximum(violation / size, stationarity / yardstick))
        return (np.inf if np.isnan(residual) else residual), kept

    def proves_infeasible(self, vectors: Vectors, weights: Array) -> bool:
        """Farkas' test: the weighted hard rows cancel, and their bounds add up to less than 0."""
        rows = np.flatnonzero(weights)
        weights = weights[rows]
        terms = weights * np.where(weights > 0, vectors.upper[rows], vectors.lower[rows])
        leftover = np.abs(weights @ self.D[rows])
        size = vectors.unit + largest(terms) / largest(weights)
        cancel = leftover.max() <= 1e-10 * largest(weights)
        return bool(cancel and -terms.sum() > 10 * size * leftover.sum() + 1e-13 * abs(terms).sum())


def _monotonicity_modulus(M: Array) -> float:
    """An estimate, from below, of the least eigenvalue of ``sym(M)``; 0 if it is not positive."""
    factor, failed = lapack.dpotrf((M + M.T).T, lower=True, clean=False, overwrite_a=True)
    return 0.0 if failed else 0.5 * float(lapack.dpocon(factor, 1.0, "L")[0])


def _is_semidefinite(M: Array) -> bool:
    """Single precision is allowed for entry by entry, so that no unit hides an indefinite part."""
    M = M / (largest(M) or 1.0)
    return _monotonicity_modulus(M + np.diag(1e-5 * np.abs(np.diag(M)) + 1e-14 * len(M))) > 0


def _least_gain(M: Array) -> float:
    """An estimate of ``1 / ‖M⁻¹‖``."""
    factor, _, singular = lapack.dgetrf(M)
    return 0.0 if singular else float(lapack.dgecon(factor, 1.0)[0])


def _not_monotone(M: Array) -> IllPosedError:
    spectrum = eigvalsh(0.5 * M + 0.5 * M.T)
    return IllPosedError(
        "M is not strongly monotone: the eigenvalues of (M + M')/2 must be positive, "
        f"and they run from {spectrum[0]:.3g} to {spectrum[-1]:.3g}"
    )
