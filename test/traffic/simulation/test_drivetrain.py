"""The plant's flaws against their equations, and the protection's defaults against the plant."""

import numpy as np
import pytest

from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.scenario.consistency import uncovered
from lqgame_mpc.traffic.simulation import simulate
from lqgame_mpc.traffic.simulation.plant import Plant

SLOPE = 9.81 * np.sin(np.arctan(0.06))


def speed_after(flaws, start, acceleration, speed=np.nan):
    values = {f"plant.{key}": value for key, value in flaws.items()}
    plant = Plant(load_scenario("platoon", values), np.zeros(1), np.array([start]))
    plant.command(np.array([acceleration]), speeds=np.array([[speed], [-6], [2.5]]))
    plant.advance(2)
    return plant.speed[0]


@pytest.mark.parametrize(
    ("flaws", "start", "command", "expected"),
    [
        ({"gain": 0.8}, 20, -5, 12),
        ({"grade": 0.06}, 20, 0, 20 - 2 * SLOPE),
        ({"grade": 0.06}, 0, -0.5, -2 * (SLOPE - 0.5)),
        ({"grade": 0.06}, 0, -0.6, 0),
        ({"grade": -0.06}, 0, -0.5, 2 * (SLOPE - 0.5)),
        ({"drag": 1e-3}, 30, 0, 30 / 1.06),
        ({"power": 20}, 25, 2.5, (25**2 + 2 * 20 * 2) ** 0.5),
        # It shifts up at 24 m/s.
        ({"power": 1000}, 23, 1, 25 - 0.3),
        # Half of a hill, from one steepest place to the next, ends at the same height.
        ({"grade": 0.005, "hill_length": 80}, 20, 0, 20),
        ({"jerk": 4}, 20, -4, 20 - 2 - 4),
        ({"lag": 0.5, "throttle_lag": 0}, 20, 2, 24),
        ({"lag": 0.5, "throttle_lag": 0}, 20, -2, 16 + 1 - np.exp(-4)),
    ],
)
def test_an_acceleration(flaws, start, command, expected):
    assert speed_after(flaws, start, command) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("flaws", "start", "command", "expected"),
    [
        ({"speed_loop": 1}, 10, 11, 11 - np.exp(-2)),
        ({"speed_loop": 0.1, "gain": 1.03, "grade": 0.06}, 10, 10, 10.3),
        ({"speed_loop": 0.1}, 20, 0, 8),
        ({"speed_loop": 0.1, "dead_band": 0.5}, 0, 0.49, 0),
        ({"speed_loop": 0.1, "dead_band": 0.5}, 0, 0.51, 0.51),
    ],
)
def test_a_speed(flaws, start, command, expected):
    assert speed_after(flaws, start, 0.0, command) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("flaw", "claim"),
    [
        ({"plant.gain": 0.8}, {"safety.braking": 6}),
        ({"plant.jerk": 5}, {"safety.braking_jerk": 0}),
        ({"plant.grade": -0.05}, {"safety.accel_error": 0}),
        ({"plant.drag": 3e-4}, {"safety.resistance": 0}),
        ({"plant.speed_loop": 0.3}, {"compensation.lag": 0}),
    ],
)
def test_the_defaults_cover_a_flaw_and_a_claim_that_does_not_is_named(flaw, claim):
    assert uncovered(load_scenario("platoon", flaw)) == []
    (warning,) = uncovered(load_scenario("platoon", flaw | claim))
    assert next(iter(claim)) in warning


@pytest.mark.parametrize("name", ["robot_platoon", "model_car_platoon", "truck_platoon"])
def test_the_shipped_fleets_start_from_rest_and_settle(name):
    scenario = load_scenario(name, {"initial.speeds": 0, "vehicles.count": 3, "duration": 70})
    outcome, speed = simulate(scenario), scenario["reference_speed"]
    assert outcome.summary["violations"] == []
    assert outcome.run.events == []
    assert outcome.run.speed[-50:] == pytest.approx(speed, rel=0.05)
    wanted = scenario["spacing.standstill"] + scenario["spacing.headway"] * speed
    assert outcome.run.gap[-50:, 1:] == pytest.approx(wanted, rel=0.05)
