"""``Plan.certified`` against following the feedback for a long time."""

import numpy as np
import pytest
from game.games import platoon, random_game

from lqgame_mpc import Bounds, GameController, LQGame
from lqgame_mpc.game.invariant_set import InvariantSet


def oscillator():
    """Its period is one window, so that the samples alone never see it swing."""
    turn = 2 * np.pi / 16
    A = 0.99 * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    return LQGame(A, [[0, 1e-3]], [np.eye(2)], [1], Bounds([[1, 0]], -1, 2))


@pytest.mark.parametrize(
    "build", [lambda: platoon(12, gain=0.1), lambda: random_game(0), oscillator]
)
def test_the_set_is_the_largest_admissible_one(build):
    game, random = build(), np.random.default_rng(0)
    on_states, on_inputs = game.state_constraints, game.input_constraints
    rows = np.vstack([on_states.matrix, on_inputs.matrix @ (game.prestabilizer + game.gain)])
    lower = np.concatenate([on_states.lower, on_inputs.lower])
    upper = np.concatenate([on_states.upper, on_inputs.upper])
    starts = random.normal(size=(40, game.states))
    states, overshoot = starts, np.zeros(40)
    for _ in range(2000):
        values = states @ rows.T
        overshoot = np.maximum(overshoot, np.maximum(values / upper, values / lower).max(axis=1))
        states = states @ game.closed_loop.T
    invariant_set = InvariantSet(game)
    for edge in starts / overshoot[:, None]:
        inside = [invariant_set.contains(s * edge, lower, upper) for s in (1e-3, 0.999, 1.001, 9)]
        assert inside == [True, True, False, False]


def test_the_certificate_follows_the_bounds_of_its_own_step(backend):
    controller, x = GameController(platoon(3), 10), np.full(6, 0.05)
    cruising = controller.step(x)
    # The reference speed is now above the speed limit, though no vehicle gets there in time.
    controller.set_bounds(state_upper=np.tile([np.inf, -0.001], 3))
    beyond = controller.step(x * 10)
    assert (beyond.status, beyond.certified) == ("solved", False)
    assert cruising.certified


def test_a_bound_through_the_origin(backend):
    game = LQGame([[0.9]], [[1]], [1], [100], Bounds([[1]], 0, np.inf))
    controller = GameController(game, 3)
    assert controller.step([0.0]).certified
    assert controller.step([5.0]).certified
    swinging = LQGame([[-0.9]], [[1]], [1], [100], Bounds([[1]], -np.inf, np.inf))
    invariant_set = InvariantSet(swinging)
    assert not invariant_set.contains(np.ones(1), np.zeros(1), np.full(1, np.inf))


def test_first_input_bounds_do_not_enter(backend):
    controller = GameController(platoon(3), 10)
    controller.set_bounds(first_input_upper=np.full(3, -1.0))
    plan = controller.step(np.zeros(6))
    assert plan.active == 3
    assert plan.certified


def test_a_game_without_constraints_is_always_certified(backend):
    game = LQGame([[1.1]], [[1]], [1], [1])
    assert GameController(game, 2).step([1e6]).certified
