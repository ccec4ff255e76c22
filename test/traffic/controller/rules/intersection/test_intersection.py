"""Paths, conflicts and behaviour at the intersection."""

import gc
import tracemalloc

import numpy as np
import pytest
import shapely
from campaigns import clearance
from closed_loop import Loop, without

from lqgame_mpc.traffic.controller.fleet import Fleet
from lqgame_mpc.traffic.controller.planning.formation import Tuning
from lqgame_mpc.traffic.controller.planning.games import Games
from lqgame_mpc.traffic.judge.monitor import Monitor
from lqgame_mpc.traffic.road.conflicts import conflicts_for, last_conflicting
from lqgame_mpc.traffic.road.junction import MANOEUVRES, Junction, paths_of
from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.simulation import make_world, simulate

JUNCTION = Junction(3.5, 8.0)
OUTWARDS = {"N": 1j, "E": 1, "S": -1j, "W": -1}


def crossing(manoeuvres, name="intersection", **values):
    values = {key.replace("__", "."): value for key, value in values.items()}
    return simulate(load_scenario(name, {"intersection.manoeuvres": manoeuvres, **values}))


@pytest.mark.parametrize("path", range(12), ids=MANOEUVRES)
def test_a_path_keeps_right_from_its_entry_to_its_exit(path):
    progress = np.arange(-30, 50, 0.01)
    points, headings = JUNCTION.pose(path, progress)
    entry, leave = (OUTWARDS[arm] for arm in MANOEUVRES[path])

    assert (headings[0], headings[-1]) == pytest.approx((-entry, leave))
    for end in (0, -1):
        assert (points[end] / headings[end]).imag == pytest.approx(-1.75)
    assert np.diff(points) / 0.01 == pytest.approx(headings[1:], abs=2e-3)
    beside = points + 0.7j * headings
    assert JUNCTION.project(np.full(len(points), path), beside) == pytest.approx(progress, abs=1e-9)


def swept(path, room):
    points, headings = JUNCTION.pose(path, np.arange(-12, 30, 0.25)[:, None])
    side = 0.9 + room
    corners = points + headings * np.array(
        [2.25 + side * 1j, -2.25 + side * 1j, -2.25 - side * 1j, 2.25 - side * 1j]
    )
    return shapely.union_all(shapely.polygons(np.stack([corners.real, corners.imag], -1)))


def test_conflicts_are_the_overlaps_of_swept_footprints():
    areas = [swept(path, 0.3) for path in range(12)]
    overlaps = [[one.intersects(other) for other in areas] for one in areas]
    between = conflicts_for(load_scenario("intersection")).between
    assert between.tolist() == overlaps
    for first, second, conflict in [
        ("NS", "NE", True),
        ("NS", "ES", True),
        ("NS", "SN", False),
        ("NW", "SE", False),
    ]:
        assert between[MANOEUVRES.index(first), MANOEUVRES.index(second)] == conflict


def test_chi_alone_steers_two_vehicles_to_one_spot():
    manoeuvres = ["NS", "EW", "EW", "WE", "NS"]
    assert last_conflicting(paths_of(manoeuvres)).tolist() == [-1, 0, 1, 0, 3]
    run = crossing(manoeuvres, "paper_intersection").run
    assert run.position[-1, 2] == pytest.approx(run.position[-1, 4], abs=0.01)

    outcome = crossing(manoeuvres)
    assert clearance(outcome.run) > 0.5
    assert outcome.summary["crossed"] == 5


@pytest.mark.parametrize(
    "manoeuvres", [["NS", "EW", "SN", "WE"], ["NE", "ES", "SW", "WN"], ["NS", "ES", "WS"]]
)
def test_vehicles_side_by_side_sort_themselves_out(manoeuvres):
    outcome = crossing(manoeuvres, initial__gaps=-4.5)
    assert np.ptp(outcome.run.position[0]) == 0
    assert clearance(outcome.run) > 0.5
    assert outcome.summary["violations"] == []
    assert outcome.summary["crossed"] == len(manoeuvres)
    assert np.nanmin(outcome.run.command) > -4


@pytest.mark.parametrize("manoeuvres", [["NS", "SN"], ["NW", "EN", "SE", "WS"]])
def test_vehicles_that_do_not_conflict_cross_together(manoeuvres):
    run = crossing(manoeuvres, initial__gaps=-4.5).run
    assert np.ptp(run.position, axis=1).max() < 1e-6


def test_turns_are_slower():
    run = crossing(["NE", "SN"], initial__gaps=100).run
    inside = (abs(run.x) < 8) & (abs(run.y) < 8)
    assert 4.5 < run.speed[inside[:, 0], 0].max() <= 5
    assert run.speed[inside[:, 1], 1].min() > 10.9


def test_long_vehicles_get_more_room():
    outcome = crossing(
        ["NW", "WN", "ES", "SE", "WE"], vehicles__length=[12, 4.5, 12, 9, 12], initial__gaps=5
    )
    assert clearance(outcome.run) > 0.3
    assert outcome.summary["crossed"] == 5
    assert outcome.summary["violations"] == []


