"""Unstable games beyond the dense sizes, against their decoupled parts and exact arithmetic."""

import pickle

import numpy as np
import pytest
from game.definition import Definition
from game.test_large_games import system  # noqa: F401
from game.test_unstable import (
    EYE,
    A,
    B,
    assert_precise_under_tight_bounds,
    pendulum,
    unstable_definition,
)
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag

from lqgame_mpc import Bounds, GameController, IllPosedError, LQGame
from lqgame_mpc.game import engines


@pytest.fixture
def stagewise(monkeypatch):
    """Treat every game as too large for dense matrices."""
    monkeypatch.setattr(engines, "fits_densely", lambda *_: False)


def pendulums(count):
    A, B, _ = pendulum()
    own = [sparse.eye(count, 1, -i) for i in range(count)]
    Q = [sparse.kron(each @ each.T, np.eye(4)) for each in own]
    plant = sparse.kron(sparse.eye(count), A), [sparse.kron(each, B) for each in own]
    return LQGame(*plant, Q, [1.0] * count, None, Bounds(sparse.eye(count), -1, 1), terminal=Q)


@pytest.mark.parametrize("horizon", [40, 50])
def test_110_pendulums_are_each_balanced_as_if_alone(horizon):
    x = np.outer(np.random.default_rng(0).uniform(-0.06, 0.06, 110), [0, 0, 1, 0])
    controller = GameController(pendulums(110), horizon)
    plan, alone = controller.step(x.ravel()), GameController(pendulums(1), horizon)
    parts = [alone.step(each) for each in x]
    assert plan.status == "solved"
    assert plan.active
    assert_allclose(plan.inputs, np.hstack([part.inputs for part in parts]), atol=1e-7)
    assert_allclose(plan.costs, [part.costs[0] for part in parts], rtol=1e-7)


def plant_with_everything(seed):
    """One agent with one or two inputs. Every third plant is stable."""
    random = np.random.default_rng(seed)
    n, m, horizon = 2 + seed % 2, 1 + seed // 2 % 2, 30
    A = np.triu(random.normal(size=(n, n)), 1) + np.diag(random.uniform(0.3, 0.9, n))
    A[0, 0] += 1.2 * (seed % 3 > 0)
    Q = np.diag(random.uniform(0.5, 2, n))
    arguments = {"A": A, "B": [random.normal(size=(n, m))], "Q": [Q], "terminal": [2 * Q]}
    arguments |= {"R": [np.eye(m) + 0.2], "rate_weights": [0.5 * np.eye(m)]}
    arguments["prestabilizer"] = [0.02 * random.normal(size=(m, n))]
    part = Definition(horizon, random.normal(size=n), arguments)
    part.references[0], part.disturbance = 0.05 * random.normal(size=(2, horizon, n))
    part.input_reference, part.previous = 0.1 * random.normal(size=(2, m))
    matrices = np.eye(n)[-1:], np.eye(m), random.normal(size=(1, n + m)), np.eye(m)
    kinds = dict(zip(("state", "input", "mixed", "rate"), matrices, strict=True))
    part.rows = {kind: (matrix, -np.inf, np.inf) for kind, matrix in kinds.items()}
    for kind, values in part.row_values(part.controller().step(part.x).corrections).items():
        limit = np.abs(values).max(axis=0) * (0.97 if kind == list(kinds)[seed % 4] else 1.5)
        part.rows[kind] = kinds[kind], -limit, limit
    return part


def side_by_side(parts):
    sizes = np.cumsum([0, *(len(part.x) for part in parts)])
    own = [np.eye(sizes[-1])[:, sizes[i] : sizes[i + 1]] for i in range(len(parts))]
    pairs = [(E, part.arguments) for E, part in zip(own, parts, strict=True)]
    arguments = {name: [E @ a[name][0] @ E.T for E, a in pairs] for name in ("Q", "terminal")}
    arguments |= {name: [a[name][0] for _, a in pairs] for name in ("R", "rate_weights")}
    arguments["A"] = block_diag(*(a["A"] for _, a in pairs))
    arguments["B"] = [E @ a["B"][0] for E, a in pairs]
    arguments["prestabilizer"] = [a["prestabilizer"][0] @ E.T for E, a in pairs]
    whole = Definition(parts[0].horizon, np.hstack([part.x for part in parts]), arguments)
    whole.references = {i: part.references[0] @ own[i].T for i, part in enumerate(parts)}
    for name in ("disturbance", "input_reference", "previous"):
        setattr(whole, name, np.hstack([getattr(part, name) for part in parts]))
    for kind in parts[0].rows:
        matrices, *bounds = zip(*(part.rows[kind] for part in parts), strict=True)
        blocks = [matrices]
        if kind == "mixed":
            halves = (np.hsplit(G, [E.shape[1]]) for G, E in zip(matrices, own, strict=True))
            blocks = list(zip(*halves, strict=True))
        whole.rows[kind] = np.hstack([block_diag(*b) for b in blocks]), *map(np.hstack, bounds)
    return whole


