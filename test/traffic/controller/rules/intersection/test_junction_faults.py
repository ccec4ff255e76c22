"""Vehicles that do not do at the junction what they were told, or what they said."""

import numpy as np
import pytest
from closed_loop import SLUGGISH, Loop, without

PLANTS = pytest.mark.parametrize("plant", [{}, SLUGGISH], ids=["ideal", "sluggish"])


def crossing(manoeuvres, gaps=-4.5, **values):
    values = {key.replace("__", "."): value for key, value in values.items()}
    listed = {"intersection.manoeuvres": manoeuvres, "intersection.continuous": True}
    return Loop("intersection", {**listed, "initial.gaps": gaps, **values})


def ignoring(loop, name, until=np.inf):
    """Have a vehicle keep its speed whatever it is told."""
    receive = loop.world.receive

    def deaf(commands):
        kept = loop.world.time < until
        receive(c._replace(acceleration=0.0) if c.vehicle == name and kept else c for c in commands)

    loop.world.receive = deaf


def announcing(loop, name, manoeuvre, until):
    """Have a vehicle announce ``manoeuvre`` up to the progress ``until``, then its true one."""

    def tamper(samples):
        early = loop.world.snapshot().position[loop.scenario.names.index(name)] < until
        return [
            s._replace(manoeuvre=manoeuvre) if s.vehicle == name and early else s for s in samples
        ]

    return tamper


def texts(loop, kind):
    return {(n.vehicle, n.text) for r in loop.results for n in r.notices if n.kind == kind}


def reasons(loop, name):
    return {c.reason for r in loop.results for c in r.commands if c.vehicle == name}


@PLANTS
@pytest.mark.parametrize(
    ("manoeuvres", "gap"),
    [(["NS", "EW"], -4.5), (["NS", "WE"], 3), (["NE", "SN"], 8)],
)
def test_the_others_give_way_to_a_car_that_ignores_its_commands(manoeuvres, gap, plant):
    loop = crossing(manoeuvres, gap, intersection__max_yields=0, **plant)
    ignoring(loop, "vehicle_1")
    loop.run(20)
    assert loop.violations == []
    assert ("disobeying", "vehicle_1") in loop.notices
    assert "giving way to vehicle_1" in reasons(loop, "vehicle_0")
    assert loop.world.finished


@pytest.mark.parametrize("until", [1.5, 4.5])
def test_a_car_that_obeys_again_is_taken_back(until):
    loop = crossing(["NS", "EW", "SN", "WE"], intersection__max_yields=0)
    ignoring(loop, "vehicle_1", until)
    loop.run(30)
    assert ("disobeying", "vehicle_1") in loop.notices
    assert loop.violations == []
    assert loop.world.finished


@pytest.mark.parametrize(("place", "plant"), [(-50, {}), (-20, SLUGGISH)])
def test_a_change_of_manoeuvre_is_accepted_while_the_vehicle_can_wait(place, plant):
    loop = crossing(["NE", "SN"], -2, reference_speed=6, **plant)
    loop.run(30, announcing(loop, "vehicle_0", "NS", place))
    assert loop.violations == []
    assert loop.notices == set()
    assert np.nanmin(loop.column("command")) > -3
    assert loop.world.finished


@pytest.mark.parametrize("gap", [-12, 3])
@pytest.mark.parametrize("place", [-7, -3])
def test_a_later_change_is_named_and_covered(place, gap):
    loop = crossing(["NE", "SN"], gap, reference_speed=4.8, intersection__approach=40)
    loop.run(25, announcing(loop, "vehicle_0", "NS", place))
    assert loop.violations == []
    ((name, text),) = texts(loop, "manoeuvre")
    assert name == "vehicle_0"
    assert "from NS to NE too late" in text
    assert loop.world.finished


@pytest.mark.parametrize("gap", [0, 6])
def test_a_vehicle_that_drives_another_path_than_it_announced_is_named_and_covered(gap):
    loop = crossing(["NE", "SN"], gap, reference_speed=4.8, intersection__approach=40)
    loop.run(25, announcing(loop, "vehicle_0", "NS", np.inf))
    assert loop.violations == []
    ((name, text),) = texts(loop, "manoeuvre")
    assert name == "vehicle_0"
    assert "drives NE, not NS" in text
    assert loop.world.finished


@pytest.mark.parametrize(("said", "fault"), [("EW", "does not fit"), ("LEFT", "is no path")])
def test_an_announcement_that_cannot_be_driven_is_named_and_the_vehicle_waits(said, fault):
    loop = crossing(["NS"], [])
    loop.run(1)
    truth = loop.run(14, announcing(loop, "vehicle_0", said, np.inf))
    assert truth.speed[0] == 0
    assert truth.position[0] < -2.25
    assert any(fault in text for _, text in texts(loop, "manoeuvre"))
    loop.run(12)
    assert loop.world.finished


