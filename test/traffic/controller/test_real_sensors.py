"""Cars with real sensors, engines and networks, on a plant that shares no code with ours."""

import numpy as np
import pytest
from vehicles import Car, drive, script

from lqgame_mpc.errors import ScenarioError
from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.simulation import simulate

DECLARED = {"compensation.dead_time": 0.1, "compensation.lag": 0.2}
ACTUATOR = {"dead_time": 0.1, "throttle_lag": 0.2, "brake_lag": 0.2}
#: A tyre error of 2% and hills of 5%, declared with constants alone.
CONSTANTS = {
    "safety.speed_error": 0.71,
    "safety.position_error": 0.3,
    "safety.resistance": 0.87,
    "safety.accel_error": 0.5,
    "safety.braking": 5.5,
}
JERK = 2.4 + 1e-6


def platoon(count, **values):
    values = {"vehicles.count": count, "vehicles.observed": ["vehicle_0"], **DECLARED, **values}
    return load_scenario("platoon", values)


def cars(count, speed, gap, *changes, **flaws):
    """An outside leader with those changes of its acceleration, and followers."""
    followers = [Car(-(gap + 4.5) * i, speed, **{**ACTUATOR, **flaws}) for i in range(1, count)]
    return [Car(0, speed, driver=script((0, 0), *changes)), *followers]


def odometry(position=0.0, speed=0.0, scales=(), late=0):
    """Return sensors with uniform noise, a share too much speed each, and a twist ticks late."""
    random, past = np.random.default_rng(1), {}

    def sense(sample):
        speeds = past.setdefault(sample.vehicle, [sample.speed] * late)
        speeds.append(sample.speed)
        scale = 1 + (scales[int(sample.vehicle[-1])] if scales else 0)
        x, twist = random.uniform(-1, 1, 2) * (position, speed)
        return sample._replace(x=sample.x + x, speed=speeds[-1 - late] * scale + twist)

    return sense


def jerks(run):
    return np.abs(np.diff(run.commands, axis=0)) / 0.1


@pytest.mark.parametrize("speed", [1.0, 0.4])
@pytest.mark.parametrize("noise", [(0, 0), (0.2, 0.1)])
def test_a_crawl_is_steady_whatever_errors_are_declared(speed, noise):
    run = drive(platoon(3, **CONSTANTS), cars(3, speed, 7), 50, odometry(*noise))
    assert run.speed[100:].min() > speed / 2
    assert jerks(run).max() < JERK and not run.named()


@pytest.mark.parametrize("grade", [0.0, 0.05])
def test_a_crawl_that_begins_from_rest_becomes_steady(grade):
    run = drive(platoon(3, **CONSTANTS), cars(3, 0, 5, (2, 0.4), (3, 0), grade=grade), 60)
    assert run.speed[350:].min() > 0.2
    assert set(run.reasons[1:][jerks(run) > JERK]) <= {"steep slope"} and not run.named()


def test_noise_as_large_as_declared_is_not_named_in_the_first_messages():
    run = drive(platoon(30, **{"safety.position_error": 0.3}), cars(30, 20, 25), 3, odometry(0.3))
    assert not run.named()


def test_the_speed_limit_holds_over_a_crest():
    values = {"vehicles.count": 1, "reference_speed": 10, "limits.speed_max": 10}
    values |= {"safety.resistance": 0.5, "safety.accel_error": 0.5, **DECLARED}
    car = Car(0, 9, **ACTUATOR, grade=0.05)

    def crest(controller, now):
        car.grade = 0.05 if now < 15 else -0.05

    run = drive(load_scenario("platoon", values), [car], 25, before_tick=crest)
    assert 9.5 < run.speed.max() <= 10


def bursts(longest):
    """Return sensors that lose about 2% of the messages, up to ``longest`` in a row."""
    random, left = np.random.default_rng(2), {}

    def sense(sample):
        count = left.get(sample.vehicle, -1) - 1
        if count < -1 and sample.stamp > 1 and random.random() < 0.01:
            count = random.integers(1, longest + 1)
        left[sample.vehicle] = count
        return None if count > 0 else sample

    return sense


