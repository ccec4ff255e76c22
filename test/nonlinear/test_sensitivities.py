"""Sensitivities against finite differences."""

import numpy as np
import pytest
from nonlinear.small_games import TANKS, TANKS_START, alone
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from steering_games.scenarios import HORIZON, SCENARIOS

from lqgame_mpc import NonlinearController, NonlinearGame, ProblemError


def assert_derivatives(sensitivity, plan_at, centre, step=1e-5):
    for k, change in enumerate(step * np.eye(len(centre))):
        above, below = plan_at(centre + change), plan_at(centre - change)
        for name in ("inputs", "states"):
            slope = (getattr(above, name) - getattr(below, name)) / (2 * step)
            assert_allclose(getattr(sensitivity, name)[..., k], slope, atol=1e-6, rtol=1e-5)


def test_derivatives_by_the_state_and_the_parameters_with_every_kind_of_row(backend):
    controller = NonlinearController(NonlinearGame(**TANKS), 6)
    plan = controller.step(TANKS_START)
    assert_derivatives(plan.sensitivity(), controller.step, TANKS_START)
    for name, value in TANKS["parameters"].items():

        def plan_at(changed, name=name):
            controller.set_parameters(**{**TANKS["parameters"], name: changed})
            return controller.step(TANKS_START)

        assert np.abs(plan.sensitivity(name).inputs).max() > 0.01
        assert_derivatives(plan.sensitivity(name), plan_at, np.atleast_1d(value))


def test_derivatives_where_cars_touch_their_clearance():
    scenario = SCENARIOS["lane_swap"]()
    controller = NonlinearController(NonlinearGame(**scenario.arguments()), HORIZON)
    x = scenario.start(np.random.default_rng(0))
    plan = controller.step(x)
    assert plan.multipliers["state_constraints"][:, :6].max() > 1
    assert_derivatives(plan.sensitivity(), controller.step, x)


def test_parameters_are_recovered_from_a_recorded_plan():
    controller = NonlinearController(NonlinearGame(**TANKS), 6)
    recorded = controller.step(TANKS_START).states

    def plan_at(levels):
        controller.set_parameters(levels=levels)
        return controller.step(TANKS_START)

    fit = least_squares(
        lambda levels: (plan_at(levels).states - recorded).ravel(),
        [1.0, 1.0],
        lambda levels: plan_at(levels).sensitivity("levels").states.reshape(-1, 2),
    )
    assert_allclose(fit.x, TANKS["parameters"]["levels"], atol=1e-5)


def test_only_a_solved_plan_and_a_known_parameter_have_one():
    with pytest.raises(ProblemError, match="this is infeasible"):
        NonlinearController(alone(lambda u: u, input_upper=1, state_lower=2), 1).step(
            [0]
        ).sensitivity()
    with pytest.raises(ProblemError, match="no parameter 'lake'; it has leak, levels"):
        NonlinearController(NonlinearGame(**TANKS), 2).step(TANKS_START).sensitivity("lake")
