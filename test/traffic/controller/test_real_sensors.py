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


def parked_on_a_circuit(gap, lag, duration):
    """Drive eight cars that begin at rest, evenly spaced on a flat ring, with hills declared."""
    radius = 8 * (gap + 4.5) / (2 * np.pi)
    points = 1j * radius * (1 - np.exp(2j * np.pi * np.arange(200) / 200))
    values = {**CONSTANTS, "safety.speed_error": 0.2, "compensation.lag": lag, "road.closed": True}
    values["road.waypoints"] = np.column_stack([points.real, points.imag]).ravel()
    scenario = platoon(8, **values, **{"vehicles.observed": [], "reference_speed": 3})
    flaws = {**ACTUATOR, "throttle_lag": lag, "brake_lag": lag}
    fleet = [Car(-(gap + 4.5) * i, 0, **flaws) for i in range(8)]
    return drive(scenario, fleet, duration, radius=radius)


def test_a_circuit_that_is_too_full_for_any_start_says_so():
    run = parked_on_a_circuit(3, 0.4, 15)
    assert not run.speed.any() and run.results[-1].state == "degraded"
    assert "no room for a start" in run.results[-1].notices[0].text


@pytest.mark.parametrize(("gap", "lag"), [(5, 0.2), (6, 0.4)])
def test_a_dense_circuit_with_declared_hills_gets_going(gap, lag):
    run = parked_on_a_circuit(gap, lag, 60)
    assert (run.position[-1] - run.position[0]).min() > 15
    assert run.gap.min() >= 2 and not run.named()


@pytest.mark.parametrize(("limit", "grade", "excess"), [(3, 0.06, 0.6), (5, 0.1, 1), (2, 0.1, 0)])
def test_the_command_is_steady_at_a_speed_limit_on_a_climb(limit, grade, excess):
    values = {"vehicles.count": 1, "reference_speed": limit, "limits.speed_max": limit}
    values |= {"safety.resistance": 10 * grade, "safety.accel_error": excess, **DECLARED}
    run = drive(load_scenario("platoon", values), [Car(0, 0, **ACTUATOR, grade=grade)], 25)
    assert limit / 2 < run.speed[150:].min() and run.speed.max() <= limit
    assert np.ptp([result.commands[0].acceleration for result in run.results[150:]]) < 0.05


@pytest.mark.parametrize(("outage", "grade", "speed"), [(1, 0.12, 2), (2, 0.06, 10)])
def test_a_declared_outage_is_driven_through_on_a_climb(outage, grade, speed):
    def lossy(sample):
        return None if 22.05 < sample.stamp < 22.05 + outage else sample

    scenario = platoon(2, **{"compensation.outage": outage, "safety.resistance": 10 * grade})
    run = drive(scenario, cars(2, speed, 5 + speed * (1 + outage), grade=grade), 27, lossy)
    assert run.commands[200:].min() > 0 and not run.named()


@pytest.mark.parametrize(
    ("error", "speed", "late"), [(0.71, 0.4, 0), (0.2, 0.15, 0), (0.2, 0.3, 2)]
)
def test_a_crawl_is_steady_for_vehicles_that_take_a_speed(error, speed, late):
    values = {"compensation.speed_commanded": True, "compensation.lag": 0.3}
    values |= {"safety.speed_error": error, "safety.speed_latency": late / 10}
    fleet = cars(3, speed, 6, (40, -speed), speed_loop=0.3, throttle_lag=0, brake_lag=0)
    run = drive(platoon(3, **values), fleet, 55, odometry(speed=0.1, late=late))
    assert run.speed[200:400].min() > 0.8 * speed and run.speed[-1].max() < 1e-3
    assert run.gap.min() >= 2 and not run.named()


def test_one_twist_that_is_far_too_low_names_its_vehicle():
    def glitch(sample):
        wrong = sample.vehicle == "vehicle_0" and abs(sample.stamp - 5) < 0.01
        return sample._replace(speed=sample.speed - 1.3 * wrong)

    run = drive(platoon(2), cars(2, 25, 27), 10, glitch)
    assert run.named()["braking_limit", "vehicle_0"] == pytest.approx(5)
    assert run.results[-1].state == "driving"


@pytest.mark.parametrize("gap", [6, 7, 8, 9])
def test_dead_odometry_is_named_although_no_attempt_to_start_has_room_to_finish(gap):
    first = {}

    def frozen(sample):
        return first.setdefault(sample.vehicle, sample)._replace(stamp=sample.stamp)

    values = {**CONSTANTS, "safety.speed_error": 0.05, "safety.position_error": 0.1}
    run = drive(platoon(2, **values), cars(2, 0, gap), 40, frozen)
    assert run.gap.min() >= 2 and ("held_back", "vehicle_1") in run.named()
    assert {result.state for result in run.results[250:]} == {"degraded"}
