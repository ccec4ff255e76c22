"""Loops, two-way streets, turning lanes and bends at the ends of lanes carry traffic."""

import re

import numpy as np
import pytest
from map_files import crossroads, lanelet, read, roundabout, scenario_of, start_of, write_lanelets

from lqgame_mpc.errors import ScenarioError
from lqgame_mpc.traffic.controller.rules.intersection.free_run import free_run_for
from lqgame_mpc.traffic.maps.lanes import Lane
from lqgame_mpc.traffic.maps.paths import paths_along
from lqgame_mpc.traffic.maps.selection import Route
from lqgame_mpc.traffic.maps.waypoints import Waypoints, parse_paths
from lqgame_mpc.traffic.road.junction import junction_of
from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.scenario.map_checks import map_notes
from lqgame_mpc.traffic.simulation import simulate

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TEE = (1, -1, -1j)


def assert_clean(scenario, duration=30, crossed=3):
    outcome = simulate(scenario.replace({"duration": duration, "vehicles.count": 12}))
    assert outcome.summary["violations"] == []
    assert outcome.run.events == []
    assert outcome.summary["crossed"] >= crossed


def listed(*paths, flow=1500):
    return load_scenario("intersection", {"map.paths": paths, "intersection.flow": flow})


def test_a_road_that_leads_back_is_shared_out_between_exit_and_entry(tmp_path):
    # The southern exit turns east, and comes back as the eastern entry, whose lanelet is 1 m long.
    lanelets = crossroads(TEE)
    lanelets[0] = lanelet(11 + 1.75j, -1, 10 + 1.75j)
    lanelets[3] = lanelet(10 - 1.75j, 1, 30 - 1.75j)
    lanelets[2] = lanelet(5 - 17j, 1j, 1.75 - 10j, 1j)
    lanelets[5] = lanelet(-1.75 - 10j, -1j, 13.25 - 30j, 1)
    lanelets += [
        lanelet(13.25 - 30j, 1, 90 - 30j),
        lanelet(90 - 30j, 1, 90 + 1.75j, -1),
        lanelet(90 + 1.75j, -1, 11 + 1.75j),
    ]
    scenario = scenario_of(write_lanelets(tmp_path / "m.osm", lanelets))
    paths = parse_paths(scenario["map.paths"])
    starts, ends = (np.array([path.points[k] for path in paths]) for k in (0, -1))
    start, end = starts[starts.real.argmax()], ends[ends.real.argmax()]
    assert min(start.real, end.real) > 90
    assert abs(start - end) == pytest.approx(19, abs=1)  # the chord of 20 m of the bend
    assert_clean(scenario.replace({"intersection.exit": 200, "intersection.approach": 200}), 45)


@pytest.mark.parametrize("end", [30, 33])
def test_no_arrival_appears_where_a_listed_exit_lane_ends(end):
    scenario = listed(f"LOOP = -40 0; 20 0; 20 45; 0 45; 0 {end}", "DOWN = 0 30; 0 -30")
    assert_clean(scenario.replace({"intersection.exit": 100}), duration=40, crossed=2)


def test_a_listed_path_with_no_room_behind_another_s_end_is_refused():
    scenario = listed("LOOP = -40 0; 20 0; 20 45; 0 45; 0 20", "DOWN = 0 15; 0 -30")
    with pytest.raises(ScenarioError, match=r"DOWN has no approach of its own: .* LOOP"):
        simulate(scenario.replace({"intersection.exit": 100, "vehicles.length": 10}))


def test_a_two_way_street_is_driven_one_way_and_the_rest_is_named(tmp_path):
    east_west = crossroads((1, -1))
    street = [
        lanelet(-60j, 1j, -10j, one_way="no"),
        lanelet(-10j, 1j, 10 - 1.75j, 1),
        lanelet(-10j, 1j, -10 + 1.75j, -1),
        lanelet(-10 - 1.75j, 1, -10j, -1j),
    ]
    scenario = scenario_of(write_lanelets(tmp_path / "m.osm", east_west + street))
    assert [path.name for path in parse_paths(scenario["map.paths"])] == ["EW", "SE", "SW", "WE"]
    (note,) = map_notes(scenario)
    assert "WS is left out: the lane at [0, -60] is driven both ways" in note
    assert_clean(scenario)


def test_a_turning_lane_that_begins_on_another_is_reached_from_that_one(tmp_path):
    # It tapers out of the western entry, is not linked to it, and crosses the lane from the north.
    lanelets = [*crossroads((1, -1)), lanelet(-1.75 + 60j, -1j, -1.75 - 60j)]
    lanelets += [lanelet(-7 - 3j, np.exp(-0.2j), 4 - 14j, -1j), lanelet(4 - 14j, -1j, 4 - 60j)]
    file = write_lanelets(tmp_path / "m.osm", lanelets)
    junction = read(file)
    turning = next(name for name in junction.names if name[0] == "W" and "S" in name)
    assert start_of(junction, turning) == pytest.approx(-60 - 1.75j, abs=0.01)
    assert_clean(scenario_of(file))


