"""Two events at once in a platoon, on cars with dead time, lag and noise that are all declared."""

import math

import numpy as np
import pytest
from closed_loop import Loop, without
from vehicles import Car, drive, script

from lqgame_mpc.traffic.scenario import load_scenario

DECLARED = {
    "compensation.dead_time": 0.1,
    "compensation.lag": 0.2,
    "safety.position_error": 0.05,
    "safety.speed_error": 0.05,
}
ACTUATOR = {"dead_time": 0.1, "throttle_lag": 0.2, "brake_lag": 0.2}
SATURATING = {"gate": lambda speed: (4.2, np.inf)}


def platoon(count, outside=1, **values):
    observed = [f"vehicle_{i}" for i in range(outside)]
    values = {"vehicles.count": count, "vehicles.observed": observed, **DECLARED, **values}
    return load_scenario("platoon", values)


def ours(position, speed, **flaws):
    return Car(position, speed, **{**ACTUATOR, **flaws})


def outside(position, speed, *changes):
    return Car(position, speed, driver=script((0, 0), *changes))


def noisy(*faults):
    """Return sensors with the declared noise, and then those faults."""
    random = np.random.default_rng(0)

    def sense(sample):
        x, speed = random.uniform(-0.03, 0.03, 2)
        sample = sample._replace(x=sample.x + x, speed=sample.speed + speed)
        for fault in faults:
            sample = sample and fault(sample)
        return sample

    return sense


def during(name, start, end, change):
    return lambda s: change(s) if s.vehicle == name and start - 1e-6 <= s.stamp < end else s


def frozen(name, start=0, end=np.inf, **fields):
    """Pose and twist stay as they were, under fresh stamps."""
    first = []

    def change(sample):
        first.append(first[0] if first else sample._replace(**fields))
        return first[0]._replace(stamp=sample.stamp)

    return during(name, start, end, change)


def at(*times, do):
    """Return a hook that does something to the controller just before those ticks."""
    return lambda controller, now: any(abs(now - t) < 1e-6 for t in times) and do(controller)


def change_nothing(controller):
    timeout = 3 - controller.scenario["tf.timeout"]
    controller.reconfigure(controller.scenario.replace({"tf.timeout": timeout}))


def operator_reset(controller):
    controller.reset_capabilities()


def commands(results):
    return np.array([[c.acceleration for c in result.commands] for result in results])


def kinds(result):
    return {notice.kind for notice in result.notices}


@pytest.mark.parametrize("circuit", [False, True], ids=["road", "circuit"])
@pytest.mark.parametrize("speed", [10, 25])
def test_it_stops_for_a_standing_car_that_the_one_ahead_drives_round(speed, circuit):
    radius = 400 * circuit
    ring = 400j * (1 - np.exp(1j * np.linspace(0, 2 * np.pi, 400, endpoint=False)))
    road = {"road.waypoints": np.column_stack([ring.real, ring.imag]).ravel(), "road.closed": True}
    cars = [outside(12 * speed, 0), outside(0, speed), ours(-8.5 - speed, speed)]
    aside = during("vehicle_1", 9, 99, lambda s: s._replace(y=s.y + min(2 * (s.stamp - 9), 3.5)))
    scenario = platoon(3, 2, **(road if circuit else {}))
    run = drive(scenario, cars, 30, noisy(aside), radius=radius)
    assert (run.position[:, 0] - run.position[:, 2] - 4.5).min() >= 2
    assert run.speed[-1, 2] == 0
    assert run.results[-1].commands[0].reason == "holding"
    assert run.named() == {}


@pytest.mark.parametrize("flaws", [{}, {"speed_loop": 0.2, "brake_lag": 0}], ids=["accel", "speed"])
@pytest.mark.parametrize("gap", [6, 14, 60])
def test_frozen_odometry_behind_a_standing_car(gap, flaws):
    scenario = platoon(2, **{"compensation.speed_commanded": bool(flaws)})
    cars = [outside(gap + 4.5, 0), ours(0, 0, **flaws)]
    run = drive(scenario, cars, 150, noisy(frozen("vehicle_1", end=120)))
    assert run.gap.min() >= 2
    assert run.position[1190, 1] <= 10
    assert {result.state for result in run.results[40:1200]} == {"degraded"}
    assert "lqgame_mpc/reset" in run.results[1190].notices[0].text
    assert run.results[-1].state == "driving"
    assert run.gap[-1] < 4.6


def test_a_parameter_that_decides_nothing_leaves_the_attempts_to_start_as_they_are():
    plain, changed = (
        drive(
            platoon(2),
            [outside(18.5, 0), ours(0, 0)],
            30,
            noisy(frozen("vehicle_1")),
            before_tick=at(*times, do=change_nothing),
        )
        for times in ((), range(30))
    )
    assert commands(changed.results) == pytest.approx(commands(plain.results), abs=1e-9)
    assert changed.gap.min() >= 2


