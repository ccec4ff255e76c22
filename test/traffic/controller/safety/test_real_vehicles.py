"""Vehicles that differ from the model, as declared, in a plant that is not the package's."""

from pathlib import Path

import numpy as np
import pytest
from vehicles import Car, autoware_gate, drive, script
from worst_case import closest

from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.signals import BROKEN_ASSUMPTIONS

CONFIG = Path(__file__).parents[4] / "config"
PAIR = {"vehicles.count": 2, "vehicles.observed": ["vehicle_0"]}
ROBOTS = {
    "vehicles.length": 0.14,
    "vehicles.width": 0.14,
    "spacing.standstill": 0.08,
    "spacing.headway": 1.0,
    "limits.gap_min": 0.03,
    "limits.accel_min": -0.5,
    "limits.accel_max": 0.3,
}


def pair(speed, gap, *changes, **flaws):
    return [Car(gap + 4.5, speed, driver=script((0, 0), *changes)), Car(0, speed, **flaws)]


@pytest.mark.parametrize("braking", [1.2, 2.0, 3.2])
def test_a_throttle_that_is_quicker_than_the_brakes(braking):
    scenario = load_scenario("platoon", {**PAIR, "compensation.lag": 0.6})
    feint = (2, -6), (2 + braking, 2.5), (2.6 + braking, -6)
    run = drive(scenario, pair(33, 36, *feint, brake_lag=0.6, dead_time=0.1), 14)
    assert run.gap.min() >= 2
    assert run.named() == {}


@pytest.mark.parametrize("speed", [10, 30])
def test_an_emergency_stop_behind_autowares_gate(speed):
    scenario = load_scenario(CONFIG / "autoware.yaml", PAIR)
    flaws = {"gate": autoware_gate, "dead_time": 0.1, "throttle_lag": 0.1, "brake_lag": 0.1}
    run = drive(scenario, pair(speed, 4 + 1.6 * speed, (20, -5), **flaws), 35)
    assert run.gap.min() >= 2
    assert run.speed[-1, 1] < 0.3
    assert run.named() == {}


@pytest.mark.parametrize("told", [6, 8])
def test_weak_brakes_that_are_declared(told):
    values = {**PAIR, "limits.accel_min": -told, "safety.braking": 0.8 * told}
    run = drive(load_scenario("platoon", values), pair(30, 40, (15, -told), brakes=0.8), 25)
    assert run.gap.min() >= 2
    assert run.named() == {}


@pytest.mark.parametrize("name", ["twist", "ackermann"])
@pytest.mark.parametrize(("braking", "loop"), [(3, 0.2), (6, 0.05), (6, 0.3)])
def test_a_speed_loop_behind_a_braking_leader(name, braking, loop):
    cars = pair(25, 24, (5, -braking), speed_loop=loop, unsigned=name == "ackermann")
    run = drive(load_scenario(CONFIG / f"{name}.yaml", PAIR), cars, 22)
    assert run.gap.min() >= 2
    assert run.speed[-1, 1] < 0.05
    assert run.named() == {}


@pytest.mark.parametrize(("name", "unsigned"), [("twist", 0), ("ackermann", 1)])
@pytest.mark.parametrize("gain", [0.97, 1.03, 1.1])
def test_a_speed_loop_with_the_wrong_gain_holds_its_gap(name, unsigned, gain):
    cars = pair(20, 21, speed_loop=0.2, speed_gain=gain, unsigned=unsigned)
    run = drive(load_scenario(CONFIG / f"{name}.yaml", PAIR), cars, 40)
    assert run.gap[-100:] == pytest.approx(20, abs=0.5)
    assert run.gap.min() > 15
    assert run.results[-1].state == "driving"
    assert abs(gain - 1) > 0.05 or run.named() == {}


def test_model_cars_start_through_a_dead_band_and_stop_again():
    flaws = {"speed_loop": 0.2, "dead_band": 0.5, "limits": (-3, 1.5)}
    scenario = load_scenario("model_car_platoon", {"vehicles.count": 3})
    run = drive(scenario, [Car(-i, 0, **flaws) for i in range(3)], 25)
    assert run.speed[-1] == pytest.approx(scenario["reference_speed"], abs=0.02)
    cars = [Car(-i, 0, **flaws) for i in range(3)]
    cars[0].driver = script((0, 0.5), (4, 0), (10, -3))
    run = drive(scenario.replace({"vehicles.observed": ["vehicle_0"]}), cars, 25)
    assert run.speed[95] == pytest.approx(2, abs=0.2)
    assert run.speed[-50:].max() < 1e-3
    assert run.gap.min() >= scenario["limits.gap_min"]
    assert run.named(*BROKEN_ASSUMPTIONS) == {}


