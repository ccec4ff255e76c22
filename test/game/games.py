"""Games for the tests, written down independently of the package's vehicle models."""

import numpy as np

from lqgame_mpc import Bounds, LQGame

STEP = 0.1


def random_game(seed, widths=(1, 2, 1), states=5, prestabilized=True):
    """An unstable plant, unlike weights, inputs of several widths and coupled constraints."""
    random = np.random.default_rng(seed)
    A = 1.02 * np.linalg.qr(random.normal(size=(states, states)))[0]
    B = [0.3 * random.normal(size=(states, width)) for width in widths]
    Q = [np.eye(states) + 0.1 * _gram(random, states) for _ in widths]
    R = [2 * np.eye(width) + _gram(random, width) for width in widths]
    on_states = Bounds(random.normal(size=(3, states)), [-4, -np.inf, -5], [4, 3, 5])
    on_inputs = Bounds(np.vstack([np.eye(sum(widths)), np.ones(sum(widths))]), -0.5, 0.6)
    gains = [-0.2 * matrix.T @ A for matrix in B] if prestabilized else None
    return LQGame(A, B, Q, R, on_states, on_inputs, gains)


def _gram(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T


def platoon_matrices(count, headway=0.3):
    """A and the B_i as the paper prints them."""
    A = np.kron(np.eye(count), [[1, STEP], [0, 1]])
    A[0] = 0
    B = np.kron(np.eye(count, k=-1), [[STEP**2 / 2], [STEP]])
    B -= np.kron(np.eye(count), [[headway * STEP + STEP**2 / 2], [STEP]])
    B[0] = 0
    return A, list(B.T)


def platoon(count, shared=False, gain=1.0, headway=0.3):
    """Rows: each vehicle's gap error and its speed above the reference."""
    own = np.kron(np.eye(count), [1.0, 1.0])
    gaps = np.kron(np.eye(count), [1.0, 0.0])
    speeds = np.kron(np.tri(count), [0.0, -1.0])
    rows = np.stack([gaps, speeds], axis=1).reshape(2 * count, -1)
    return LQGame(
        *platoon_matrices(count, headway),
        [np.eye(2 * count) if shared else np.diag(row) for row in own],
        [1.0] * count,
        Bounds(rows, np.tile([-10, -8], count), np.tile([np.inf, 5], count)),
        Bounds(np.eye(count), -6, 2.5),
        list(gain * own),
    )


def advance(game, x, total_input):
    return game.A @ x + np.hstack(game.B) @ total_input


def rollout(game, x, corrections):
    """States and total inputs, by plain simulation."""
    states, inputs = [np.asarray(x, dtype=float)], []
    for correction in corrections:
        inputs.append(game.prestabilizer @ states[-1] + correction)
        states.append(advance(game, states[-1], inputs[-1]))
    return np.array(states), np.array(inputs)


def excess(game, states, inputs):
    """How far each bound is passed along a trajectory, as one vector; negative where it is kept."""
    parts = []
    for bounds, path in ((game.state_constraints, states[1:]), (game.input_constraints, inputs)):
        values = path @ bounds.matrix.T
        parts += [(values - bounds.upper)[:, np.isfinite(bounds.upper)]]
        parts += [(bounds.lower - values)[:, np.isfinite(bounds.lower)]]
    return np.concatenate([part.ravel() for part in parts])
