"""Junctions in generated maps, whose paths are known, and in real ones."""

import gzip
import sys

import numpy as np
import pytest
from map_files import (
    WIDTH,
    crossroads,
    lanelet,
    near_the_equator,
    read,
    roundabout,
    scenario_of,
    start_of,
    write_lanelets,
    write_network,
)

from lqgame_mpc.errors import ScenarioError
from lqgame_mpc.traffic.road.junction import MANOEUVRES, junction_of
from lqgame_mpc.traffic.scenario import scenario_from_yaml

TEE = {"C": 0j, "W": -100 + 0j, "E": 100 + 0j, "S": -30 - 90j}
TWO_WAY = {edge: 'speed="12"' for arm in "WES" for edge in (f"{arm}C", f"C{arm}")}


@pytest.mark.parametrize("side", [1, -1])
def test_an_autoware_map_is_read_in_its_local_frame(tmp_path, side):
    centre = 81_000 + 43_000j
    lanelets = crossroads(side=side, centre=centre, speed_limit=36)
    scenario = scenario_of(write_lanelets(tmp_path / "m.osm", lanelets), (81_020, 43_010))
    junction = junction_of(scenario.values)
    assert sorted(junction.names) == sorted(MANOEUVRES)
    assert junction.lane_width == pytest.approx(WIDTH, abs=0.02)
    assert start_of(junction, "WE") == pytest.approx(centre - 60 - 1.75j * side, abs=0.01)
    assert (junction.before <= 50.01).all()
    left = np.array(junction.names.index("WN"))
    assert junction.turn[left] == 1
    limits = junction.speed_limit(scenario.values, left, np.array([-30, junction.length[left] / 2]))
    np.testing.assert_allclose(limits, [10, np.sqrt(3 * (10 + 1.75 * side))], rtol=0.05)


def test_a_map_in_degrees_needs_its_origin(tmp_path):
    file = write_lanelets(tmp_path / "m.osm", crossroads(centre=300 + 200j), near_the_equator)
    with pytest.raises(ScenarioError, match=r"set map\.origin"):
        read(file, (300, 200))
    junction = read(file, (300, 200), origin=(0, 3))
    assert start_of(junction, "WE") == pytest.approx(240 + 198.25j, abs=0.02)


def test_only_lanes_that_cars_drive_on_this_level_count(tmp_path):
    others = [
        lanelet(-40 - 4j, 1, 40 - 4j, subtype="bicycle_lane"),
        lanelet(-30 - 30j, 1 + 1j, 30 + 30j, subtype="crosswalk"),
        lanelet(-30 + 30j, 1 - 1j, 30 - 30j, height=6.0),
    ]
    lanelets = crossroads((1, -1, -1j)) + others + crossroads(centre=120 + 0j)
    assert read(write_lanelets(tmp_path / "m.osm", lanelets)).names == (
        *("ES", "EW", "SE", "SW", "WE", "WS"),
    )


def test_lanelets_that_meet_at_doubled_points_are_linked(tmp_path):
    lanelets = crossroads((1, -1, -1j))
    lanelets[0] = lanelet(60 + 1.75j, -1, 10.1 + 1.75j)
    junction = read(write_lanelets(tmp_path / "m.osm", lanelets))
    assert start_of(junction, "EW") == pytest.approx(60 + 1.75j)


def test_a_roundabout_is_one_junction(tmp_path):
    junction = read(write_lanelets(tmp_path / "m.osm", roundabout()))
    assert len(junction.names) == 9
    assert (junction.entry.max(), junction.exit.max()) == (2, 2)
    assert junction.length.max() > 0.8 * 2 * np.pi * 25


@pytest.mark.parametrize("options", [(), ("--lefthand",), ("--no-internal-links",)])
def test_a_skewed_tee_of_sumo_s(tmp_path, options):
    file = write_network(tmp_path, TEE, TWO_WAY, *options)
    packed = tmp_path / "packed"
    packed.write_bytes(gzip.compress(file.read_bytes()))
    scenario = scenario_of(packed)
    junction = junction_of(scenario.values)
    assert junction.names == ("ES", "EW", "SE", "SW", "WE", "WS")
    assert scenario["map.paths"] == scenario_of(file)["map.paths"]
    assert start_of(junction, "WE") == pytest.approx(
        -100 + (1.6j if "--lefthand" in options else -1.6j)
    )
    assert junction.speed_limit(scenario.values, np.array(0), np.array(-50.0)) == 12


