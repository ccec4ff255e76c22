"""Games that defeat plain Newton steps, and games that must not be called solved."""

import casadi as ca
import numpy as np
import pytest
from nonlinear.small_games import TANKS, TANKS_START, alone, pair, solved
from numpy.testing import assert_allclose
from steering_games.scenarios import unicycle

from lqgame_mpc import NonlinearController, NonlinearGame

BOX = {"input_lower": -1, "input_upper": 1}


@pytest.mark.parametrize(
    ("cost", "more", "size"),
    [
        pytest.param(lambda u: ca.sqrt(1 + (u - 30) ** 2), {}, 30, id="overshoots"),
        pytest.param(lambda u: ca.exp(u - 12) - 2 * u, {}, 12 + np.log(2), id="overflows"),
        pytest.param(lambda u: u - ca.log(u), {}, 1, id="undefined at zero"),
        pytest.param(lambda u: (u**2 - 1) ** 2, {}, 1, id="starts on a maximum"),
        pytest.param(lambda u: -(u**2), BOX, 1, id="concave"),
        pytest.param(lambda u: u, BOX, 1, id="linear"),
        pytest.param(lambda u: (u - 1) ** 4, {}, 1, id="flat minimum"),
        pytest.param(
            lambda u: ca.cosh(u - 3), {"input_lower": 0, "input_upper": 1e20}, 3, id="1e20"
        ),
        pytest.param(lambda u: u**1.5 + u, {"input_lower": 0}, 0, id="undefined past its bound"),
        pytest.param(lambda u: 0, {}, 0, id="no cost"),
        pytest.param(lambda u: u**2, {"input_lower": 2, "input_upper": 2}, 2, id="fixed input"),
        pytest.param(lambda u: u**2, {"state_lower": 1, **BOX}, 1, id="one feasible input"),
        pytest.param(lambda u: (u - 1e7) ** 2, {"state_upper": 1}, 1, id="huge multiplier"),
        pytest.param(
            lambda u: u**2, {"state_constraints": lambda x: [x**2 - 4, 4 - x**2]}, 2, id="equality"
        ),
    ],
)
def test_one_agent_reaches_its_known_minimum(cost, more, size):
    plan = solved(alone(cost, **more), 1, [0])
    assert abs(plan.first_input[0]) == pytest.approx(size, abs=1e-4)
    assert plan.residual <= 1e-6 and np.isfinite(plan.costs).all()


def test_a_game_that_is_not_monotone_reaches_its_equilibrium():
    game = pair(lambda a, b: a**2 / 2 + 2 * a * b - a, lambda a, b: b**2 / 2 + 2 * a * b)
    assert_allclose(solved(game, 1, [0]).first_input, np.linalg.solve([[1, 2], [2, 1]], [1, 0]))


def test_a_private_row_binds_its_agent_alone_and_a_shared_row_both():
    costs = lambda a, b: (a - 2) ** 2, lambda a, b: (b - 2) ** 2

    def row(x, u):
        return u[0] + u[1] - 1

    assert_allclose(solved(pair(*costs, mixed_constraints=row), 2, [0]).inputs, 0.5)
    private = pair(*costs, private_mixed_constraints=[row, None])
    assert_allclose(solved(private, 2, [0]).first_input, [-1, 2])


def failure(game, horizon=2, x=(0,)):
    plan = NonlinearController(game, horizon).step(x)
    assert (game.input_lower <= plan.inputs).all() and (plan.inputs <= game.input_upper).all()
    return plan.status, plan.reason


@pytest.mark.parametrize(
    "cost", [lambda u: -(u**2), lambda u: u**3, lambda u: (u + 0.3) ** 3, lambda u: -(u**6)]
)
def test_a_stationary_point_that_is_no_minimum_is_a_saddle(cost):
    status, reason = failure(alone(cost), 1)
    assert status == "saddle" and "agent 0" in reason


def test_hide_and_seek_has_no_equilibrium_and_the_hider_is_named():
    status, reason = failure(pair(lambda a, b: (a - b) ** 2, lambda a, b: -((a - b) ** 2), **BOX))
    assert status == "saddle" and "agent 1" in reason


@pytest.mark.parametrize("cost", [lambda u: u, lambda u: ca.fabs(u - 1) + 0.1 * u**2])
def test_a_cost_without_a_stationary_point_runs_out_of_iterations(cost):
    assert failure(alone(cost))[0] == "iteration_limit"


@pytest.mark.parametrize("shortfall", [4, 1e-4])
def test_a_bound_out_of_reach_is_infeasible(shortfall):
    status, reason = failure(alone(lambda u: u**2, state_lower=1 + shortfall, **BOX), 4)
    assert status == "infeasible"
    assert f"state_lower[0] is broken by {shortfall:g} at t = 1" in reason


@pytest.mark.parametrize(
    ("game", "named"),
    [
        (lambda: alone(lambda u: u**2 + ca.log(-1 - u**2)), "stage_costs[0] is NaN"),
        (
            lambda: alone(lambda u: u**2, state_constraints=lambda x: ca.sqrt(-1 - x**2)),
            "state_constraints is NaN or infinite at t = 1",
        ),
        (
            lambda: NonlinearGame(
                lambda x, u: [x[0] + u, ca.sqrt(x[1]) - 1],
                [lambda x, u: ca.sumsqr(x) + u**2],
                states=2,
                inputs=[1],
            ),
            "dynamics is NaN",
        ),
    ],
)
def test_a_function_that_gives_nan_is_named(game, named):
    game = game()
    status, reason = failure(game, 3, [0.25] * game.states)
    assert status == "not_finite" and named in reason