def test_an_operators_reset_starts_a_stranded_car_but_does_not_trust_a_dead_sensor():
    cars = [outside(500, 0), ours(0, 0, driver=script((0, -6), (150, None)))]
    run = drive(platoon(2), cars, 200, noisy(), before_tick=at(190, do=operator_reset))
    assert run.speed[:1900].max() == 0
    assert "stays braked" in run.results[1890].notices[0].text
    assert "reset" in kinds(run.results[1900])
    assert run.speed[-1, 1] > 15

    resets = at(*range(5, 60, 5), do=operator_reset)
    cars = [outside(18.5, 0), ours(0, 0)]
    run = drive(platoon(2), cars, 60, noisy(frozen("vehicle_1")), before_tick=resets)
    assert run.gap.min() >= 2


@pytest.mark.parametrize("fields", [{}, {"speed": 0.0}], ids=["twist too", "twist zero"])
@pytest.mark.parametrize("speed", [0.2, 1, 3, 12, 30])
def test_odometry_that_freezes_on_the_move(speed, fields):
    cars = [outside(9 + 1.2 * speed, speed, (3, -6), (40, 1), (50, 0)), ours(0, speed)]
    run = drive(platoon(2), cars, 60, noisy(frozen("vehicle_1", 3, 30, **fields)))
    assert run.gap.min() >= 2
    assert run.speed[-1, 1] > 8
    assert run.results[-1].state == "driving"


def pose_noise(start):
    random = np.random.default_rng(1)
    return during(
        "vehicle_1", start, start + 3, lambda s: s._replace(x=s.x + random.uniform(-0.5, 0.5))
    )


@pytest.mark.parametrize("later", ["slow-down", "noise", "change under noise", "silence"])
@pytest.mark.parametrize("first_braking", [5, 6])
def test_weak_brakes_stay_assumed(first_braking, later):
    changes = [(5, -first_braking), (7, 1), (7 + 2 * first_braking, 0)]
    changes += [(40, -2.7), (44, 1), (54.8, 0)] * (later == "slow-down")
    cars = [outside(33, 25, *changes, (90, -6)), ours(0, 25, **SATURATING)]
    faults = [pose_noise(40)] * ("noise" in later)
    faults += [during("vehicle_1", 40, 41, lambda s: None)] * (later == "silence")
    hook = at(*[42] * ("change" in later), do=change_nothing)
    run = drive(platoon(2), cars, 100, noisy(*faults), before_tick=hook)
    assert run.named()["weak_brakes", "vehicle_1"] < 8
    assert "weak_brakes" in kinds(run.results[899])
    assert run.gap[400:].min() >= 2


@pytest.mark.parametrize("cure", ["a hard braking", "reset"])
def test_weak_brakes_end_when_they_are_disproved_or_reset(cure):
    cars = [outside(33, 25, (5, -6), (7, 1), (19, 0)), ours(0, 25, **SATURATING)]

    def mend(controller, now):
        if now > 30:
            cars[1].gate = None
        if cure == "reset" and abs(now - 50) < 1e-6:
            controller.reset_capabilities()
        if cure != "reset" and abs(now - 50) < 1e-6:
            controller.reconfigure(controller.scenario.replace({"safety.stop_deceleration": 6}))

    leader_lost = during("vehicle_0", 50, 99 * (cure != "reset"), lambda s: None)
    run = drive(platoon(2), cars, 60, noisy(leader_lost), before_tick=mend)
    assert "weak_brakes" in kinds(run.results[499])
    assert "weak_brakes" not in kinds(run.results[-1])


def test_weak_brakes_outlast_a_jump_back_in_time():
    cars, controllers = [outside(33, 25, (5, -6), (7, 0)), ours(0, 25, **SATURATING)], set()
    drive(platoon(2), cars, 12, noisy(), before_tick=lambda each, _: controllers.add(each))
    (controller,) = controllers
    assert "reset" in kinds(controller.tick(0, []))
    assert controller.assumed.sure_brake[1] <= 4.2


def test_a_parameter_change_does_not_restart_the_fallback():
    plain, changed = Loop(), Loop()
    for loop in (plain, changed):
        loop.run(1)
    plain.run(3, out_of_time=True)
    for _ in range(10):
        changed.run(0.3, out_of_time=True)
        change_nothing(changed.controller)
    assert np.array_equal(commands(changed.results), commands(plain.results))


def test_a_parameter_change_while_the_tail_of_a_circuit_is_silent():
    ring = 300 * np.exp(1j * np.linspace(0, 2 * np.pi, 300, endpoint=False))
    road = {"road.waypoints": np.column_stack([ring.real, ring.imag]).ravel(), "road.closed": True}
    plain, changed = Loop(values=road), Loop(values=road)
    for loop in (plain, changed):
        loop.run(2)
        loop.run(2, without("vehicle_4"))
    change_nothing(changed.controller)
    for loop in (plain, changed):
        loop.run(3, without("vehicle_4"))
    assert commands(changed.results) == pytest.approx(commands(plain.results), abs=1e-9)
    assert commands(changed.results)[:, 0].min() > -1


