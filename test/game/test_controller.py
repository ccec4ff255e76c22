"""Bounds, softening, budgets and the plan."""

import numpy as np
import pytest
from avi.problems import daqp_solution
from game.games import advance, platoon, random_game, rollout
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from lqgame_mpc import Bounds, GameController, LQGame, ProblemError
from lqgame_mpc.avi import METHODS
from lqgame_mpc.game import check_size
from lqgame_mpc.game.condensing import condense

BUSY = np.array([0, 3, 9, -1, -4, 1.0])
TIERS = [np.tile([np.inf, 100], 3), np.tile([1e4, 100], 3)]
TOO_FAST = np.array([0, -7, 0, 0, 0, 0.0])
TOO_CLOSE = np.array([0, 0, -12, 0, 0, 0.0])


def test_a_plan_is_its_own_simulation_and_never_changes(backend):
    game, x = random_game(0), np.array([1.5, -1, 1, 1.5, -1])
    controller = GameController(game, 6)
    plan = controller.step(x)
    states, inputs = rollout(game, x.copy(), plan.corrections)
    x *= -1
    controller.set_bounds(input_upper=0.1)
    controller.step(x)
    assert (plan.states.shape, plan.inputs.shape) == ((7, 5), (6, 4))
    assert_allclose(plan.states, states, atol=1e-12)
    assert_allclose(plan.inputs, inputs, atol=1e-12)
    assert_allclose(plan.first_input, inputs[0], atol=1e-12)


@pytest.mark.parametrize("method", ["cached-newton", "fast-newton"])
def test_new_bounds_act_as_a_new_game_would(backend, method):
    game = platoon(3)
    controller = GameController(game, 6, method)
    controller.step(BUSY)
    state_upper, input_lower = np.tile([np.inf, 0.5], 3), np.array([-np.inf, -1, -2])
    controller.set_bounds(state_upper=state_upper, input_lower=input_lower)
    on_states = Bounds(game.state_constraints.matrix, game.state_constraints.lower, state_upper)
    on_inputs = Bounds(np.eye(3), input_lower, 2.5)
    rebuilt = LQGame(game.A, game.B, game.Q, game.R, on_states, on_inputs, game.prestabilizer)
    expected = GameController(rebuilt, 6).step(BUSY).inputs
    assert_allclose(controller.step(BUSY).inputs, expected, atol=1e-7)


def test_first_input_bounds_hold_at_once_and_only_then(backend):
    controller = GameController(platoon(3), 6)
    controller.set_bounds(first_input_lower=[-9, -1, -9], first_input_upper=[9, -1, 9])
    inputs = controller.step(BUSY).inputs
    assert inputs[0, 1] == pytest.approx(-1)
    assert inputs.max() == pytest.approx(2.5)
    assert inputs[1, 1] > 0
    controller.set_bounds(first_input_lower=3.0, first_input_upper=np.inf)
    assert controller.step(BUSY).status == "infeasible"


def test_the_shifted_warm_start_saves_iterations(backend):
    game = platoon(8)
    warm, cold = GameController(game, 10), GameController(game, 10)
    x, saved = np.tile([8, 0.5], 8), 0
    for _ in range(15):
        cold.reset()
        plan, reference = warm.step(x), cold.step(x)
        assert_allclose(plan.first_input, reference.first_input, atol=1e-9)
        saved += reference.iterations - plan.iterations
        x = advance(game, x, plan.first_input)
    assert saved > 0


@pytest.mark.parametrize("method", METHODS)
def test_tiers_are_tried_in_turn_and_left_again(backend, method):
    controller = GameController(platoon(3), 5, method, softening=TIERS)
    plans = [controller.step(x) for x in (BUSY, TOO_FAST, TOO_CLOSE, TOO_FAST, BUSY)]
    assert [plan.softened for plan in plans] == [0, 1, 2, 1, 0]
    assert {plan.status for plan in plans} == {"solved"}
    assert not any(plan.certified for plan in plans[1:4])
    assert min(plan.inputs.min() for plan in plans[1:4]) == pytest.approx(-6)
    assert_allclose(plans[-1].inputs, plans[0].inputs, atol=1e-3)


