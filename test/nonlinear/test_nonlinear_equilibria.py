"""Solved plans against independent truth: the LQ controller, best responses and the judge."""

import casadi as ca
import numpy as np
import pytest
from game.definition import at, random_definition
from nonlinear.small_games import TANKS, TANKS_START, best_response_to, simulate_tanks, solved
from numpy.testing import assert_allclose
from steering_games.judge import Judge
from steering_games.scenarios import HORIZON, SCENARIOS

from lqgame_mpc import GameController, LQGame, NonlinearController, NonlinearGame


def as_nonlinear(definition):
    """An LQ game whose matrices are all parameters. The state also holds the last total input."""
    given, T, n = definition.arguments, definition.horizon, len(definition.x)
    slices, values = definition.slices, {}
    m = slices[-1].stop

    def parameter(series, first=0):
        """Register the matrices of t = first … first + T - 1, and return a way to read them."""
        name, shape = f"p{len(values)}", np.atleast_2d(series[0].T).T.shape
        rows = np.reshape(series, (T, -1))
        values[name] = np.insert(rows, 0 if first else T, 0.0, axis=0)
        return lambda p: ca.reshape(p[name], shape[1], shape[0]).T

    def matrices(value, first=0):
        return parameter([at(value, t) for t in range(T)], first)

    def vectors(value, width, first=0):
        return parameter(np.clip(np.broadcast_to(value, (T, width)), -1e9, 1e9), first)

    A, B = matrices(given["A"]), [matrices(each) for each in given["B"]]
    c, wished = vectors(definition.disturbance, n), vectors(definition.input_reference, m)
    K = ca.DM(np.vstack(given.get("prestabilizer", [np.zeros((m, n))])))

    def dynamics(x, u, p):
        total = u + K @ x[:n]
        return ca.vertcat(A(p) @ x[:n] + ca.horzcat(*(b(p) for b in B)) @ total + c(p), total)

    def costs(agent):
        own, Q, R = slices[agent], matrices(given["Q"][agent], 1), matrices(given["R"][agent])
        references = definition.references
        r = vectors(references.get(agent, references.get(None, 0.0)), n, 1)
        W, S = (
            None if given.get(name, [None] * 3)[agent] is None else matrices(given[name][agent])
            for name in ("rate_weights", "cross_weights")
        )

        def stage(x, u, p):
            effort, change = u - wished(p), u + K @ x[:n] - x[n:]
            pairs = (Q, x[:n] - r(p)), (R, effort[own]), (W, change[own]), (S, effort)
            return sum(0.5 * v.T @ weight(p) @ v for weight, v in pairs if weight)

        return stage, lambda x, p: 0.5 * ca.bilin(ca.DM(given["terminal"][agent]), x[:n] - r(p))

    def bounded(kind):
        if kind not in definition.rows:
            return lambda v, p: []
        matrix, lower, upper = definition.rows[kind]
        first, count = int(kind == "state"), np.shape(matrix)[-2]
        C, low, high = matrices(matrix, first), *(vectors(b, count, first) for b in (lower, upper))
        return lambda v, p: [C(p) @ v - high(p), low(p) - C(p) @ v]

    on_state, on_input, mixed, on_rate = map(bounded, ("state", "input", "mixed", "rate"))

    def rows(x, u, p):
        total = u + K @ x[:n]
        return on_input(total, p), mixed(ca.vertcat(x[:n], total), p), on_rate(total - x[n:], p)

    game = NonlinearGame(
        dynamics,
        *zip(*[costs(agent) for agent in range(len(slices))], strict=True),
        states=n + m,
        inputs=[own.stop - own.start for own in slices],
        state_constraints=lambda x, p: on_state(x[:n], p),
        mixed_constraints=rows,
        parameters={name: rows[0] for name, rows in values.items()},
    )
    controller = NonlinearController(game, T)
    controller.set_parameters(**values)
    return controller.step(np.append(definition.x, np.zeros(m) + definition.previous))


