"""Platoons of every size that release 0.1 took, and the message for a larger one."""

import numpy as np
import pytest

from lqgame_mpc.errors import ScenarioError
from lqgame_mpc.game import GameController, check_size
from lqgame_mpc.traffic.controller import Controller
from lqgame_mpc.traffic.controller.planning.formation import OUTSIDE, Shape, Tuning
from lqgame_mpc.traffic.controller.planning.games import LONGEST_CHAIN
from lqgame_mpc.traffic.controller.planning.road_game import build_road_game
from lqgame_mpc.traffic.scenario import load_scenario


def road_game(count):
    tuning = Tuning.of(load_scenario("platoon"))
    return build_road_game(Shape((OUTSIDE, *range(count - 1)), (0.8,) * count), tuning)


def test_the_largest_platoon_of_each_horizon_fits_the_dense_methods():
    """0.1 took 250 vehicles and 2,000 inputs, and any horizon at an intersection."""
    one, two = (road_game(count).stages for count in (1, 2))
    sizes = np.array([[each.inputs, each.states, each.rows] for each in (one, two)])
    for horizon in range(1, 201):
        count = max(min(250, 2000 // horizon), LONGEST_CHAIN)
        check_size(*(sizes[0] + (count - 1) * (sizes[1] - sizes[0])), horizon)
    with pytest.raises(ValueError, match="too large"):
        check_size(*(sizes[0] + 250 * (sizes[1] - sizes[0])), 1)


def test_the_papers_method_plans_for_250_vehicles_as_the_default_does():
    game, x = road_game(250), np.random.default_rng(0).normal(size=1004)
    plans = []
    for method in ("fast-newton", "cached-newton"):
        controller = GameController(game, 1, method)
        controller.set_bounds(input_lower=-0.3, input_upper=0.3)
        plans.append(controller.step(x))
        assert plans[-1].status == "solved"
        assert plans[-1].active
    assert plans[0].inputs == pytest.approx(plans[1].inputs, abs=1e-6)


@pytest.mark.parametrize(
    "count, horizon, method", [(201, 10, "fast-newton"), (400, 200, "cached-newton")]
)
def test_a_platoon_that_is_too_large_is_told_so(count, horizon, method):
    values = {"vehicles.count": count, "horizon": horizon, "solver.method": method}
    with pytest.raises(ScenarioError, match=r"^vehicles.count and horizon are too large") as caught:
        Controller(load_scenario("platoon", values))
    assert "weights" not in str(caught.value)