@pytest.mark.parametrize("longest", [4, 10])
def test_a_declared_outage_is_driven_through(longest):
    scenario = platoon(6, **{"compensation.outage": longest / 10})
    run = drive(scenario, cars(6, 25, 25 + 2.5 * longest), 60, bursts(longest))
    assert run.commands[100:].min() > -0.2 and not run.named()


def test_an_outage_that_is_not_declared_gets_a_notice_that_names_the_key():
    run = drive(platoon(6), cars(6, 25, 25), 20, bursts(4))
    notices = [notice for result in run.results for notice in result.notices]
    assert notices and all("compensation.outage" in notice.text for notice in notices)
    assert {notice.kind for notice in notices} == {"outage"}


def test_a_timeout_must_outlast_the_outage():
    assert platoon(2, **{"compensation.outage": 1})["odometry.timeout"] == 1.5
    with pytest.raises(ScenarioError, match=r"odometry\.timeout .* compensation\.outage"):
        platoon(2, **{"compensation.outage": 1, "odometry.timeout": 0.5})


@pytest.mark.parametrize("late", [0, 2])
def test_a_declared_latency_of_the_twist_keeps_the_gap_without_a_notice(late):
    scenario = platoon(3, **{"safety.speed_latency": 0.2, "spacing.headway": 0.3})
    run = drive(scenario, cars(3, 25, 27, (15, -6)), 25, odometry(late=late))
    assert run.gap.min() >= 2 and not run.named()


def test_a_twist_as_wrong_as_declared_is_inside_the_bounds():
    values = {"safety.speed_latency": 0.3, "safety.speed_scale_error": 0.1, "spacing.headway": 0.3}
    fleet, inside = cars(3, 10, 25, (2, 2.5), (8, -6), (11, 2.5), (14, -6)), []
    truth = []

    def check(controller, now):
        if state := controller.estimate:
            inside.append((state.least_speed - 1e-6 <= truth) & (truth <= state.most_speed + 1e-6))
        truth[:] = [car.speed for car in fleet]

    sense = odometry(scales=(0.1, -0.1, -0.1), late=3)
    run = drive(platoon(3, **values), fleet, 22, sense, before_tick=check)
    assert np.all(inside) and run.gap.min() >= 2 and not run.named()


@pytest.mark.parametrize("scales", [(0.02, 0.02, 0.02), (-0.02, 0.02, -0.02)])
def test_real_odometry_needs_no_more_than_a_time_gap_of_1_2_s(scales):
    values = {
        "safety.speed_scale_error": 0.02,
        "safety.speed_latency": 0.1,
        "safety.position_error": 0.3,
        "reference_speed": 28,
    }
    run = drive(platoon(3, **values), cars(3, 28, 38), 60, odometry(0.3, 0, scales, late=1))
    assert (run.gap[-200:].mean(axis=0) - 4).max() / 28 <= 1.2
    assert run.commands[200:].min() > -0.5 and not run.named()


@pytest.mark.parametrize("most_drive", [0.0, 0.5])
@pytest.mark.parametrize("resistance", [0.0, 0.87])
def test_a_car_that_lacks_drive_is_named_and_brakes_in_time(most_drive, resistance):
    values = {**DECLARED, "vehicles.count": 1, "safety.resistance": resistance}
    driving = load_scenario("platoon", values)
    stopping = driving.replace({"reference_speed": 0})

    def stop(controller, now):
        if abs(now - 20) < 1e-6:
            controller.reconfigure(stopping)

    run = drive(driving, [Car(0, 10, **ACTUATOR, most_drive=most_drive)], 35, before_tick=stop)
    speed, distance = run.speed[200, 0], run.position[-1, 0] - run.position[200, 0]
    healthy = drive(stopping, [Car(0, speed, **ACTUATOR)], 15)
    # Some of that half second is for taking back the drive that it did have.
    assert distance < healthy.position[-1, 0] + 0.5 * speed
    assert run.named().keys() == {("weak_drive", "vehicle_0"), ("resumed", "vehicle_0")}


def test_a_steep_climb_that_nobody_declared_is_still_climbed():
    scenario = load_scenario("platoon", {**DECLARED, "vehicles.count": 1, "reference_speed": 15})
    run = drive(scenario, [Car(0, 5, **ACTUATOR, grade=0.15)], 40)
    assert np.abs(run.speed[-50:] - 15).max() < 0.1


