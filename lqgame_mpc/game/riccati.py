"""The coupled Riccati equations of the open-loop Nash equilibrium,

    P_i = Q_i + A' P_i A_cl,    K_i = -R_i⁻¹ B_i' P_i A_cl,    A_cl = A + Σ B_j K_j.

Agents with equal ``Q_i`` have equal ``P_i``, and only some rows of it reach ``K_i``. Those rows of
all agents, stacked, solve one nonsymmetric equation ``X = H + F X (I + G X)⁻¹ A``. In a platoon
that has two rows per vehicle, where the ``P_i`` in full have two per pair of vehicles.

G holds R⁻¹, which is huge where inputs are cheap, and ``I + G X`` then loses I to rounding. So the
gain comes from ``(R + B'PB) K = -B'PA``, and doubling can start from an X that already damps G.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from ..avi.arrays import Array, Indices, largest
from ..errors import IllPosedError
from .matrices import Weight, dense

#: Above this many stacked rows, a doubling step costs more than value iteration as a whole.
MAX_DOUBLED_ROWS = 1500
#: The relative residual of an accepted solution.
TOLERANCE = 1e-11
#: The most that the rounding of an ill-conditioned ``R + B'PB`` may add to that residual.
MAX_ROUNDING = 1e-8


class Group(NamedTuple):
    """Agents with the same ``Q``: their stacked inputs, and the rows of ``P`` that matter."""

    Q: Weight
    inputs: Indices
    rows: Indices


@dataclass(frozen=True, eq=False)
class RiccatiSolution:
    """``terminal[g]`` is ``P[groups[g].rows]``, and ``powers[k]`` is ``closed_loop ** 2**k``."""

    groups: list[Group]
    terminal: list[Array]
    gain: Array
    closed_loop: Array
    powers: list[Array]

    def weights(self, input_slices: list[slice]) -> list[Weight]:
        """For each agent, the rows of its ``P`` that matter."""
        by_input = {}
        for group, P in zip(self.groups, self.terminal, strict=True):
            columns = np.flatnonzero(P.any(axis=0))
            weight = Weight(group.rows, columns, [P[:, columns]])
            by_input.update(dict.fromkeys(group.inputs.tolist(), weight))
        return [by_input[inputs.start] for inputs in input_slices]


def solve_coupled_riccati(
    A: Array,
    B: Array,
    Q: Sequence[Array | Weight],
    R: Array | list[Array],
    input_slices: list[slice],
) -> RiccatiSolution:
    """The stabilising solution, or ``IllPosedError``. Equal weights in ``Q`` are one object.

    ``R`` lists the ``R_i``, or stacks each agent's own rows of its weight on all inputs.
    """
    R = block_diag(*R) if isinstance(R, list) else R
    inputs: dict[int, tuple[Array | Weight, list[int]]] = {}
    for given, columns in zip(Q, input_slices, strict=True):
        inputs.setdefault(id(given), (given, []))[1].extend(range(columns.start, columns.stop))
    reach = _reachability(A)
    groups = []
    for given, members in inputs.values():
        weight = given if isinstance(given, Weight) else Weight.of([given])
        moved = reach[:, B[:, members].any(axis=1)].any(axis=1)
        felt = reach[weight.rows].any(axis=0)
        groups.append(Group(weight, np.array(members), np.flatnonzero(moved & felt)))

    with np.errstate(all="ignore"):
        equation = _StackedEquation(A, B, R, groups)
        if found := equation.solve_by_doubling(np.zeros_like(equation.H)):
            return found
        # Doubling follows value iteration from Q, which leaves alone an unstable mode that
        # nobody weighs. A start above Q, on every row, does not.
        everything = np.arange(len(A))
        groups = [group._replace(rows=everything) for group in groups]
        equation = _StackedEquation(A, B, R, groups)
        start = equation.H + (largest(equation.H) or 1.0) * np.tile(
            np.eye(len(A)), (len(groups), 1)
        )
        if found := equation.solve_by_doubling(start):
            return found
        X = equation.iterate(start)
        if equation.has_converged(X) and (found := equation.accept(X)):
            return found
        raise IllPosedError(f"the game has no stabilising solution: {equation.diagnose(X)}")


class _StackedEquation:
    def __init__(self, A: Array, B: Array, R: Array, groups: list[Group]) -> None:
        self.A, self.B, self.R, self.groups = A, B, R, groups
        ends = np.cumsum([0, *(len(group.rows) for group in groups)])
        self.slices = [slice(*pair) for pair in pairwise(ends)]
        self.blocks = [A[group.rows][:, group.rows].T for group in groups]
        self.H = np.vstack([_rows_of(group.Q, group.rows, len(A)) for group in groups])
        #: ``pick X`` stacks the ``B_i' P_i``, and so ``G = B R⁻¹ pick``.
        self.pick = np.zeros((B.shape[1], len(self.H)))
        for group, rows in zip(groups, self.slices, strict=True):
            self.pick[group.inputs, rows] = B[group.rows[:, None], group.inputs].T
        self.identity = np.eye(len(A))

    def gain(self, X: Array) -> Array:
        picked = self.pick @ X
        return -_solve(self.R + picked @ self.B, picked @ self.A)

    def update(self, X: Array) -> Array:
        """The right side of the equation."""
        ahead = X @ (self.A + self.B @ self.gain(X))
        parts = [block @ ahead[rows] for block, rows in zip(self.blocks, self.slices, strict=True)]
        return self.H + np.vstack(parts)

    def solve_by_doubling(self, X: Array) -> RiccatiSolution | None:
        """Double from X, and again from the result for as long as that removes rounding errors."""
        if len(X) > MAX_DOUBLED_ROWS:
            return None
        error = 1.0
        while error > TOLERANCE:
            X = self.double(X)
            before, error = error, self.error(X)
            if not error <= max(0.1 * before, TOLERANCE):
                return self.accept(X) if self.has_converged(X) else None
        return self.accept(X)

    def double(self, start: Array) -> Array:
        """The doubling algorithm, whose step k equals 2ᵏ steps of value iteration from ``start``.

        ``X - start`` solves an equation of the same form, whose H is the residual at ``start``.
        """
        if not len(start):
            return start
        F = np.zeros((len(start), len(start)))
        for block, rows in zip(self.blocks, self.slices, strict=True):
            F[rows, rows] = block
        G = self.B @ _solve(self.R + self.pick @ start @ self.B, self.pick)
        E, H = self.A, self.H
        if start.any():
            E, F, H = E + self.B @ self.gain(start), F - F @ start @ G, self.update(start) - start
        for _ in range(40):
            # (I + HG)⁻¹ = I - H (I + GH)⁻¹ G, so one factorisation serves all four updates.
            both = _solve(self.identity + G @ H, np.hstack([E, G @ F]))
            forward, backward, FH = both[:, : len(E)], both[:, len(E) :], F @ H
            change = FH @ forward
            E, F, G, H = E @ forward, F @ F - FH @ backward, G + E @ backward, H + change
            if not largest(change) > 1e-16 * largest(H):
                break
        return start + H

    def iterate(self, X: Array) -> Array:
        """Value iteration, for as many steps as a few seconds of arithmetic allow."""
        products = X.size * len(self.A) + len(self.R) ** 3
        for _ in range(int(np.clip(3e10 / products, 100, 10_000))):
            X, previous = self.update(X), X
            if not largest(X - previous) > 1e-14 * largest(X):
                break
        return X

    def error(self, X: Array) -> float:
        """The relative residual, which is NaN for an X that is not finite."""
        return largest(self.update(X) - X) / (largest(X) + 1e-300)

    def has_converged(self, X: Array) -> bool:
        """Whether the residual is as small as the rounding of the gain lets it be."""
        error = self.error(X)
        if not TOLERANCE < error <= MAX_ROUNDING:
            return error <= TOLERANCE
        return bool(error <= 1e-16 * np.linalg.cond(self.R + self.pick @ X @ self.B))

    def accept(self, X: Array) -> RiccatiSolution | None:
        """The solution for an X that solves the equation, if it is the stabilising one."""
        gain = self.gain(X)
        closed_loop = self.A + self.B @ gain
        powers = vanishing_powers(closed_loop)
        if powers is None:
            return None
        terminal = [X[rows] for rows in self.slices]
        return RiccatiSolution(self.groups, terminal, gain, closed_loop, powers)

    def diagnose(self, X: Array) -> str:
        for mode in np.unique(np.round(np.linalg.eigvals(self.A), 12)):
            if abs(mode) < 1 - 1e-9:
                continue
            pencil = np.hstack([self.A - mode * self.identity, self.B])
            if np.linalg.svd(pencil, compute_uv=False)[-1] <= 1e-9 * largest(self.A):
                return f"no input reaches a mode of A with modulus {abs(mode):.4g}"
        advice = "weigh every unstable state in some Q, add a prestabilizer or give terminal"
        if self.has_converged(X):
            return f"the Riccati solution leaves the closed loop unstable; {advice}"
        return f"the coupled Riccati equations do not converge; {advice}"


def vanishing_powers(matrix: Array) -> list[Array] | None:
    """``matrix ** 2**k`` for k = 0, 1, … until it is negligible, or None if it never is.

    This is the test of stability. Computed eigenvalues are not one: those of a long chain of equal
    agents scatter far from their true place.
    """
    powers = [matrix]
    while not largest(powers[-1]) * len(matrix) < 1e-9:
        if len(powers) > 26 or not np.isfinite(powers[-1]).all():
            return None
        powers.append(powers[-1] @ powers[-1])
    return powers


def _rows_of(weight: Weight, rows: Indices, size: int) -> Array:
    """Some rows of the last stage's matrix."""
    places = np.full(size, -1)
    places[rows] = np.arange(len(rows))
    result = np.zeros((len(rows) + 1, size))
    result[places[weight.rows, None], weight.columns] = dense(weight.blocks[-1])
    return result[:-1]


def _reachability(A: Array) -> Array:
    """Entry (i, j) says whether state j ever influences state i."""
    reach = (A != 0) | np.eye(len(A), dtype=bool)
    for _ in range(len(A).bit_length()):
        paths = reach.astype(np.float32)
        reach = paths @ paths > 0
    return reach


def _solve(matrix: Array, right_side: Array) -> Array:
    solution, singular = lapack.dgesv(matrix, right_side)[2:]
    return np.full_like(solution, np.nan) if singular else solution
