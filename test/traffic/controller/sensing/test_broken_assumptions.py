"""Assumptions that are broken without a word: each is named, answered, and let go again."""

import numpy as np
import pytest
from closed_loop import Loop
from vehicles import Car, drive, script

from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.signals import BROKEN_ASSUMPTIONS, Command

PAIR = {"vehicles.count": 2, "vehicles.observed": ["vehicle_0"]}


def platoon(**values):
    return load_scenario("platoon", {"vehicles.count": 3, "reference_speed": 20, **values})


def cruising(**flaws):
    return [Car(-24.5 * i, 20, **flaws) for i in range(3)]


def spoiling(name, start, end, change):
    return lambda s: change(s) if s.vehicle == name and start <= s.stamp < end else s


def text_of(run, kind):
    return next(n.text for result in run.results for n in result.notices if n.kind == kind)


@pytest.mark.parametrize("share", [0, 0.8, -1], ids=["north or zero", "37 degrees", "west"])
@pytest.mark.parametrize("speed", [15, 30])
def test_a_twist_in_the_map_frame_is_replaced_by_the_speed_of_the_pose(speed, share):
    values = {"vehicles.count": 2, "reference_speed": speed, "road.waypoints": [0, 0, 0, 1000]}
    cars = [Car(8.5 + 0.8 * speed, speed, driver=script((20, -6))), Car(0, speed)]
    run = drive(
        load_scenario("platoon", values),
        cars,
        30,
        lambda s: s._replace(speed=share * s.speed),
        heading=np.pi / 2,
    )
    assert run.gap.min() >= 2
    assert run.speed[195] == pytest.approx(speed, abs=0.3)
    named = run.named("speed_mismatch")
    assert len(named) == 2 and max(named.values()) < 0.7
    assert "twist.linear.x" in text_of(run, "speed_mismatch")
    assert run.results[100].state == "degraded"


def test_a_twist_that_drops_out_for_a_while():
    run = drive(
        platoon(), cruising(), 20, spoiling("vehicle_1", 3, 8, lambda s: s._replace(speed=0))
    )
    assert run.named("speed_mismatch") == {("speed_mismatch", "vehicle_1"): pytest.approx(3.1)}
    assert run.speed == pytest.approx(20, abs=0.3)
    assert ("resumed", "vehicle_1") in run.named()
    assert run.results[-1].state == "driving"


@pytest.mark.parametrize(
    "change",
    [
        lambda s: s._replace(x=35.5),
        lambda s: s._replace(x=35.5 + 0.01 * np.sin(99 * s.stamp)),
        lambda s: s._replace(x=35.5 + 0.05 * np.sin(99 * s.stamp)),
        lambda s: s._replace(speed=3.6 * s.speed),
    ],
    ids=["frozen pose", "with 1 cm of jitter", "with 5 cm", "km/h"],
)
def test_a_pose_that_stays_behind_its_speed_stops_the_vehicle(change):
    cars = cruising()
    cars[0].driver = script((3.5, -6))
    run = drive(platoon(), cars, 30, spoiling("vehicle_1", 3, 99, change))
    assert run.named("speed_mismatch")["speed_mismatch", "vehicle_1"] < 3.5
    assert run.gap.min() > 1
    assert run.speed[-1].max() < 0.5