def test_a_junction_that_is_not_where_it_was_declared_is_named():
    loop = crossing(["NS", "EW"])
    truth = loop.run(15, lambda samples: [s._replace(x=s.x + 3) for s in samples])
    assert {name for name, _ in texts(loop, "off_path")} >= {"vehicle_0"}
    assert truth.speed[0] == 0
    assert loop.violations == []


def test_steering_that_wanders_within_the_lane_raises_no_alarm():
    loop = crossing(["NE", "SN", "WS", "EW"])

    def wandering(samples):
        phase = 2 * loop.world.time
        beside = 0.35j * np.sin(phase) * np.exp(1j * np.array([s.yaw for s in samples]))
        return [
            s._replace(x=s.x + d.real, y=s.y + d.imag, yaw=s.yaw + 0.08 * np.cos(phase))
            for s, d in zip(samples, beside, strict=True)
        ]

    loop.run(25, wandering)
    assert loop.notices == set()
    assert loop.world.finished


@pytest.mark.parametrize(
    ("braking", "silent", "seconds"), [(-8, -8, 2), (-8, -8, 12), (-8, 0.5, 5), (-9.5, -20, 4)]
)
def test_a_car_that_brakes_at_the_exit_and_falls_silent_is_still_an_obstacle(
    braking, silent, seconds
):
    # It drives at 11 m/s from -24 m, and the exit is at 46 m.
    stall = [0, (70 + braking) / 11, 100]
    loop = crossing(["NS", "NS"], [], intersection__approach=40, events__stall=stall)
    while loop.run(0.1).position[0] < 46 + silent:
        pass
    loop.run(seconds, without("vehicle_0"))
    assert ("silent", "vehicle_0") in loop.notices
    assert loop.run(13).speed[:2].tolist() == [0, 0]
    assert loop.violations == []


def test_a_car_that_left_unheard_is_given_up_after_the_lost_time_with_a_notice():
    loop = crossing(["NS", "NS"], [], intersection__approach=40, intersection__lost_time=5)
    loop.run(5.8)
    loop.run(4.5, without("vehicle_0"))
    assert loop.truths[-1].position[1] < 46
    loop.run(15, without("vehicle_0"))
    assert ("lost", "vehicle_0") in loop.notices
    assert loop.world.finished
    assert loop.violations == []


def test_a_car_that_stalls_on_its_approach_holds_up_only_its_own_lane():
    loop = crossing(["NS", "NS", "EW", "WE"], [], events__stall=[0, 1, 30])
    assert loop.run(28).vehicle[:4].tolist() == [0, 1, -1, -1]
    loop.run(25)
    assert loop.world.finished
    assert loop.violations == []


def test_a_car_that_stalls_across_one_lane_does_not_hold_up_the_next():
    wide = {"intersection__lane_width": 7, "intersection__half_size": 12}
    loop = crossing(["NS", "EW", "WE"], 30, events__stall=[0, 5.2, 100], **wide)
    truth = loop.run(35)
    assert 1.75 < truth.y[0] < 7.5
    assert truth.vehicle[:3].tolist() == [0, 1, -1]
    assert loop.violations == []


@pytest.mark.parametrize("stall", [9, 11, 12.5, 14])
@pytest.mark.parametrize("manoeuvres", [["SHORT", "LONG"], ["LONG", "SHORT"]])
def test_paths_of_one_lane_may_part_and_join_again_after_different_lengths(manoeuvres, stall):
    x = np.linspace(0, 60, 31)
    detour = "; ".join(f"{a:.2f} {24 * np.sin(np.pi * a / 60) ** 2:.2f}" for a in x)
    paths = ["SHORT = -80 0; 90 0; 160 -30", f"LONG = -80 0; {detour}; 90 0; 160 30"]
    values = {"map__paths": paths, "vehicles__count": 2, "period": 0.2}
    loop = crossing(manoeuvres, [], events__stall=[0, stall, 18], **values)
    loop.run(55)
    assert loop.violations == []
    assert loop.world.finished


def test_cars_whose_odometry_is_always_late_are_let_go_at_the_exit():
    loop, delayed = crossing(["NS", "NS"], 30, intersection__approach=40), [[], [], []]

    def late(samples):
        delayed.append(samples)
        return delayed.pop(0)

    loop.run(14, late)
    assert loop.world.finished
    assert loop.controller.ages(loop.world.time) == {}