def test_a_ramp_joins_one_of_two_lanes_and_a_bus_lane_is_left_out(tmp_path):
    nodes = {"W": -200 + 0j, "C": 0j, "E": 200 + 0j, "R": -150 - 40j, "B": 100j}
    edges = {"WC": 'numLanes="2"', "CE": 'numLanes="2"', "RC": "", "BC": 'allow="bus"'}
    junction = read(write_network(tmp_path, nodes, edges))
    assert junction.entry.max() == 2
    assert all(name.startswith("W") for name in junction.names)
    assert len(junction.names) > junction.exit.max() + 1 == 2


BREAKS = {
    "cut short": (lambda text: text[: len(text) // 2], "is broken"),
    "empty": (lambda text: "", "is broken"),
    "another kind": (lambda text: "<routes/>", "<routes>"),
    "no lanes": (lambda text: "<osm/>", "no lane"),
    "a lost bound": (lambda text: text.replace('<way id="10003">', '<way id="9">'), "30003"),
    "a lost point": (lambda text: text.replace('<node id="5" ', '<node id="9999" '), "10001"),
    "no number": (lambda text: text.replace('v="60.0"', 'v="sixty"'), "sixty"),
    "not finite": (lambda text: text.replace('v="60.0"', 'v="nan"'), "local_x"),
    "no speed": (lambda text: text.replace('v="36"', 'v="fast"'), "speed_limit"),
}


@pytest.mark.parametrize(("damage", "cause"), BREAKS.values(), ids=BREAKS)
def test_a_broken_map_is_named_with_its_cause(tmp_path, damage, cause):
    file = write_lanelets(tmp_path / "m.osm", crossroads(speed_limit=36))
    file.write_text(damage(file.read_text()))
    with pytest.raises(ScenarioError, match=rf"map\.file .*m\.osm.*{cause}"):
        read(file)


def test_a_wrong_place_or_a_missing_library_is_named(tmp_path, monkeypatch):
    file = write_lanelets(tmp_path / "m.osm", crossroads(centre=500 + 0j))
    with pytest.raises(ScenarioError, match=r"no junction is within .* nearest is at \[(49|50)\d,"):
        read(file)
    with pytest.raises(ScenarioError, match=r"set map\.center .* x from 440 to 560"):
        read(file, ())
    with pytest.raises(ScenarioError, match="No such file"):
        read(tmp_path / "other.osm")
    with pytest.raises(ScenarioError, match="has no junction"):
        read(write_lanelets(tmp_path / "road.osm", [lanelet(0j, 1, 50 + 0j)]))
    monkeypatch.setitem(sys.modules, "lanelet2", None)
    with pytest.raises(ScenarioError, match=r"needs lanelet2.*\[maps\]"):
        read(file, (500, 0))


def test_saved_parameters_need_no_map_until_another_place_is_chosen(tmp_path):
    file = write_lanelets(tmp_path / "m.osm", crossroads() + crossroads((1, -1, 1j), centre=500j))
    scenario = scenario_of(file)
    saved = scenario_from_yaml(scenario.to_yaml())
    assert len(saved.replace({"map.center": [0, 500]})["map.paths"]) == 6
    with pytest.raises(ScenarioError, match="leave them out"):
        scenario_from_yaml(scenario.to_yaml().replace("center: [0.0, 0.0]", "center: [0, 500]"))
    file.unlink()
    changed = scenario_from_yaml(scenario.to_yaml()).thawed().replace({"spacing.headway": 1})
    assert junction_of(changed.values) is junction_of(scenario.values)


@pytest.mark.parametrize(
    ("file", "centre", "origin", "paths", "entries"),
    [
        ("two_lane.net.xml", (150, 150), (), 12, 8),
        ("bologna.net.xml", (458, 538), (), 15, 3),
        ("bologna.net.xml", (584, 854), (), 16, 12),
        ("autoware_left_hand.osm", (117, 183), (), 28, 15),
        ("autoware_small.osm", (3765, 73745), (), 12, 4),
        ("karlsruhe.osm", (1145, 570), (49, 8.4), 14, 10),
    ],
)
def test_real_junctions(shared_data, file, centre, origin, paths, entries):
    pytest.importorskip("lanelet2" if file.endswith(".osm") else "sumolib")
    junction = read(shared_data / "maps" / file, centre, origin=origin)
    assert (len(junction.names), junction.entry.max() + 1) == (paths, entries)
    assert abs(junction.centre - complex(*centre)) < 10