def test_continuous_traffic_reuses_names_over_a_bad_network():
    values = {"intersection.flow": 1500, "vehicles.count": 12, "duration": 150}
    network = {"plant.message_loss": 0.2, "plant.message_delay": 0.15, "plant.position_noise": 0.1}
    outcome = simulate(load_scenario("intersection", {**values, **network}))
    run = outcome.run
    assert outcome.summary["violations"] == []
    assert clearance(run) > 0.3
    assert outcome.summary["crossed"] > 36
    assert set(run.vehicle[-500].tolist()) & set(run.vehicle[-1].tolist()) <= {-1}


def test_a_vehicle_whose_exit_went_unseen_does_not_block_its_name_or_lane():
    loop = Loop("intersection", {"intersection.flow": 900, "vehicles.count": 2, "period": 0.2})

    def blind_after_junction(samples):
        return [
            s
            for s in samples
            if s.stamp > 60 or loop.world.snapshot().position[int(s.vehicle[-1])] < 41
        ]

    loop.run(120, blind_after_junction)
    before = loop.world.figures()["crossed"]
    loop.run(40)
    assert loop.world.figures()["crossed"] >= before + 3
    assert loop.violations == []


def test_a_vehicle_waits_until_it_announces_its_manoeuvre():
    loop = Loop(
        "intersection",
        {"intersection.manoeuvres": ["NE", "NS", "WE"], "intersection.continuous": True},
    )
    truth = loop.run(
        20,
        lambda samples: [
            s._replace(manoeuvre="") if s.vehicle == "vehicle_0" else s for s in samples
        ],
    )
    assert truth.speed[0] == 0
    assert -10 < truth.position[0] < -2.25
    assert ("manoeuvre", "vehicle_0") in loop.notices
    assert truth.vehicle.tolist()[:3] == [0, 1, -1]  # its lane waits, and the other arm has gone
    loop.run(40)
    assert loop.world.finished
    assert loop.violations == []


def test_a_listed_vehicle_heard_late_keeps_its_place_in_its_lane():
    loop = Loop("intersection", {"intersection.manoeuvres": ["NS", "NW", "EW", "SE"]})
    loop.run(3, without("vehicle_0"))
    loop.run(40)
    assert loop.world.finished
    assert loop.violations == []


def test_memory_stays_flat_in_continuous_traffic():
    loop = Loop(
        "intersection", {"intersection.flow": 1200, "intersection.approach": 40, "period": 0.2}
    )

    def held_after(seconds):
        for _ in range(round(seconds / 0.2)):
            loop.world.advance(loop.world.time + 0.2)
            loop.world.receive(loop.controller.tick(loop.world.time, loop.world.sense()).commands)
        gc.collect()
        ours = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.Filter(True, "*/lqgame_mpc/*")]
        )
        return sum(stat.size for stat in ours.statistics("filename"))

    tracemalloc.start()
    try:
        early, late = held_after(50), held_after(70)
    finally:
        tracemalloc.stop()
    assert late - early < 60_000


@pytest.mark.parametrize("start", [8.6, 8.8, 8.9])
def test_a_vehicle_that_stalls_just_after_being_handed_over_is_still_an_obstacle(start):
    outcome = crossing(["NS", "NS"], events__stall=[0, start, 100], duration=18)
    assert outcome.summary["violations"] == []
    assert outcome.run.speed[-1].tolist() == [0, 0]


def test_waiting_for_an_unheard_vehicle_is_done_before_the_junction():
    values = {"intersection.manoeuvres": ["NS", "EW"], "intersection.approach": 32}
    loop = Loop("intersection", values)
    truth = loop.run(10, without("vehicle_0"))
    assert truth.speed[1] == 0
    assert truth.position[1] < -2.25
    assert loop.violations == []


def test_a_tree_of_followers_is_played_as_chains():
    scenario = load_scenario("intersection")
    games = Games(Fleet(scenario), Tuning.of(scenario), None)
    tables = games.assign([0, 1, 2, 3, 4], np.array([-1, 0, 0, 1, 2]))
    assert [table.members.tolist() for table in tables] == [[0, 1, 3], [2, 4]]


def test_a_collision_between_two_slow_ticks_is_seen():
    values = {"intersection.manoeuvres": ["NS", "EW"], "initial.gaps": -4.5, "period": 1}
    scenario = load_scenario("intersection", {**values, "plant.command_timeout": 60})
    world, monitor = make_world(scenario), Monitor(scenario)
    for time in (5.5, 7):
        world.advance(time)
        truth = world.snapshot()
        assert np.hypot(np.ptp(truth.x), np.ptp(truth.y)) > 6
        monitor.observe(truth)
    assert monitor.summary()["collisions"] == 1


def test_vehicles_that_follow_each_other_round_a_ring_are_played_as_a_chain():
    scenario = load_scenario("intersection")
    games = Games(Fleet(scenario), Tuning.of(scenario), None)
    (ring,), (chain,) = (games.assign([0, 1, 2], np.array([first, 0, 1])) for first in (2, -1))
    assert ring.controller is chain.controller