def test_plants_that_differ_get_the_plans_multipliers_and_costs_of_their_own(system, request):  # noqa: F811
    parts = [plant_with_everything(seed) for seed in range(6)]
    expected = [part.controller(softening=[1e3]).step(part.x) for part in parts]
    assert {(each.status, each.softened) for each in expected} == {("solved", 0)}
    request.getfixturevalue("stagewise")
    whole = side_by_side(parts)
    controller = whole.controller(as_sparse=request.node.callspec.id == "band")
    plan = pickle.loads(pickle.dumps(controller)).step(whole.x)
    assert plan.status == "solved"
    for name in ("inputs", "corrections", "states", "first_input", "costs"):
        joined = np.hstack([getattr(each, name) for each in expected])
        assert_allclose(getattr(plan, name), joined, rtol=1e-6, atol=1e-7)
    for kind, multipliers in plan.multipliers.items():
        assert multipliers.any()
        joined = np.hstack([each.multipliers[kind] for each in expected])
        assert_allclose(multipliers, joined, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("seed", [2, 5, 9])
def test_agents_who_follow_each_other_or_share_a_plant(stagewise, seed):
    definition = unstable_definition(seed, horizon=35)
    if seed % 4 == 1:
        for name in ("Q", "terminal", "R"):
            definition.arguments[name] = definition.arguments[name][:1] * 2
    assert_precise_under_tight_bounds(definition)


def test_a_state_beyond_saving_is_ill_conditioned_unless_it_has_bounds(stagewise):
    game = LQGame(A, [B], [EYE], [1], Bounds(EYE), Bounds([[1]], -1, 1))
    controller = GameController(game, 60)
    assert controller.step([30, 10]).status == "ill_conditioned"
    assert controller.step([0.3, 0.1]).first_input[0] == pytest.approx(-0.54978, abs=1e-5)
    controller.set_bounds(first_input_lower=2)
    assert controller.step([0.3, 0.1]).status == "infeasible"
    controller.set_bounds(-5, 5, first_input_lower=-np.inf)
    assert controller.step([3, 1]).status == "infeasible"


def test_agents_who_fight_over_an_unstable_plant_get_no_wrong_plan(stagewise):
    controller = GameController(LQGame(A, [B, B], [EYE, EYE], [1, 2]), 70)
    controller.set_reference(0, [1, 0])
    assert controller.step([0.3, 0.1]).status == "ill_conditioned"
    controller.set_reference(1, [1, 0])
    assert controller.step([0.3, 0.1]).check()
    with pytest.raises(IllPosedError, match=r"ill conditioned.*weigh differently"):
        GameController(LQGame(A, [B, B], [EYE, np.diag([2, 1])], [1, 2]), 70)


@pytest.mark.parametrize("seed", [0, 4, 22])
def test_softened_states_far_past_their_bounds_get_the_plan_of_least_cost(stagewise, seed):
    A, B = np.eye(3) + 0.5 * np.eye(3, k=1), 0.5 * np.eye(3)[:, 2:]
    x, horizon, weight = np.random.default_rng(seed).uniform(-4.9, 4.9, 3), 80, 1e5
    bounds = Bounds(np.eye(3), -5, 5), Bounds([[1]], -1, 1)
    game = LQGame(A, [B], [np.eye(3)], [1.0], *bounds, terminal=[np.eye(3)])
    plan = GameController(game, horizon, softening=[weight]).step(x)
    assert (plan.status, plan.softened) == ("solved", 1)

    states, inputs = [x], plan.inputs.ravel()
    for u in inputs:
        states.append(A @ states[-1] + B[:, 0] * u)
    assert_allclose(plan.states, states, atol=1e-6)
    costate, gradient = np.zeros(3), inputs.copy()
    for t in reversed(range(horizon)):
        after = states[t + 1]
        costate = costate @ A + after + weight * (after - np.clip(after, -5, 5))
        gradient[t] += costate @ B[:, 0]
    # A step down the gradient, cut off at the input bounds, leads nowhere.
    step = gradient / np.abs(gradient).max()
    assert_allclose(np.clip(inputs - step, -1, 1), inputs, atol=1e-6)
