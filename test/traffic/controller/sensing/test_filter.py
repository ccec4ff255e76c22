"""The filtered states against the simulator's truth."""

import numpy as np
import pytest
from closed_loop import Loop

NOISE = {"plant.position_noise": 0.1, "plant.speed_noise": 0.05}


def estimates(loop, seconds, field, **options):
    rows = []
    for _ in range(round(seconds / loop.scenario["period"])):
        loop.run(loop.scenario["period"], **options)
        rows.append(getattr(loop.controller.estimate, field).copy())
    return np.array(rows)


def test_the_speed_is_that_at_the_end_of_the_dead_time_and_better_than_measured():
    loop = Loop(values={**NOISE, "plant.dead_time": 0.2, "plant.lag": 0.3, "vehicles.count": 2})
    error = estimates(loop, 15, "speed")[10:-2] - loop.column("speed")[12:]
    assert error.std() < 0.5 * 0.05 / np.sqrt(3)


@pytest.mark.parametrize("period", [0.02, 0.1, 0.5])
def test_an_outside_leaders_hard_braking_is_seen_at_once(period):
    values = {"leader.profile": [0, 30, 2, 30, 7, 0], "period": period, "spacing.headway": 2}
    seen = estimates(Loop(values={**values, **NOISE, "vehicles.count": 2}), 5, "acceleration")[:, 0]
    assert abs(seen[: round(2 / period)]).max() < 0.4
    assert seen[round((2.3 + 2 * period) / period) :] == pytest.approx(-6, abs=1.0)


@pytest.mark.parametrize("noise", [{}, NOISE], ids=["exact", "noisy"])
def test_a_climb_with_drag_leaves_no_steady_error(noise):
    values = {"plant.grade": 0.06, "plant.drag": 4e-4, "vehicles.count": 3, "initial.speeds": 25}
    loop = Loop(values={**values, **noise, "spacing.headway": 1.2})
    found = estimates(loop, 25, "disturbance")[-50:]
    assert found.mean(axis=0) == pytest.approx(-9.81 * 0.06 - 4e-4 * 25**2, abs=0.02)
    assert loop.column("speed")[-50:] == pytest.approx(25, abs=0.1)
    assert loop.column("gap")[-50:, 1:] == pytest.approx(34, abs=0.15)


def test_nothing_winds_up_at_rest_or_in_a_stall():
    resting = Loop(values={**NOISE, "leader.profile": [0, 0], "vehicles.count": 2})
    assert abs(estimates(resting, 10, "disturbance")).max() < 0.01

    stalled = Loop(values={"events.stall": [1, 2, 8], "vehicles.count": 2, "initial.speeds": 25})
    assert abs(estimates(stalled, 16, "disturbance")[30:, 1]).max() < 0.3
