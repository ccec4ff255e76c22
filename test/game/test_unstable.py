"""Open-loop unstable plants at long horizons: the right answer, or none."""

import numpy as np
import pytest
from game.definition import Definition
from game.precise import precise_equilibrium
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, expm, solve_discrete_are

from lqgame_mpc import Bounds, GameController, IllPosedError, LQGame

A, B, EYE = np.array([[1.5, 1], [0, 1.2]]), np.array([[0.0], [1]]), np.eye(2)


def pendulum():
    """On a cart, sampled at 0.1 s."""
    flow = np.zeros((5, 5))
    flow[[0, 1, 2, 3, 1, 3], [1, 2, 3, 2, 4, 4]] = 1, -1, 1, 21, 1, -2
    step = expm(0.1 * flow)
    return step[:4, :4], step[:4, 4:], np.array([0, 0, 0.01, 0])


@pytest.mark.parametrize("horizon", [1, 15, 20, 38, 39, 200])
@pytest.mark.parametrize("plant", [(A, B, np.array([0.3, 0.1])), pendulum()])
@pytest.mark.parametrize("given", [False, True])
def test_one_agent_plays_the_lqr_at_every_horizon(backend, plant, horizon, given):
    A, B, x = plant
    Q = np.eye(len(A))
    P = solve_discrete_are(A, B, Q, 1)
    gain = -B.T @ P @ A / (1 + B.T @ P @ B)
    game = LQGame(A, [B], [Q], [1], None, Bounds([[1]], -1, 1), terminal=[P] if given else None)
    plan = GameController(game, horizon).step(x)
    assert (plan.status, plan.certified) == ("solved", not given)
    states = [np.linalg.matrix_power(A + B @ gain, t) @ x for t in range(horizon + 1)]
    assert_allclose(plan.states, states, atol=1e-8)
    assert_allclose(plan.inputs, states[:-1] @ gain.T, atol=1e-8)
    assert_allclose(plan.first_input, gain @ x, atol=1e-8)
    assert plan.costs[0] == pytest.approx(0.5 * x @ (P - Q) @ x)


def unstable_definition(seed, horizon=40):
    """One agent, two who agree up to units, two with a plant each, or two who disagree."""
    random = np.random.default_rng(seed)
    kind = ("alone", "agree", "chain", "disagree")[seed % 4]

    def plant():
        basis = np.linalg.qr(random.normal(size=(2, 2)))[0]
        return basis @ [[random.uniform(1.3, 1.7), 1], [0, random.uniform(-1.2, 1.2)]] @ basis.T

    def column():
        return random.normal(size=(2, 1))

    Q, units = np.diag(random.uniform(0.5, 2, 2)), 10 ** random.uniform(-2, 2)
    if kind == "alone":
        varying = plant() + 0.03 * random.normal(size=(horizon, 2, 2))
        A, B, Q, R = varying, [column()], [Q], [1.0]
    elif kind == "chain":
        A, gap = block_diag(plant(), plant()), np.hstack([-EYE, EYE])
        B = [np.vstack([column(), 0 * column()]), np.vstack([0 * column(), column()])]
        Q, R = [block_diag(Q, 0 * Q), gap.T @ Q @ gap], [1.0, 2.0]
    else:
        other = Q if kind == "agree" else Q + np.diag([10 ** random.uniform(-12, 0), 0])
        A, B, Q, R = plant(), [column(), column()], [Q, units * other], [1.0, 2 * units]
    n, m = len(Q[0]), len(R)
    arguments = {"A": A, "B": B, "Q": Q, "R": [np.array([[r]]) for r in R], "terminal": Q}
    if random.random() < 0.5:
        arguments["rate_weights"] = [0.5 * r for r in arguments["R"]]
    definition = Definition(horizon, random.normal(size=n), arguments)
    if random.random() < 0.7:
        definition.disturbance = 0.02 * random.normal(size=(horizon, n))
        definition.input_reference, definition.previous = 0.1 * random.normal(size=(2, m))
        definition.references[None] = 0.1 * random.normal(size=(horizon, n))
        if kind == "chain":
            definition.references[1] = 0.1 * random.normal(size=n)
    definition.rows["input"] = np.eye(m), -np.inf, np.inf
    return definition


def tighten(definition, controller, share):
    limit = share * np.abs(controller.step(definition.x).inputs).max(axis=0)
    definition.rows["input"] = np.eye(len(limit)), -limit, limit
    controller.set_bounds(input_lower=-limit, input_upper=limit)
    controller.set_previous_input(definition.previous)


def assert_precise_under_tight_bounds(definition):
    controller = definition.controller()
    tighten(definition, controller, 0.9)
    plan = controller.step(definition.x)
    assert plan.status == "solved"
    assert plan.active
    assert_allclose(plan.inputs, precise_equilibrium(definition, plan.multipliers), atol=1e-7)
    return plan


@pytest.mark.parametrize("seed", [seed for seed in range(24) if seed % 4 != 3])
def test_bounded_games_agree_with_higher_precision(seed):
    plan = assert_precise_under_tight_bounds(unstable_definition(seed))
    assert plan.check()


@pytest.mark.parametrize("seed", range(16))
def test_a_plant_that_escapes_or_is_fought_over_is_never_solved_wrongly(seed):
    definition = unstable_definition(seed, horizon=20 + 2 * seed)
    try:
        controller = definition.controller(allow_nonmonotone=True)
    except IllPosedError as error:
        assert seed % 4 == 3
        assert "ill conditioned" in str(error)
        return
    tighten(definition, controller, 0.2)
    plan = controller.step(definition.x)
    if plan.status == "solved":
        assert_allclose(plan.inputs, precise_equilibrium(definition, plan.multipliers), atol=1e-5)
    else:
        assert plan.status == "ill_conditioned" or not plan.unique


@pytest.mark.parametrize("horizon", [60, 100, 200])
def test_a_state_beyond_saving_is_called_ill_conditioned(backend, horizon):
    controller = GameController(LQGame(A, [B], [EYE], [1], None, Bounds([[1]], -1, 1)), horizon)
    plan = controller.step([30, 10])
    assert (plan.status, plan.certified) == ("ill_conditioned", False)
    assert controller.step([0.3, 0.1]).first_input[0] == pytest.approx(-0.54978, abs=1e-5)


def test_bounds_that_do_leave_no_room_are_still_infeasible():
    game = LQGame(A, [B], [EYE], [1], Bounds(EYE, -5, 5), Bounds([[1]], -1, 1))
    assert GameController(game, 100).step([3, 1]).status == "infeasible"
    controller = GameController(game.replace(state_constraints=None), 100)
    controller.set_bounds(first_input_lower=2)
    assert controller.step([0.3, 0.1]).status == "infeasible"


def test_agents_who_pull_an_unstable_plant_two_ways_are_ill_conditioned():
    controller = GameController(LQGame(A, [B, B], [EYE, EYE], [1, 2]), 100)
    controller.set_reference(0, [1, 0])
    assert controller.step([0.3, 0.1]).status == "ill_conditioned"
    controller.set_reference(1, [1, 0])
    assert controller.step([0.3, 0.1]).check()


@pytest.mark.parametrize("allow", [False, True])
def test_agents_who_weigh_it_differently_are_refused_with_the_cause(allow):
    game = LQGame(A, [B, B], [EYE, np.diag([2, 1])], [1, 2])
    with pytest.raises(IllPosedError, match=r"ill conditioned.*weigh differently"):
        GameController(game, 100, allow_nonmonotone=allow)