def test_lanes_that_part_where_the_map_begins_are_one_entry_lane(tmp_path):
    fork = [lanelet(-9j, heading, 60 * heading - 9j) for heading in np.exp([1.3j, 1.8j])]
    file = write_lanelets(tmp_path / "m.osm", [lanelet(-60 + 0j, 1, 60 + 0j), *fork])
    assert (len(read(file).names), read(file).entry.max() + 1) == (3, 2)
    assert_clean(scenario_of(file))


def test_a_junction_without_arms_has_all_its_paths_and_lets_nobody_appear_too_close(tmp_path):
    ways_through = crossroads()[8:]
    assert len(read(write_lanelets(tmp_path / "m.osm", ways_through)).names) == 12
    ring = [each for number, each in enumerate(roundabout(10)) if number % 6 not in (2, 5)]
    assert_clean(scenario_of(write_lanelets(tmp_path / "ring.osm", ring)), duration=45, crossed=2)


def test_lanes_cross_on_a_slope_if_they_are_level_where_they_meet(tmp_path):
    lanelets = [lanelet(-200 + 0j, 1, 20 + 0j), lanelet(-50j, 1j, 50j, height=12.0)]
    file = write_lanelets(tmp_path / "m.osm", lanelets)
    # The eastern end is raised to 13.2 m, which makes 12 m at the crossing.
    raised = r'(v="20.0"/><tag k="local_y" v="-?1.75"/><tag k="ele" v=")0.0'
    file.write_text(re.sub(raised, r"\g<1>13.2", file.read_text()))
    assert read(file).names == ("SN", "WE")


def test_slivers_and_spurs_of_an_editor_do_no_harm(tmp_path):
    slivers = [lanelet(2 - 0.1j, 1j, 2 + 0.1j), lanelet(-0.1 + 30j, 1, 0.1 + 30j)]
    lanelets = [*crossroads(TEE), *slivers]
    assert len(read(write_lanelets(tmp_path / "m.osm", lanelets)).names) == 6
    spur = Lane("spur", np.array([0, 2, -3, -20, -50], dtype=complex), 3.5, 10.0)
    (path,) = paths_along([Route((), (spur,), (), None)], ["W"], 3.5)
    assert path.points.tolist() == [0, -50]


def test_a_lane_that_begins_across_another_is_left_out(tmp_path):
    lanelets = [*crossroads(TEE), lanelet(5 - 3j, 1j, 5 + 50j)]
    scenario = scenario_of(write_lanelets(tmp_path / "m.osm", lanelets))
    assert len(scenario["map.paths"]) == 6
    (note,) = map_notes(scenario)
    assert "left out: the lane that begins at [5, " in note


@pytest.mark.parametrize("beyond", [28, 36])
def test_a_car_that_brakes_for_a_bend_as_it_is_let_go_has_left(beyond):
    bent = f"BENT = -40 0; {beyond + 5} 0; {beyond + 9} 10"
    assert_clean(listed(bent, "ACROSS = 0 -30; 0 30", flow=900), duration=24, crossed=2)


@pytest.mark.parametrize("seed", range(4))
def test_the_wanted_speed_keeps_clear_of_the_limit_on_a_roughly_drawn_ring(seed):
    random = np.random.default_rng(seed)
    ring = np.exp(1j * np.linspace(-2.4, 2.4, 14)) * (9 + random.uniform(-0.6, 0.6, 14))
    points = np.array([ring[0] - 9 - 2j, *ring, ring[-1] - 9 + 2j])
    scenario = listed(Waypoints("RING", points, np.full(16, np.inf)).text(), "PAST = 12 -30; 12 30")
    junction, ring = junction_of(scenario.values), np.array(0)
    progress = np.arange(-junction.before[0], junction.length[0] + junction.after[0], 0.02)
    limit = junction.speed_limit(scenario.values, ring, progress)
    assert (free_run_for(scenario).speed(ring, progress) < 0.99 * limit).all()
    if not seed:
        assert_clean(scenario, crossed=2)


@pytest.mark.parametrize("at", [15.0, 15.1, 15.2])
def test_the_wanted_speed_keeps_the_limit_at_a_tiny_kink(at):
    scenario = listed(f"KINK = -200 0; {at} 0; {at + 0.05} 0.08; 200 0.08", "ACROSS = 0 -30; 0 30")
    progress, path = np.arange(10, 40, 0.002), np.array(0)
    limit = junction_of(scenario.values).speed_limit(scenario.values, path, progress)
    assert limit.min() < 6
    assert (free_run_for(scenario).speed(path, progress) < limit).all()


def test_too_many_waypoints_and_too_long_a_report_are_refused():
    with pytest.raises(ScenarioError, match=r"50,001 waypoints.* 50,000 in one path"):
        listed("A = " + "; ".join(f"{k / 10} 0" for k in range(50_001)))
    with pytest.raises(ScenarioError, match="Shorten duration to 50,000 s"):
        simulate(load_scenario("platoon", {"vehicles.count": 100, "duration": 100_000}))
