"""What is said at start-up against what is then held."""

import numpy as np
import pytest
from closed_loop import Loop

from lqgame_mpc.traffic.controller.time_gap import time_gap
from lqgame_mpc.traffic.scenario import load_scenario


@pytest.mark.parametrize(
    ("values", "parameter"),
    [
        ({}, "spacing.headway"),
        ({"safety.reaction": 0.6}, "safety.reaction"),
        ({"plant.lag": 0.9}, "compensation.lag"),
        ({"limits.accel_min": [-6, -3]}, "limits.accel_min"),
        ({"safety.braking": 3.5}, "safety.braking"),
        ({"safety.braking_jerk": 4}, "safety.braking_jerk"),
        ({"compensation.outage": 1}, "compensation.outage"),
        ({"safety.speed_latency": 0.6}, "safety.speed_latency"),
        ({"safety.speed_scale_error": 0.1}, "safety.speed_scale_error"),
        ({"compensation.message_loss": 0.1, "spacing.headway": 0.3}, "compensation.message_loss"),
    ],
)
def test_the_stated_time_gap_is_the_one_held(values, parameter):
    loop = Loop(values={**values, "vehicles.count": 2, "initial.speeds": 25})
    stated = time_gap(loop.scenario)
    assert (stated.parameter, stated.as_asked) == (parameter, not values)
    assert parameter in str(stated)
    assert (loop.run(5).gap[1] - 4) / 25 == pytest.approx(stated.held, abs=0.005)
    assert np.abs(loop.column("command")).max() < 0.05


def test_nothing_is_stated_where_nobody_follows():
    assert time_gap(load_scenario("platoon", {"vehicles.count": 1})) is None
    assert time_gap(load_scenario("platoon", {"reference_speed": 0})) is None
