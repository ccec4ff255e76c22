"""Roundabouts, where two vehicles may meet twice and each go first once."""

import numpy as np
import pytest
from closed_loop import Loop
from junction_campaign import generated, judge

from lqgame_mpc.traffic.controller import Controller
from lqgame_mpc.traffic.maps.generated import random_roundabout
from lqgame_mpc.traffic.road.conflicts import conflicts_for

# Four arms, 30 m from the centre, and U-turns.
RING = {**random_roundabout(3), "period": 0.2, "intersection.approach": 40}


def ring(manoeuvres, **values):
    values = {key.replace("__", "."): value for key, value in values.items()}
    listed = {"intersection.manoeuvres": manoeuvres, "intersection.continuous": True}
    side_by_side = {"vehicles.count": len(manoeuvres), "initial.gaps": -4.5}
    return Loop("intersection", {**RING, **listed, **side_by_side, **values})


def time_taken(loop, seconds=80):
    while not loop.world.finished and loop.world.time < seconds:
        loop.run(0.2)
    assert loop.world.finished
    assert loop.violations == []
    return loop.world.time


@pytest.mark.parametrize("manoeuvres", [["AD", "CB"], ["AC", "BD", "CA", "DB"], ["AA", "BB", "CC"]])
def test_vehicles_that_each_join_in_front_of_the_next_take_no_longer_than_alone(manoeuvres):
    alone = max(time_taken(ring([path], initial__gaps=[])) for path in manoeuvres)
    assert time_taken(ring(manoeuvres)) < alone + 1


def test_without_yields_they_go_in_the_order_of_the_list():
    eager = time_taken(ring(["AD", "CB"]))
    assert time_taken(ring(["AD", "CB"], intersection__max_yields=0)) > eager + 5


@pytest.mark.parametrize("max_yields", [0, 8])
def test_a_car_that_stalls_on_its_approach_holds_up_nobody_from_another_arm(max_yields):
    loop = ring(["AD", "CB"], events__stall=[0, 0.5, 45], intersection__max_yields=max_yields)
    assert loop.run(40).vehicle.tolist() == [0, -1]
    time_taken(loop, 90)


def test_ours_joins_in_front_of_an_outside_vehicle_that_waits_in_the_ring():
    # The other stops in the ring, short of ours' entry, and so in the way of ours' last quarter.
    loop = ring(["CC", "AD"], vehicles__observed=["vehicle_1"], events__stall=[0, 0.5, 25])
    loop.world._drivers.accelerations = lambda number, route, position, speed: np.clip(
        (np.sqrt(3 * np.maximum(60 - position, 0)).clip(max=7) - speed) / 0.2, -6, 2.5
    )
    truth = loop.run(70)
    assert truth.speed.tolist() == [0, 0]
    assert truth.position[0] > 100
    assert loop.violations == []


@pytest.mark.parametrize("start", range(0, 100, 20))
def test_ours_keeps_clear_of_an_outside_vehicle_that_looks_at_nobody(start):
    loop = ring(
        ["AD", "CB"], vehicles__observed=["vehicle_1"], initial__gaps=start, initial__speeds=7
    )
    loop.world._drivers.accelerations = lambda number, route, position, speed: 0 * speed
    time_taken(loop)


def test_a_restart_in_a_crowded_ring_locks_nothing():
    loop = Loop("intersection", {**generated(5, True), "intersection.flow": 3500, "period": 0.2})
    loop.run(40)
    for pause in np.random.default_rng(5).uniform(1, 7, 12):
        loop.controller = Controller(loop.scenario)
        loop.run(pause)
    crossed = loop.world.figures()["crossed"]
    loop.run(30)
    assert loop.world.figures()["crossed"] >= crossed + 8
    assert loop.violations == []


def test_new_sizes_may_join_the_two_zones_and_part_them_again():
    values = {**random_roundabout(6), "intersection.manoeuvres": ["AE", "DC"], "period": 0.2}
    loop, zones = Loop("intersection", {**values, "intersection.continuous": True}), []
    for length in (4.5, 20, 4.5):
        loop.change({"vehicles.length": length})
        zones.append(conflicts_for(loop.scenario).zones)
        loop.run(1)
    assert zones == [2, 1, 2]
    time_taken(loop)


def test_a_truck_that_is_never_on_the_road_changes_little():
    values = {**random_roundabout(6), "intersection.flow": 1500, "period": 0.2, "duration": 70}
    cars, with_truck = (
        judge({**values, "vehicles.count": 60, "vehicles.length": [4.5] * 59 + [last]})
        for last in (4.5, 18)
    )
    assert cars["entered"] < 60
    assert with_truck["mean_delay"] == pytest.approx(cars["mean_delay"], rel=0.05)


@pytest.mark.parametrize(("seed", "share"), [(1, 0), (6, 0.3)])
def test_cars_and_trucks_go_round_without_contact_or_deadlock(seed, share):
    traffic = {"intersection.flow": 1500, "intersection.outside_share": share}
    found = judge({**generated(seed, True), **traffic, "duration": 100, "period": 0.2})
    assert found["faults"] == []
    assert found["crossed"] >= 15