def test_the_steps_of_a_localiser_are_no_alarm():
    run = drive(platoon(), cruising(), 20, lambda s: s._replace(x=s.x + 0.4 * (s.stamp // 2 % 2)))
    assert run.named("speed_mismatch", "position_noise", "disobeying", "jump") == {}


def test_noise_that_was_not_declared_is_measured_and_allowed_for():
    random, cars = np.random.default_rng(0), cruising()
    cars[0].driver = script((15, -6))
    run = drive(platoon(), cars, 25, lambda s: s._replace(x=s.x + random.uniform(-0.4, 0.4)))
    assert len(run.named("position_noise")) == 3
    assert "safety.position_error" in text_of(run, "position_noise")
    assert run.gap.min() >= 2


@pytest.mark.parametrize("values", [{}, {"road.follow_leader": True}], ids=["road", "trail"])
@pytest.mark.parametrize("places", [(0, 10, 20), (20, 0, 10), (10, 20, 0)], ids=str)
def test_parked_cars_in_the_wrong_order_stay_parked(places, values):
    run = drive(platoon(**values), [Car(place, 0) for place in places], 10)
    assert run.speed.max() == 0
    right = ", ".join(f"vehicle_{i}" for i in np.argsort(places)[::-1])
    assert right in text_of(run, "order")
    assert {command.reason for command in run.results[-1].commands} == {"wrong order"}


@pytest.mark.parametrize("flaws", [{}, {"speed_loop": 0.2}], ids=["acceleration", "speed"])
def test_a_driver_takes_over_and_hands_back(flaws):
    cars = cruising(**flaws)
    cars[0].driver = script((2, 1), (6, 0), (15, -4), (18, None))
    values = {"plant.speed_loop": flaws.get("speed_loop", 0)}
    run = drive(platoon(**values), cars, 60)
    assert run.named("disobeying").keys() == {("disobeying", "vehicle_0")}
    assert run.named()["disobeying", "vehicle_0"] < 5.5
    assert run.results[140].commands[0].reason == "not obeying"
    assert run.speed[140] == pytest.approx(24, abs=0.2)
    assert run.gap.min() > 10
    assert run.speed[-1] == pytest.approx(20, abs=0.05)
    assert run.results[-1].state == "driving"


def test_a_stalled_car_is_named():
    cars = cruising()
    cars[1].driver = script((2, -3), (20, None))
    run = drive(platoon(), cars, 60)
    assert run.named().keys() == {("held_back", "vehicle_1"), ("resumed", "vehicle_1")}
    assert run.named()["held_back", "vehicle_1"] < 2.6
    assert "does not move" in run.results[190].notices[0].text
    assert run.results[-1].notices == []


def test_weak_brakes_are_found_in_one_stop_and_allowed_for_in_the_next():
    leader = Car(44.5, 30, driver=script((0, 0), (5, -3.5), (10, 2), (18.75, 0), (45, -6)))
    run = drive(load_scenario("platoon", PAIR), [leader, Car(0, 30, brakes=0.75)], 56)
    assert run.named()["weak_brakes", "vehicle_1"] < 10
    assert "safety.braking" in text_of(run, "weak_brakes")
    assert run.gap.min() >= 2


def test_a_descent_that_was_not_declared():
    cars = cruising(grade=-0.08)
    cars[0].driver = script((0, 0), (20, -6))
    run = drive(platoon(), cars, 32)
    assert run.named()["acceleration", "vehicle_1"] < 2
    assert "safety.accel_error" in text_of(run, "acceleration")
    assert run.gap.min() >= 2


def test_an_outside_vehicle_that_brakes_harder_than_its_limit():
    leader = Car(32.5, 30, driver=script((0, 0), (2, -9), (3, 2), (7.5, 0), (25, -9)))
    run = drive(load_scenario("platoon", PAIR), [leader, Car(0, 30)], 35)
    assert run.named()["braking_limit", "vehicle_0"] < 2.3
    assert run.gap.min() >= 2


def test_a_start_that_is_too_close_is_named():
    cars = [Car(20, 10, driver=script((0, 0))), Car(0, 20)]
    run = drive(load_scenario("platoon", PAIR), cars, 5)
    assert run.named(*BROKEN_ASSUMPTIONS) == {("too_close", "vehicle_1"): 0}
    assert run.results[0].commands[0] == ("vehicle_1", -6, pytest.approx(19.4), "stopping bound")


def test_a_vehicle_that_backs_up_is_named():
    leader = Car(20, 0, grade=0.1)
    leader.receive(0, Command("vehicle_0", 0.0, 0.0))
    run = drive(load_scenario("platoon", PAIR), [leader, Car(0, 0)], 1.5)
    assert run.named()["reversing", "vehicle_0"] < 0.6


@pytest.mark.parametrize(("deviation", "refused"), [(0.3, False), (20, True), (np.nan, True)])
def test_a_pose_that_states_a_large_deviation_is_not_trusted(deviation, refused):
    doubtful = spoiling("vehicle_2", 1, 99, lambda s: s._replace(deviation=deviation))
    run = drive(platoon(), cruising(), 12, doubtful)
    assert (("covariance", "vehicle_2") in run.named()) == refused
    assert run.speed[-1, 2] == pytest.approx(0 if refused else 20, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_parked_cars_start_through_noise_that_was_not_declared(seed):
    random = np.random.default_rng(seed)

    def noisy(sample):
        x, speed = random.uniform(-0.1, 0.1, 2)
        return sample._replace(x=sample.x + x, speed=sample.speed + speed)

    run = drive(platoon(), [Car(-8.5 * i, 0) for i in range(3)], 8, noisy)
    assert run.speed[-1].min() > 5
    assert "speed_mismatch" not in {notice.kind for notice in run.results[-1].notices}


def test_a_stop_on_a_descent_is_not_put_down_to_the_brakes():
    cars = cruising(grade=-0.06)
    cars[0].driver = script((0, 0), (5, -2.5))
    run = drive(platoon(**{"vehicles.observed": ["vehicle_0"]}), cars, 28)
    assert {kind for kind, _ in run.named()} == {"acceleration"}


def test_a_lower_speed_limit_is_no_step_for_a_speed_loop():
    loop = Loop(values={"plant.speed_loop": 0.2, "initial.speeds": 25, "vehicles.count": 2})
    loop.run(1)
    loop.change({"limits.speed_max": 10, "reference_speed": 10})
    assert loop.run(15).speed == pytest.approx(10, abs=0.3)
    assert loop.column("acceleration").min() > -3
    assert loop.notices == set()


def test_a_car_that_was_last_heard_rolling_back_is_braked():
    def sense(sample):
        return None if sample.stamp > 0.25 else sample._replace(speed=-0.3)

    run = drive(platoon(**{"vehicles.count": 1}), [Car(0, 0)], 5, sense)
    assert max(result.commands[0].acceleration for result in run.results[10:]) < 0
    assert run.speed[-1] == 0


def test_dead_odometry_does_not_mean_lasting_throttle():
    dead = spoiling("vehicle_1", 0, 99, lambda s: s._replace(x=-8.5, speed=0))
    cars = [Car(0, 0, driver=script((0, 2), (3, -2))), Car(-8.5, 0)]
    run = drive(load_scenario("platoon", PAIR), cars, 40, dead)
    assert "dead odometry" in text_of(run, "held_back")
    assert run.speed[:, 1].max() < 4
    assert run.gap.min() >= 2


@pytest.mark.parametrize(("gain", "kind"), [(1.25, "disobeying"), (0.5, "weak_drive")])
def test_a_speed_loop_that_is_far_off_is_named_and_can_be_stopped(gain, kind):
    scenario = platoon(**{"vehicles.count": 2, "plant.speed_loop": 0.2})
    cars = [Car(8.5, 0, driver=script((0, 2), (10, 0), (22, -2))), Car(0, 0, speed_loop=0.2)]
    cars[1].speed_gain = gain
    run = drive(scenario.replace({"vehicles.observed": ["vehicle_0"]}), cars, 36)
    assert (kind, "vehicle_1") in run.named()
    assert run.speed.max() < 25
    assert run.gap.min() >= 2


def test_braking_beyond_the_limit_is_answered_from_the_first_message_that_shows_it():
    cars = [Car(27.43, 23.66, driver=script((0, 0), (2.87, -9.97))), Car(0, 23.66)]
    run = drive(load_scenario("platoon", PAIR), cars, 9)
    assert run.commands[30, 0] == -6
    assert run.gap.min() > 0