@pytest.mark.parametrize("slip", [0.5, 1.5, 3, 8])
@pytest.mark.parametrize("start", [0, 0.5, 1.5])
def test_wheelspin_at_launch(start, slip):
    spin = during("vehicle_0", start, start + 1, lambda s: s._replace(speed=s.speed + slip))
    run = drive(platoon(2, 0), [ours(8.5, 0), ours(0, 0)], 42, noisy(spin))
    assert run.gap.min() >= 2
    assert run.speed[-1] == pytest.approx(25, abs=0.3)
    assert run.results[-1].notices == []


@pytest.mark.parametrize("silence", [0, 0.4, 3])
def test_the_bounds_contain_an_outside_car_that_accelerates(silence):
    cars, seen = [outside(60, 5, (2, 2.5)), ours(0, 5)], []

    def look(controller, now):
        if state := controller.estimate:
            seen.append((state.most_progress[0], state.most_speed[0], state.most_accel[0]))

    lost = during("vehicle_0", 3, 3 + silence, lambda s: None)
    run = drive(platoon(2), cars, 8, noisy(lost), before_tick=look)
    progress, speed, acceleration = np.array(seen).T
    assert np.all(progress >= run.position[:-1, 0])
    assert np.all(speed >= run.speed[:-1, 0])
    assert np.all(acceleration >= 2.5)


def test_the_bounds_of_a_silent_car_stay_where_it_stopped():
    cars, seen = [ours(0, 25)], []
    lost = during("vehicle_0", 2, math.inf, lambda s: None)
    drive(platoon(1, 0), cars, 130, noisy(lost), before_tick=lambda c, _: seen.append(c.estimate))
    assert seen[-1].least_progress[0] <= cars[0].position <= seen[-1].most_progress[0]
    assert seen[-1].most_progress[0] == seen[200].most_progress[0] < cars[0].position + 10


def jitter(sample):
    return sample._replace(x=sample.x + 1e-3 * math.sin(99 * sample.stamp))


GLITCHES = {
    "step back": during("vehicle_1", 3, 99, lambda s: s._replace(x=s.x - 0.5)),
    "step forward": during("vehicle_1", 3, 99, lambda s: s._replace(x=s.x + 0.5)),
    "twist blip": during("vehicle_1", 3, 3.05, lambda s: s._replace(speed=0.2)),
    "doubtful": during("vehicle_1", 3, 5, lambda s: s._replace(deviation=2.0, speed=10.0)),
    "noise": pose_noise(2),
}


@pytest.mark.parametrize("glitch", GLITCHES)
def test_a_glitch_does_not_bring_frozen_odometry_to_life(glitch):
    sense = noisy(frozen("vehicle_1"), jitter, GLITCHES[glitch])
    assert drive(platoon(2), [outside(10.5, 0), ours(0, 0)], 25, sense).gap.min() >= 2


@pytest.mark.parametrize("onset", [0.5, 0.7, 0.9])
def test_odometry_that_freezes_during_a_launch_and_jitters(onset):
    sense = noisy(frozen("vehicle_1", onset), jitter)
    run = drive(platoon(2), [outside(18.5, 0), ours(0, 0)], 25, sense)
    assert run.gap.min() >= 2
    assert run.results[-1].state == "degraded"


@pytest.mark.parametrize("doubt", [{"deviation": 100.0}, {"speed": math.nan}], ids=str)
def test_a_doubtful_first_message_leaves_no_trace(doubt):
    first = during("vehicle_1", 0, 0.05, lambda s: s._replace(**doubt))
    run = drive(platoon(2), [outside(8.5, 0, (1, 1), (4, 0)), ours(0, 0)], 15, noisy(first))
    assert run.speed[-1] == pytest.approx(3, abs=0.2)


def test_a_coarse_pose_raises_no_alarm():
    scenario = platoon(2, **{"safety.position_error": 0.1})
    cars = [outside(11, 3, (3, -1), (12, 1), (15, 0)), ours(0, 3)]
    assert drive(scenario, cars, 20, noisy(lambda s: s._replace(x=round(s.x, 1)))).named() == {}


def test_a_crawl_below_the_error_of_the_speed_stays_steady():
    random = np.random.default_rng(0)

    def coarse(sample):
        x, speed = random.uniform(-0.25, 0.25, 2)
        return sample._replace(x=sample.x + x, speed=sample.speed + speed)

    scenario = platoon(2, **{"safety.position_error": 0.3, "safety.speed_error": 0.3})
    run = drive(scenario, [outside(9, 0.6), ours(0, 0.6)], 40, coarse)
    assert run.speed[:, 1].min() > 0.2
    assert run.named() == {}


def test_one_stop_during_a_launch_and_a_minute_without_ticks():
    loop = Loop(values={"initial.speeds": 0, "vehicles.count": 2, "plant.dead_time": 0.3})
    loop.run(0.3)
    loop.world.receive(loop.controller.stop(loop.world.time).commands)
    loop.results += [None] * 600
    assert loop.run(10).speed.min() > 15
