"""The definition of a constrained linear-quadratic game."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from ..avi.arrays import Array, as_array, as_matrix, as_square, largest
from ..errors import ProblemError
from .bounds import Bounds
from .riccati import solve_coupled_riccati
from .size import check_size
from .terminal_cost import augmented_cost_matrix, costate_matrix


class LQGame:
    """``x⁺ = Ax + Σ B_i (K_i x + u_i)``, where agent i minimises ``½ Σ x'Q_i x + u_i'R_i u_i``.

    ``B``, ``Q``, ``R`` and the optional ``prestabilizer`` (the ``K_i``) hold one matrix per agent.
    ``state_constraints`` bound ``x``. ``input_constraints`` bound the stacked total inputs
    ``K_i x + u_i``, since those are what the plant gets.

    Without constraints the open-loop Nash equilibrium is ``u = gain x``, under which
    ``x⁺ = closed_loop x``. A game without a stabilising one raises ``IllPosedError``.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: Sequence[ArrayLike],
        Q: Sequence[ArrayLike],
        R: Sequence[ArrayLike],
        state_constraints: Bounds | None = None,
        input_constraints: Bounds | None = None,
        prestabilizer: Sequence[ArrayLike] | None = None,
    ) -> None:
        self.A = as_square("A", A)
        self.states = states = len(self.A)
        self.B = [_input_matrix(name, value, states) for name, value in _by_agent("B", B)]
        widths = [matrix.shape[1] for matrix in self.B]
        self.agents, self.inputs = len(widths), sum(widths)
        check_size(self.inputs, states, 0, 1)
        #: Where each agent's inputs lie among the stacked ones.
        self.input_slices = [slice(*ends) for ends in pairwise(np.cumsum([0, *widths]).tolist())]
        self.Q = _weights("Q", Q, [states] * self.agents, definite=False)
        self.R = _weights("R", R, widths, definite=True)
        self.state_constraints = _constraints("state_constraints", state_constraints, states)
        self.input_constraints = _constraints("input_constraints", input_constraints, self.inputs)

        #: The stacked ``K_i``.
        self.prestabilizer = np.zeros((self.inputs, states))
        if prestabilizer is not None:
            gains = _by_agent("prestabilizer", prestabilizer, self.agents)
            for (name, gain), rows, width in zip(gains, self.input_slices, widths, strict=True):
                gain = np.atleast_2d(as_array(name, gain))
                self.prestabilizer[rows] = as_matrix(name, gain, width, states)
        #: ``x⁺ = dynamics x + input_matrix u``.
        self.input_matrix: Array = np.hstack(self.B)
        self.dynamics = self.A + self.input_matrix @ self.prestabilizer
        self.riccati = solve_coupled_riccati(
            self.dynamics, self.input_matrix, self.Q, self.R, self.input_slices
        )
        self.gain, self.closed_loop = self.riccati.gain, self.riccati.closed_loop

    def riccati_matrix(self, agent: int) -> Array:
        """``P_i = Q_i + dynamics' P_i closed_loop``, in general not symmetric."""
        return costate_matrix(self.dynamics, self.closed_loop, self.Q[agent])

    def augmented_riccati_matrix(self, agent: int) -> Array:
        """``P̂_i``: from x, agent i's least cost is ``½ (x, y)' P̂_i (x, y)``.

        The others meanwhile play the equilibrium sequence that starts at y.
        """
        others = self.closed_loop - self.dynamics
        others -= self.B[agent] @ self.gain[self.input_slices[agent]]
        return augmented_cost_matrix(
            self.dynamics, others, self.closed_loop, self.B[agent], self.Q[agent], self.R[agent]
        )


def _by_agent(
    name: str, values: Sequence[ArrayLike], agents: int | None = None
) -> list[tuple[str, ArrayLike]]:
    try:
        named = [(f"{name}[{agent}]", value) for agent, value in enumerate(values)]
    except TypeError:
        raise ProblemError(f"{name} must be a list of matrices, got {values!r}") from None
    if not named or agents not in (None, len(named)):
        expected = "at least one" if agents is None else agents
        raise ProblemError(f"{name} must have one matrix per agent ({expected}), got {len(named)}")
    return named


def _input_matrix(name: str, value: ArrayLike, states: int) -> Array:
    array = as_array(name, value)
    matrix = as_matrix(name, array[:, None] if array.ndim == 1 else array, states)
    if not matrix.size:
        raise ProblemError(f"{name} must have at least one column, got shape {matrix.shape}")
    return matrix


def _weights(
    name: str, values: Sequence[ArrayLike], sizes: list[int], definite: bool
) -> list[Array]:
    """Checked weights. Agents with equal weights get the same array, and share its work later."""
    seen: dict[bytes, Array] = {}
    weights = []
    for (label, value), size in zip(_by_agent(name, values, len(sizes)), sizes, strict=True):
        matrix = as_matrix(label, np.atleast_2d(as_array(label, value)), size, size)
        key = matrix.tobytes()
        if key not in seen:
            scale = largest(matrix)
            if largest(matrix - matrix.T) > 1e-10 * scale:
                raise ProblemError(f"{label} must be symmetric")
            matrix = 0.5 * (matrix + matrix.T)
            shift = 0.0 if definite else 1e-10 * scale + 1e-300
            if lapack.dpotrf(matrix + shift * np.eye(size))[1]:
                raise ProblemError(
                    f"{label} must be positive {'definite' if definite else 'semidefinite'}, "
                    f"got an eigenvalue of {np.linalg.eigvalsh(matrix)[0]:.3g}"
                )
            seen[key] = matrix
        weights.append(seen[key])
    return weights


def _constraints(name: str, bounds: Bounds | None, width: int) -> Bounds:
    if bounds is None:
        return Bounds(np.zeros((0, width)), -np.inf, np.inf)
    if not isinstance(bounds, Bounds):
        raise ProblemError(f"{name} must be Bounds or None, got {type(bounds).__name__}")
    if bounds.matrix.shape[1] != width:
        raise ProblemError(f"{name} must have {width} columns, got {bounds.matrix.shape[1]}")
    return bounds
