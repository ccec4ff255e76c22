"""Vehicles that we do not command, driven here by a script that looks at nobody."""

import numpy as np
import pytest
from campaigns import clearance
from closed_loop import Loop

from lqgame_mpc.errors import ScenarioError
from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.simulation import simulate


def beside(ours, outside, gap, speed=lambda time: 11.0):
    """Vehicle 1 announces nothing and drives at ``speed``, with road cars' limits."""
    values = {"intersection.manoeuvres": [ours, outside], "intersection.continuous": True}
    values |= {"vehicles.count": 2, "vehicles.observed": ["vehicle_1"], "initial.gaps": gap}
    values["period"] = 0.2
    loop = Loop("intersection", {**values, "initial.speeds": [11, speed(0)]})
    loop.world._drivers.accelerations = lambda number, route, position, speeds: np.clip(
        (speed(loop.world.time) - speeds) / 0.2, -6, 2.5
    )
    return loop


@pytest.mark.parametrize("gap", [-4.5, 12])
@pytest.mark.parametrize(("ours", "outside"), [("NS", "EW"), ("NS", "SW"), ("NE", "WE")])
def test_ours_keeps_clear_of_one_that_never_slows(ours, outside, gap):
    loop = beside(ours, outside, gap)
    loop.run(20)
    assert loop.violations == []
    assert loop.notices == set()
    assert loop.world.finished
    assert {c.vehicle for result in loop.results for c in result.commands} == {"vehicle_0"}


def test_one_that_announces_nothing_may_turn_but_one_that_announces_is_believed():
    slowest = {}
    for said in ("", "SN"):
        loop = beside("NS", "SN", -4.5)
        loop.run(12, lambda seen, m=said: [s._replace(manoeuvre=s.manoeuvre or m) for s in seen])
        slowest[said] = np.nanmin(loop.column("speed")[:, 0])
    assert slowest[""] < 8
    assert slowest["SN"] > 10.9


def test_ours_goes_first_through_a_gap_that_is_long_enough():
    loop = beside("NS", "EW", 70)
    loop.run(9)
    assert np.nanmin(loop.column("speed")[:, 0]) > 10.9


def test_ours_goes_on_when_the_other_plainly_waits():
    loop = beside("NS", "EW", -4.5, lambda time: np.clip(11 - 3 * (time - 3.0), 0, 11))
    truth = loop.run(22)
    assert -8 < truth.position[1] < -4
    assert truth.vehicle[0] == -1
    assert loop.violations == []


@pytest.mark.parametrize("start", [8.5, 9.5, 14])
def test_ours_gives_way_again_if_the_other_pulls_out_while_it_can_still_stop(start):
    loop = beside(
        "NS", "EW", -4.5, lambda t: 11 if t > start else np.clip(11 - 3 * (t - 3.0), 0, 11)
    )
    loop.run(25)
    assert loop.violations == []
    assert loop.world.finished


def test_one_that_stands_in_the_way_is_not_taken_to_wait():
    loop = beside("NS", "EW", -4.5, lambda time: np.clip(11 - 3 * (time - 4.5), 0, 11))
    truth = loop.run(25)
    assert truth.speed.tolist() == [0, 0]
    assert truth.position[0] < 0 < truth.position[1]


def test_the_simulator_sends_a_share_of_outside_vehicles():
    share = 0.4
    values = {"intersection.flow": 1200, "intersection.outside_share": share, "period": 0.2}
    outcome = simulate(load_scenario("intersection", {**values, "duration": 150}))
    summary = outcome.summary
    assert summary["violations"] == []
    assert clearance(outcome.run) > 0.3
    assert summary["crossed"] > 25
    assert summary["outside_crossed"] / summary["crossed"] == pytest.approx(share, rel=0.5)


def test_a_share_without_a_flow_is_refused():
    with pytest.raises(ScenarioError, match=r"outside_share needs intersection\.flow"):
        load_scenario("intersection", {"intersection.outside_share": 0.3})


def stopping_at(place):
    """A driver of vehicle 1 who pulls up there and stays."""
    return lambda number, route, position, speed: np.clip(
        (np.sqrt(4 * np.maximum(place - position, 0)).clip(max=11) - speed) / 0.2, -6, 2.5
    )


@pytest.mark.parametrize("place", [6, 8, 10, 12])
def test_the_junction_is_kept_clear_behind_one_that_stands_in_it(place):
    loop = beside("WE", "SN", -4.5)
    loop.world._plant.position[0] -= 60
    loop.world._drivers.accelerations = stopping_at(place)
    truth = loop.run(36)
    waits = truth.vehicle[0] == 0
    assert waits == (place < 10)
    assert not waits or truth.position[0] < -2.25
    assert (("held", "vehicle_0") in loop.notices) == waits
    assert loop.violations == []