@pytest.mark.parametrize("grade", [0.06, 0.12, -0.06])
def test_a_slope_with_drag_and_a_stop_on_it(grade):
    flaws = {"grade": grade, "drag": 4e-4, "throttle_lag": 0.1, "brake_lag": 0.1}
    values = {"vehicles.count": 3, "reference_speed": 20, "compensation.lag": 0.1}
    scenario = load_scenario("platoon", {**values, "safety.accel_error": max(-9.81 * grade, 0)})
    run = drive(scenario, [Car(-24.5 * i, 20, **flaws) for i in range(3)], 50)
    assert run.speed[-1] == pytest.approx(20, abs=0.1)
    assert run.gap[-1] == pytest.approx(20, abs=0.15)

    cars = [Car(-24.5 * i, 20, **flaws) for i in range(3)]
    cars[0].driver = script((0, 0), (15, -2), (50, 1), (60, 0))
    run = drive(scenario.replace({"vehicles.observed": ["vehicle_0"]}), cars, 80)
    assert (np.maximum.accumulate(run.position) - run.position).max() < 0.1
    assert np.ptp(run.position[400:500], axis=0).max() < 0.01
    assert run.speed[-1] == pytest.approx(10, abs=0.1)
    assert run.named() == {}


@pytest.mark.parametrize("grade", [0.06, -0.06])
def test_a_car_that_is_first_heard_of_parked_on_a_slope_stays(grade):
    run = drive(load_scenario("platoon", PAIR), pair(0, 4, grade=grade, brake_lag=0.1), 20)
    assert np.ptp(run.position[:, 1]) < 0.1


@pytest.mark.parametrize("speed", [0.04, 0.1])
def test_robots_follow_at_a_crawl(speed):
    scenario = load_scenario("platoon", {**ROBOTS, "vehicles.count": 3, "reference_speed": speed})
    run = drive(scenario, [Car(-0.22 * i, 0) for i in range(3)], 40)
    assert run.speed[-100:] == pytest.approx(speed, rel=0.02)
    assert run.gap[-100:] == pytest.approx(0.08 + speed, rel=0.02)
    assert run.named() == {}


@pytest.mark.parametrize("radius", [1.0, 1.8])
def test_robots_lap_on_their_leaders_trail(radius):
    values = {**ROBOTS, "reference_speed": 0.1, "road.follow_leader": True}
    cars = [Car(-0.25 * i, 0) for i in range(5)]
    run = drive(load_scenario("platoon", values), cars, 140 * radius, radius=radius)
    assert run.position[-1, -1] > 2 * np.pi * radius * 1.9
    assert run.speed[200:] == pytest.approx(0.1, rel=0.03)
    assert run.gap[200:] == pytest.approx(0.18, rel=0.03)
    assert run.named() == {}


@pytest.mark.parametrize("stall", [0, 70])
def test_a_leader_on_its_own_trail_stops_behind_a_stalled_follower(stall):
    values = {**ROBOTS, "reference_speed": 0.1, "road.follow_leader": True}
    cars = [Car(-0.25 * i, 0) for i in range(5)]
    cars[3].driver = script((stall, -0.5))
    run = drive(load_scenario("platoon", values), cars, stall + 75, radius=1.0)
    room = run.position[:, -1] + 2 * np.pi - run.position[:, 0] - 0.14
    assert 0.03 <= room.min() < 0.2
    assert run.gap.min() >= 0.03


@pytest.mark.parametrize("seed", [0, 4, 8, 9], ids=["lag", "weak brakes", "ramp", "speed loop"])
def test_a_search_for_the_worst_leader(seed):
    assert closest(seed, rounds=2, population=4) >= 1


def test_cars_with_tyres_make_an_emergency_stop():
    pytest.importorskip("vehiclemodels", reason="the extra `test` brings CommonRoad's models")
    from tyres import emergency_stop

    run = emergency_stop()
    assert run.gap.min() >= 2
    assert run.speed[-1].max() < 0.3
    assert run.named() == {}
