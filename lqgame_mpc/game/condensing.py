"""The states eliminated from the finite-horizon game, which leaves an AVI in the inputs.

With ``(x[1], …, x[T]) = Θ x + Γ u`` and ``Q̄_i = blkdiag(Q_i, …, Q_i, P_i)``, agent i's rows are

    M_i = R̄_i + Γ_i' Q̄_i Γ,    q_i = Γ_i' Q̄_i Θ x.

Variable ``c·T + t`` is input c at time t, and row ``c·T + t`` is constraint c at its time t. That
keeps an agent's values together, so a chain of agents gives banded matrices.
"""

from __future__ import annotations

import numpy as np

from ..avi.arrays import Array, largest
from ..avi.parametric import ParametricAVI
from ..errors import ProblemError
from .game import LQGame


@np.errstate(over="ignore", invalid="ignore")
def condense(game: LQGame, horizon: int) -> tuple[ParametricAVI, Array]:
    """The game's AVI, and the matrix that maps ``(x, u)`` to ``x[T]``."""
    states, variables = game.states, game.inputs * horizon
    powers = np.empty((horizon + 1, states, states))
    powers[0] = np.eye(states)
    for t in range(horizon):
        powers[t + 1] = game.dynamics @ powers[t]
    impulse = powers[:-1] @ game.input_matrix
    # prediction[s, t] is the row of [Θ Γ] for state s at time t + 1.
    prediction = np.concatenate([powers[1:].transpose(1, 0, 2), _convolution(impulse)], axis=2)

    width = states + variables
    gradient = np.zeros((variables, width))
    for group, terminal in zip(game.riccati.groups, game.riccati.terminal, strict=True):
        own = (group.inputs[:, None] * horizon + np.arange(horizon)).ravel()
        Q = group.Q[group.rows]
        weighed = np.flatnonzero(Q.any(axis=0))
        weighted = Q[:, weighed] @ prediction[weighed].reshape(len(weighed), horizon * width)
        weighted = weighted.reshape(len(Q), horizon, width)
        weighted[:, -1] = terminal @ prediction[:, -1]
        effect = prediction[group.rows][:, :, states + own]
        gradient[own] = effect.reshape(-1, len(own)).T @ weighted.reshape(-1, width)
    M, F = gradient[:, states:].copy(), gradient[:, :states].copy()
    by_time = M.reshape(game.inputs, horizon, game.inputs, horizon)
    times = np.arange(horizon)
    for R, inputs in zip(game.R, game.input_slices, strict=True):
        by_time[inputs, times, inputs, times] += R
    if not np.isfinite(gradient).all():
        raise ProblemError(f"horizon {horizon} overflows the prediction; add a prestabilizer")
    # Equal weights make M symmetric up to rounding. Exact symmetry halves the factorisations.
    if largest(M - M.T) <= 1e-13 * largest(M):
        M = 0.5 * (M + M.T)

    on_states, on_inputs = game.state_constraints.matrix, game.input_constraints.matrix
    feedback = _product(on_inputs, game.prestabilizer)
    input_impulse = np.concatenate([on_inputs[None], _product(feedback, impulse[:-1])])
    D = _convolution(np.concatenate([_product(on_states, impulse), input_impulse], axis=1))
    E = np.concatenate([_product(on_states, powers[1:]), _product(feedback, powers[:-1])], axis=1)
    D, E = D.reshape(-1, variables), E.transpose(1, 0, 2).reshape(-1, states)
    return ParametricAVI(M, F, D, E, game.prestabilizer, horizon), prediction[:, -1].copy()


def _convolution(impulse: Array) -> Array:
    """Entry ``[row, t, c·T + s]`` is ``impulse[t - s, row, c]``, and 0 where s is after t."""
    horizon, rows, inputs = impulse.shape
    result = np.zeros((rows, horizon, inputs, horizon))
    for t in range(horizon):
        result[:, t, :, : t + 1] = impulse[t::-1].transpose(1, 2, 0)
    return result.reshape(rows, horizon, inputs * horizon)


def _product(left: Array, right: Array) -> Array:
    """``left @ right`` with exact zeros where the terms cancel.

    A speed is a sum of relative speeds in which the vehicles far ahead cancel. Their rounding
    errors would fill D, and would turn a row that no input moves into a badly scaled one.
    """
    product = left @ right
    product[np.abs(product) <= 1e-14 * (np.abs(left) @ np.abs(right))] = 0.0
    return product
