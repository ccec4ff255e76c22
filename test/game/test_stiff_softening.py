"""Softening weights up to 1e12, against the penalised game solved in 150-digit arithmetic."""

from decimal import localcontext

import numpy as np
import pytest
from game.definition import Definition
from game.precise import _eliminate, _linearise, exact
from game.test_large_games import chain
from numpy.testing import assert_allclose
from scipy import sparse

from lqgame_mpc import Bounds, GameController, LQGame
from lqgame_mpc.game import engines

HORIZON, RATE = 10, 0.3


def platoon(count):
    rates = Bounds(sparse.eye(count), -RATE, RATE)
    return chain(count).replace(rate_constraints=rates)


def precise_plan(game, x, weights, multipliers):
    """Inputs and multipliers with the same active rows, checked to be the equilibrium's."""
    arguments = {"A": game.A, "B": game.B, "Q": game.Q, "R": game.R, "terminal": game.Q}
    kinds = {kind: rows for kind, rows in game.constraints.items() if rows.rows}
    rows = {kind: (b.matrix, b.lower, b.upper) for kind, b in kinds.items()}
    found = np.hstack([multipliers[kind] for kind in kinds])
    lower, upper = (np.hstack([rows[kind][side] for kind in kinds]) for side in (1, 2))
    # A trace of compliance in the hard rows keeps the system regular if they depend on each other.
    compliance = np.full(found.shape, 1e-40)
    compliance[:, : kinds["state"].rows] = 1 / weights
    active = found != 0
    with localcontext() as context:
        context.prec = 150
        gradient, values = _linearise(Definition(HORIZON, x, arguments, rows))
        values = np.concatenate(list(values.values()), axis=1)
        D, gaps = values[active][:, :-1], values[active][:, -1:]
        gaps = gaps - exact(np.where(found > 0, upper, lower)[active])[:, None]
        give = exact(np.diag(-compliance[active]))
        answer = _eliminate(np.block([[gradient[:, :-1], D.T, gradient[:, -1:]], [D, give, gaps]]))
        inputs, forces = np.split(answer, [len(gradient)])
        values = (values @ np.append(inputs, 1)).astype(float)
    assert (forces.astype(float) * found[active] > 0).all()
    assert (np.maximum(lower - values, values - upper)[~active] < 1e-9).all()
    expected = np.zeros(found.shape)
    expected[active] = forces.astype(float)
    return inputs.astype(float).reshape(HORIZON, -1), expected[:, : kinds["state"].rows]


@pytest.mark.parametrize("weights", [1e4, 1e8, 1e10, 1e12, [1e4, 1e12, 1e8]])
def test_a_stiff_penalty_gives_the_exact_plan(monkeypatch, weights):
    game, x, weights = platoon(3), 3 * np.random.default_rng(2).normal(size=6), np.array(weights)
    expected = None
    for backend, method in (("", "structured"), ("numpy", "structured"), ("", "cached")):
        monkeypatch.setenv("LQGAME_MPC_BACKEND", backend)
        plan = GameController(game, HORIZON, f"{method}-newton", softening=[weights]).step(x)
        assert (plan.status, plan.softened) == ("solved", 1)
        expected = expected or precise_plan(game, x, weights, plan.multipliers)
        assert_allclose(plan.inputs, expected[0], atol=1e-7)
        assert_allclose(plan.multipliers["state"], expected[1], rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize("weight, backend", [(1e8, ""), (1e12, ""), (1e10, "numpy")])
def test_a_long_platoon_pays_its_weight_for_each_violation(monkeypatch, weight, backend):
    monkeypatch.setenv("LQGAME_MPC_BACKEND", backend)
    game, x = platoon(250), 10 * np.random.default_rng(3).normal(size=500)
    plan = GameController(game, HORIZON, softening=[weight]).step(x)
    assert (plan.status, plan.softened) == ("solved", 1)
    assert np.abs(np.diff(plan.inputs, axis=0, prepend=0)).max() < RATE + 1e-8
    violations = np.minimum(plan.states[1:] @ game.state_constraints.matrix.T + 1, 0)
    assert_allclose(plan.multipliers["state"] / weight, violations, atol=1e-7)


def test_a_large_weight_on_triple_integrators_gives_the_dense_plan(monkeypatch):
    own = list(np.eye(2)[:, :, None])
    A, B = (
        np.kron(np.eye(2), np.eye(3) + np.eye(3, k=1)),
        [np.kron(e, np.eye(3, 1, -2)) for e in own],
    )
    Q = [np.kron(e @ e.T, np.eye(3)) for e in own]
    bounds = Bounds(np.eye(6), -5, 5), Bounds(np.eye(2), -1, 1)
    game = LQGame(A, B, Q, [2.1] * 2, *bounds, terminal=Q)
    x = np.array([-3.5, 2.4, -3.5, 4.0, -2.7, 3.5])
    expected = GameController(game, 30, softening=[1e8]).step(x)
    monkeypatch.setattr(engines, "fits_densely", lambda *_: False)
    plan = GameController(game, 30, softening=[1e8]).step(x)
    assert (plan.status, plan.softened) == (expected.status, 1) == ("solved", 1)
    assert_allclose(plan.inputs, expected.inputs, atol=1e-6)