def test_a_soft_plan_solves_the_problem_with_slack_variables(backend):
    controller = GameController(platoon(3), 5, softening=TIERS)
    plan, avi = controller.step(TOO_CLOSE), controller.solver.avi
    lower, upper = avi.row_bounds(controller.solver.limits)
    D = np.hstack([avi.D, -np.eye(45, 30)])
    d = np.concatenate([avi.E @ TOO_CLOSE - upper, lower - avi.E @ TOO_CLOSE])
    # Slacks in units that give each the weight 1.
    D[:, 15:] /= np.sqrt(np.repeat(TIERS[1], 5))
    M, q = block_diag(avi.M, np.eye(30)), np.append(avi.F @ TOO_CLOSE, np.zeros(30))
    expected = daqp_solution(M, q, np.vstack([D, -D])[np.isfinite(d)], d[np.isfinite(d)])
    assert_allclose(plan.corrections.T.ravel(), expected[:15], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad", [TOO_CLOSE, np.full(6, 1e308)])
def test_a_failed_step_does_not_spoil_the_next(backend, method, bad):
    controller = GameController(platoon(3), 5, method, max_iterations=5000)
    expected = controller.step(BUSY).inputs
    failed = controller.step(bad)
    assert failed.status != "solved"
    assert not failed.certified
    assert_allclose(controller.step(BUSY).inputs, expected, atol=1e-3)


def test_one_budget_covers_all_tiers(backend):
    needed = GameController(platoon(3), 5, softening=TIERS).step(TOO_CLOSE).iterations
    plan = GameController(platoon(3), 5, "cached-newton", needed - 1, None, TIERS).step(TOO_CLOSE)
    assert (plan.status, plan.iterations) == ("iteration_limit", needed - 1)


def test_the_time_limit_can_change_between_steps(backend):
    controller = GameController(platoon(3), 5, time_limit=0)
    assert controller.step(BUSY).status == "time_limit"
    controller.time_limit = None
    assert (controller.step(BUSY).status, controller.time_limit) == ("solved", None)


def test_speed_rows_do_not_fill_in():
    # Without a pre-stabiliser, a vehicle's speed depends on its own input alone.
    speed_rows = condense(platoon(6, gain=0.0), 4)[0].D.reshape(18, 4, 6, 4)[1:12:2]
    assert_array_equal(speed_rows.any(axis=(1, 3)), np.eye(6, dtype=bool))


@pytest.mark.parametrize(
    "name, change",
    [
        ("A", {"A": np.ones((2, 3))}),
        ("B", {"B": []}),
        (r"B\[1\]", {"B": [[1, 0], [1, 0, 0]]}),
        ("Q", {"Q": [np.eye(2)]}),
        (r"Q\[0\]", {"Q": [[[1, 1], [0, 1]], np.eye(2)]}),
        (r"Q\[1\]", {"Q": [np.eye(2), -np.eye(2)]}),
        ("R", {"R": 1.0}),
        (r"R\[1\]", {"R": [1, 0]}),
        (r"R\[0\]", {"R": [np.nan, 1]}),
        (r"R\[0\]", {"R": [np.eye(2), 1]}),
        (r"prestabilizer\[1\]", {"prestabilizer": [[0, 0], [0]]}),
        ("state_constraints", {"state_constraints": Bounds(np.eye(3), 0, 1)}),
        ("input_constraints", {"input_constraints": (np.eye(2), 0, 1)}),
    ],
)
def test_a_bad_game_names_the_argument(name, change):
    good = {"A": np.eye(2), "B": [[1, 0], [0, 1]], "Q": [np.eye(2)] * 2, "R": [1, 1]}
    with pytest.raises(ProblemError, match=f"^{name} must"):
        LQGame(**{**good, **change})


@pytest.mark.parametrize("lower, upper", [(2, 1), (np.nan, 1), ([0, 0, 0], 1), (np.inf, np.inf)])
def test_bad_bounds(lower, upper):
    with pytest.raises(ProblemError, match=r"^lower"):
        Bounds(np.eye(2), lower, upper)


def test_bad_calls_name_the_argument_and_change_nothing(backend):
    game = platoon(3)
    controller = GameController(game, 5)
    expected = controller.step(BUSY).inputs
    for name, call in [
        ("x", lambda: controller.step(np.zeros(5))),
        ("x", lambda: controller.step(np.zeros((3, 2)))),
        ("x", lambda: controller.step(np.full(6, np.nan))),
        ("input_upper", lambda: controller.set_bounds(np.ones(6), input_upper=np.full(3, np.nan))),
        ("first_input_lower", lambda: controller.set_bounds(first_input_lower=np.zeros(6))),
        ("time_limit", lambda: setattr(controller, "time_limit", -1)),
        ("horizon", lambda: GameController(game, 0)),
        ("method", lambda: GameController(game, 5, "simplex")),
        (r"softening\[0\]", lambda: GameController(game, 5, softening=[np.zeros(6)])),
    ]:
        with pytest.raises(ProblemError, match=f"^{name} must"):
            call()
    assert_allclose(controller.step(BUSY.tolist()).inputs, expected, atol=1e-9)


def test_sizes_past_the_limit_are_refused():
    check_size(200, 804, 800, 10)
    for sizes in [(201, 400, 600, 10), (200, 400, 801, 10), (1, 1005, 0, 1), (1, 100, 0, 101)]:
        with pytest.raises(ProblemError, match="too large"):
            check_size(*sizes)
    with pytest.raises(ProblemError, match="too large"):
        GameController(platoon(3), 10**9)