@pytest.mark.parametrize("seed", range(30))
def test_a_linear_quadratic_game_gives_the_plan_of_its_own_controller(seed):
    definition = random_definition(seed)
    expected, plan = definition.controller().step(definition.x), as_nonlinear(definition)
    assert plan.status == expected.status == "solved"
    assert_allclose(plan.inputs, expected.corrections, atol=1e-8)
    assert_allclose(plan.states[:, : len(definition.x)], expected.states, atol=1e-8)
    assert_allclose(plan.costs, expected.costs, rtol=1e-7, atol=1e-20)


@pytest.mark.parametrize("horizon", [1, 2, 150])
def test_an_unstable_plant_needs_no_prestabiliser(horizon, backend):
    A, B, Q = np.array([[1, 0.1], [2, 1]]), np.array([0, 0.1]), np.eye(2)
    expected = GameController(LQGame(A, [B], [Q], [1.0], terminal=[Q]), horizon).step([0.1, 0])
    game = NonlinearGame(
        lambda x, u: ca.DM(A) @ x + ca.DM(B) * u,
        [lambda x, u: ca.sumsqr(x) + u**2],
        [ca.sumsqr],
        states=2,
        inputs=[1],
    )
    assert_allclose(solved(game, horizon, [0.1, 0]).inputs, expected.inputs, atol=1e-9)


def test_each_agent_plays_its_best_response_under_shared_and_private_rows(backend):
    plan = solved(NonlinearGame(**TANKS), 6, TANKS_START)
    assert all(values.max() > 1e-3 for values in plan.multipliers.values()), plan.multipliers
    for agent in range(2):
        states, cost, rows = simulate_tanks(plan.inputs, agent)
        assert_allclose(plan.states, states, atol=1e-10)
        assert plan.costs[agent] == pytest.approx(cost)
        assert rows.max() < 1e-9
        assert_allclose(best_response_to(plan.inputs, agent), plan.inputs, atol=1e-4)


def test_a_multiplier_is_what_the_row_costs():
    def plan(limit):
        game = NonlinearGame(
            lambda x, u: x + ca.sin(u),
            [lambda x, u: u**2],
            [lambda x: -4 * x],
            states=1,
            inputs=[1],
            state_upper=limit,
        )
        return solved(game, 3, [0])

    saving = (plan(1 - 1e-5).costs - plan(1 + 1e-5).costs) / 2e-5
    assert_allclose(plan(1).multipliers["state_upper"].ravel(), [0, 0, *saving], atol=1e-7)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_judge_accepts_cold_and_warm_plans_of_cars_and_rejects_others(name):
    scenario = SCENARIOS[name]()
    controller = NonlinearController(NonlinearGame(**scenario.arguments()), HORIZON)
    judge, iterations = Judge(scenario), []
    for seed in range(3):
        controller.reset()
        x = scenario.start(np.random.default_rng(seed))
        for _ in range(3):
            plan, start = controller.step(x), x
            assert (plan.status, judge.objection(x, plan.inputs)) == ("solved", None)
            iterations.append(plan.iterations)
            x = plan.states[1]
    assert judge.objection(start, plan.inputs * (1 - 1e-4))
    cold, *warm = np.reshape(iterations, (3, 3)).T
    assert np.median(warm) < np.median(cold) / 2


def test_the_judge_knows_a_saddle():
    scenario = SCENARIOS["race"]()
    scenario.stage_cost = lambda i, cars, u: u[0] ** 2 + (1 - i) * 2 * u[1] ** 2 + u[1] ** 2
    scenario.terminal_cost = lambda i, cars: 0 * cars[i][0]
    x = np.ravel([[0, 0, 10, 0], [20, 0, 10, 0], [40, 0, 10, 0]])
    assert "agent 2 is at a saddle" in Judge(scenario).objection(x, np.zeros((HORIZON, 6)))