def test_a_derivative_by_the_given_state_need_not_exist():
    game = NonlinearGame(
        lambda x, u: x + u, [lambda x, u: ca.sqrt(x) + (u - 2) ** 2], states=1, inputs=[1]
    )
    assert solved(game, 1, [0]).first_input == pytest.approx(2)


def oncoming(cost=1.0, row=1.0, force=1.0, origin=0.0):
    """Two cars drive at each other, in other units or far from the origin."""
    advance, units = unicycle(0.2, 1), ca.DM([force, 1, force, 1])

    def dynamics(x, u):
        return ca.vertcat(advance(x[:4], (u / units)[:2]), advance(x[4:], (u / units)[2:]))

    def stage_cost(i):
        return lambda x, u: (
            cost
            * (
                ca.sumsqr(x[4 * i + 1 : 4 * i + 3] - ca.DM([origin, 5]))
                + (u[2 * i] / force) ** 2
                + 10 * u[2 * i + 1] ** 2
            )
        )

    return NonlinearGame(
        dynamics,
        [stage_cost(0), stage_cost(1)],
        states=8,
        inputs=[2, 2],
        state_constraints=lambda x: row * (9 - ca.sumsqr(x[:2] - x[4:6])),
        input_lower=[-3 * force, -1] * 2,
        input_upper=[3 * force, 1] * 2,
    )


def test_cars_exactly_head_on_choose_a_side():
    states = solved(oncoming(), 25, [-12, 0, 5, 0, 12, 0, 5, np.pi]).states
    assert np.linalg.norm(states[:, :2] - states[:, 4:6], axis=1).min() == pytest.approx(3)
    assert states[-1, 0] > states[-1, 4] + 10


def test_cars_too_close_to_miss_each_other_are_infeasible_and_the_next_step_recovers():
    controller = NonlinearController(oncoming(), 8)
    plan = controller.step([-2.5, 0, 5, 0, 2.5, 0, 5, np.pi])
    assert plan.status == "infeasible" and "row 0 of state_constraints" in plan.reason
    assert controller.step([-12, 1, 5, 0, 12, 0, 5, np.pi]).status == "solved"


@pytest.mark.parametrize(
    "units", [{"cost": 1e-8, "row": 1e6, "force": 1e4}, {"cost": 1e8, "row": 1e-6, "force": 1e-4}]
)
def test_units_and_a_far_origin_do_not_change_the_plan(units):
    x = np.array([-12, 0.2, 5, 0, 12, 0, 5, np.pi])
    far = x + 5e6 * np.tile([1, 1, 0, 0], 2)
    plan = solved(oncoming(**units, origin=5e6), 25, far)
    expected = solved(oncoming(), 25, x).inputs
    assert_allclose(plan.inputs / ([units["force"], 1] * 2), expected, atol=1e-6)


@pytest.mark.parametrize("weight", [1e-6, 1e-16])
def test_an_agent_with_tiny_costs_is_judged_by_its_own_measure(weight):
    def second(a, b):
        return (b - 1) ** 2

    plan = solved(pair(lambda a, b: weight * (a - 3 * b) ** 2, second), 1, [0])
    assert_allclose(plan.first_input, [3, 1])
    assert failure(pair(lambda a, b: -weight * a**2, second))[0] == "saddle"


def test_short_steps_work_their_way_through_the_restarts():
    controller = NonlinearController(alone(lambda u: (u**2 - 1) ** 2), 1, max_iterations=3)
    statuses = [controller.step([0]).status for _ in range(20)]
    assert "saddle" in statuses and statuses[-1] == "solved"


def test_one_agents_huge_bound_does_not_blur_the_others_answer():
    wide = {"input_lower": [-1e9, -2], "input_upper": [1e9, 2]}
    plan = solved(pair(lambda a, b: (a - 1) ** 2, lambda a, b: (b**2 - 1) ** 2, **wide), 2, [0])
    assert_allclose(np.abs(plan.inputs), 1)


def test_a_weight_that_falls_between_steps_is_judged_as_it_is_now():
    game = NonlinearGame(
        lambda x, u, p: x + u,
        [lambda x, u, p: p["weight"] * u**2 + ((u - p["centre"]) ** 2 - 1) ** 2],
        states=1,
        inputs=[1],
        parameters={"weight": 1e10, "centre": 0},
    )
    controller = NonlinearController(game, 2)
    assert_allclose(controller.step([0]).inputs, 0, atol=1e-9)
    controller.set_parameters(weight=0)
    plan = controller.step([0])
    assert_allclose(np.abs(plan.inputs), 1)
    assert_allclose(plan.sensitivity("centre").inputs, 1)


def test_a_stock_is_shared_where_doing_nothing_much_would_empty_it():
    game = NonlinearGame(
        lambda x, u: 1.05 * x - u[0] - u[1],
        [lambda x, u, i=i: -ca.log(u[i]) for i in range(2)],
        [lambda x: -ca.log(x)] * 2,
        states=1,
        inputs=[1, 1],
        state_lower=0,
        input_lower=0,
    )
    # Each of the 40 harvests and the final stock get the same share of the present value.
    assert_allclose(solved(game, 20, [1]).first_input, 1.05 / 41)


def test_a_state_that_no_input_moves_does_not_slow_newtons_method():
    controller, iterations = NonlinearController(NonlinearGame(**TANKS), 6), []
    for levels in np.random.default_rng(0).uniform(0.5, 3, (20, 2)):
        controller.reset()
        controller.set_parameters(levels=levels)
        plan = controller.step(TANKS_START)
        assert plan.status == "solved"
        iterations.append(plan.iterations)
    assert np.median(iterations) < 15