@pytest.mark.parametrize("grade", [0.12, 0.2])
@pytest.mark.parametrize("pause", [3, 6])
def test_a_climb_that_looks_like_a_lack_of_drive_does_not_let_a_car_run_back(grade, pause):
    changes = (8, -1), (18, 0), (22, 1), (22 + pause, -2), (22 + 1.5 * pause, 0), (36, 0.3)
    run = drive(platoon(2), cars(2, 10, 14, *changes, grade=grade), 46)
    assert (np.maximum.accumulate(run.position) - run.position).max() < (0.3 if grade < 0.15 else 1)
    assert run.speed[-1, 1] > 1


def test_only_the_first_follower_needs_the_stopping_bound():
    values = {"plant.gain": 0.8, "plant.lag": 0.3, "plant.grade": -0.04, "duration": 45}
    run = simulate(
        load_scenario("platoon", {**values, "leader.profile": [0, 25, 20, 25, 24.2, 0]})
    ).run
    assert "stopping bound" not in run.reason[:, 2:]
    assert np.abs(np.diff(run.command[:, 2:], axis=0)).max() / 0.1 < JERK
    assert run.gap[-1, 2:].min() >= 3


@pytest.mark.parametrize("skew", [-0.4, 0.4])
def test_every_notice_about_a_skewed_clock_names_the_clock(skew):
    def skewed(sample):
        return sample._replace(stamp=sample.stamp + skew * (sample.vehicle == "vehicle_1"))

    changes = (5, -4), (8, 2), (14, -4), (17, 0)
    run = drive(platoon(2), cars(2, 25, 35, *changes), 22, skewed)
    notices = {n for result in run.results for n in result.notices}
    blamed = [notice.text for notice in notices if notice.kind not in ("resumed", "silent")]
    assert blamed and all("clock" in text for text in blamed)


@pytest.mark.parametrize("gain", [0.75, 0.8])
@pytest.mark.parametrize("start", [0.0, 10.0])
def test_a_speed_loop_that_runs_slow_leaves_no_steady_error(gain, start):
    values = {"compensation.speed_commanded": True, "compensation.lag": 0.3, "vehicles.count": 1}
    car = Car(0, start, speed_loop=0.3, speed_gain=gain)
    run = drive(load_scenario("platoon", {**values, "reference_speed": 15}), [car], 45)
    assert np.abs(run.speed[-50:] - 15).max() < 0.05
    assert run.results[-1].state == "driving"


@pytest.mark.parametrize("grade", [0.0, 0.03, 0.05, -0.05])
def test_stopping_holding_and_starting_keep_the_jerk_limit(grade):
    values = {**CONSTANTS, "safety.speed_error": 0.05, "safety.position_error": 0.05}
    changes = (10, -1), (15, 0), (25, 1), (30, 0), (35, -1), (40, 0)
    run = drive(
        platoon(4, **values), cars(4, 5, 10, *changes, grade=grade), 50, odometry(0.05, 0.05)
    )
    assert jerks(run).max() < JERK and not run.named()
    assert not run.speed[[240, -1], 1:].any() and (run.speed[340] > 4).all()
    assert (np.maximum.accumulate(run.position) - run.position).max() < 0.1


def test_on_a_steep_climb_the_jerk_limit_gives_way_to_not_rolling_back():
    changes = (10, -1), (15, 0), (25, 0.5), (30, 0)
    run = drive(platoon(2, **{"safety.resistance": 1.2}), cars(2, 5, 10, *changes, grade=0.12), 40)
    assert set(run.reasons[1:][jerks(run) > JERK]) == {"steep slope"}
    assert (np.maximum.accumulate(run.position) - run.position).max() < 0.1
    assert run.speed[-1, 1] > 2


def test_noise_on_the_last_of_the_speed_is_not_taken_for_a_slip():
    """After a slip a car is held with 3 m/s², and letting go of that delays its next start."""
    values = {"safety.speed_error": 0.05, "safety.position_error": 0.1}
    run = drive(platoon(30, **values), cars(30, 1, 4.8, (2, -0.5)), 45, odometry(0.1, 0.05))
    assert not run.speed[-1].any() and run.commands.min() > -1
