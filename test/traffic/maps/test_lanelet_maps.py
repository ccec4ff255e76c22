"""Lanelet2 maps as people have them: leftovers, split bounds, speed limits and projections."""

import gzip
import re

import numpy as np
import pytest
from map_files import (
    crossroads,
    lanelet,
    near_the_equator,
    read,
    scenario_of,
    start_of,
    write_lanelets,
)

from lqgame_mpc.errors import ScenarioError
from lqgame_mpc.traffic.maps.formats import xml_file
from lqgame_mpc.traffic.road.junction import junction_of
from lqgame_mpc.traffic.scenario.map_checks import map_notes

TEE = (1, -1, -1j)
NAMES = ("ES", "EW", "SE", "SW", "WE", "WS")


def edited(tmp_path, lanelets, *pairs, name="edited.osm"):
    text = write_lanelets(tmp_path / "m.osm", lanelets).read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / name).write_text(text)
    return tmp_path / name


def paths(file):
    return scenario_of(file)["map.paths"]


def split(tmp_path, pieces):
    """The left bound of a turn, as ways made of these slices of its 13 nodes."""
    text = write_lanelets(tmp_path / "m.osm", crossroads(TEE)).read_text()
    way = re.search(r'<way id="10007">(.*?)</way>', text)
    nodes = re.findall("<nd [^>]*>", way[1])
    ways = (f'<way id="{k}">{"".join(nodes[piece])}</way>' for k, piece in enumerate(pieces, 1))
    member = '<member type="way" role="left" ref="{}"/>'
    members = "".join(member.format(k + 1) for k in range(len(pieces)))
    return edited(
        tmp_path, crossroads(TEE), (way[0], "".join(ways)), (member.format(10007), members)
    )


@pytest.mark.parametrize(
    "pieces", [np.s_[:7, 6:], np.s_[6:, :7], np.s_[8:3:-1, 8:, :5], np.s_[:0:-1, :2]]
)
def test_a_bound_of_several_ways_is_joined_in_any_order_and_direction(tmp_path, pieces):
    assert paths(split(tmp_path, pieces)) == paths(tmp_path / "m.osm")


def test_ways_of_a_bound_that_do_not_meet_are_a_defect(tmp_path):
    with pytest.raises(ScenarioError, match=r"30007: its left bound is made of ways .* m apart"):
        read(split(tmp_path, np.s_[:4, 8:]))


def test_defects_outside_the_junction_get_notes(tmp_path):
    leftovers = (
        '<relation id="7"><tag k="type" v="lanelet"/><tag k="subtype" v="walkway"/></relation>'
        '<relation id="8"><member type="way" ref="88" role=""/><tag k="type" v="route"/></relation>'
        '<node id="-5" lat="35.6" lon="139.7"/><way id="9"><nd ref="77777"/></way></osm>'
    )
    lanelets = [
        *crossroads(TEE),
        lanelet(200j, 1, 50 + 200j),
        lanelet(-5 - 5j, 1, 5 - 5j, subtype="crosswalk"),
    ]
    lost = [(f'<way id="{way}">', '<way id="3" action="delete">') for way in (10012, 10013)]
    file = edited(tmp_path, lanelets, ("</osm>", leftovers), *lost)
    assert paths(file) == paths(tmp_path / "m.osm")
    notes = "\n".join(map_notes(scenario_of(file)))
    assert all(f"lanelet {name} is left out" in notes for name in (7, 30012, 30013))
    assert "members that are not in the file" in notes


def test_a_stray_node_far_away_costs_only_its_lanelet(tmp_path):
    file = write_lanelets(tmp_path / "m.osm", [*crossroads(TEE), lanelet(200j, 1, 5e5 + 200j)])
    assert read(file).names == NAMES
    assert "lane 30012 is left out: it is 500000 m long" in map_notes(scenario_of(file))[0]


def test_a_defect_that_only_crosses_the_junction_is_fatal(tmp_path):
    lanelets = [*crossroads(TEE), lanelet(-80 + 80j, 1 - 1j, 80 - 80j)]
    with pytest.raises(ScenarioError, match="the junction has a defect, in lanelet 30012"):
        read(edited(tmp_path, lanelets, ('<way id="10012">', '<way id="3">')))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_a_blank_line_and_any_encoding_are_read(tmp_path, encoding):
    plain = write_lanelets(tmp_path / "m.osm", crossroads(TEE, name="Straße"))
    text = f'\r\n<?xml version="1.0" encoding="{encoding}"?>\r\n{plain.read_text()}'
    (tmp_path / "saved").write_bytes(gzip.compress(text.encode(encoding)))
    assert paths(tmp_path / "saved") == paths(plain)


def test_an_unknown_subtype_is_a_road_if_it_continues_one_and_is_named(tmp_path):
    tram = lanelet(-30 - 30j, 1 + 1j, 30 + 30j, subtype="tram")
    file = write_lanelets(tmp_path / "u.osm", [*crossroads(TEE, subtype="main_road"), tram])
    assert paths(file) == paths(write_lanelets(tmp_path / "m.osm", crossroads(TEE)))
    roads, others = map_notes(scenario_of(file))
    assert "'main_road' are taken for roads" in roads
    assert "'tram' are left out" in others


@pytest.mark.parametrize(
    ("tags", "sign", "kmh"),
    [
        ({"speed_limit": 50}, "30 km/h", 30),
        ({"speed_limit": 50}, "de274-20", 20),
        ({"speed_limit": 40}, "a sign from elsewhere", 40),
        ({"speed_limit": 50, "speed_limit:vehicle": 25}, None, 25),
        ({"speed_limit:vehicle:truck": 10, "speed_limit": 60}, None, 60),
        ({}, "15mph", 15 * 1.609344),
        ({"speed_limit": "5 m/s"}, None, 18),
        ({"subtype": "play_street"}, None, 7),
        ({"speed_limit:bicycle": 10}, None, 50),
        ({"location": "private"}, None, 50),
        ({"speed_limit": 0}, None, np.inf),
    ],
)
def test_speed_limits_are_those_of_the_library_s_rules(tmp_path, tags, sign, kmh):
    rule = (
        '<relation id="5"><tag k="type" v="regulatory_element"/><tag k="subtype" v="speed_limit"/>'
        f'<tag k="sign_type" v="{sign}"/></relation><relation id="30001">'
        '<member type="relation" role="regulatory_element" ref="5"/>'
    )
    pairs = [('<relation id="30001">', rule)] if sign else []
    scenario = scenario_of(edited(tmp_path, crossroads(TEE, **tags), *pairs))
    junction, values = junction_of(scenario.values), {"comfort.lateral_acceleration": 0.0}
    limit = junction.speed_limit(values, np.array(NAMES.index("WE")), np.array(-30.0))
    assert limit == pytest.approx(kmh / 3.6, abs=1e-3)


# The truth is PROJ's. Each case has the file's text, and the definition of the same frame.
ORIGIN = "map_origin: {latitude: 60.2, longitude: 5.4, altitude: 30.0}"
PROJECTIONS = {
    "TransverseMercator": (ORIGIN, "tmerc +lat_0=60.2 +lon_0=5.4 +k=0.9996"),
    "transversemercator": (f"{ORIGIN}\nscale_factor: 1.0", "tmerc +lat_0=60.2 +lon_0=5.4 +k=1"),
    "LocalCartesian": (ORIGIN, "ortho +lat_0=60.2 +lon_0=5.4"),
    "LocalCartesianUTM": (ORIGIN, "utm +zone=32"),
    # This square begins 300 km east and 3,900 km north.
    "MGRS": ("mgrs_grid: 54SUE", "tmerc +lon_0=141 +k=0.9996 +x_0=200000 +y_0=-3900000"),
}


@pytest.mark.parametrize("kind", PROJECTIONS)
def test_each_of_autoware_s_projections_places_the_map(tmp_path, kind):
    rest, definition = PROJECTIONS[kind]
    frame = pytest.importorskip("pyproj").Proj(f"+proj={definition} +ellps=WGS84")
    zero = complex(*frame(5.4, 60.2)) if kind.endswith("UTM") else 0j

    def degrees(z):
        return frame((z + zero).real, (z + zero).imag, inverse=True)[::-1]

    file = write_lanelets(tmp_path / "m.osm", crossroads(TEE, centre=6000 + 4000j), degrees)
    (tmp_path / "map_projector_info.yaml").write_text(f"projector_type: {kind}\n{rest}\n")
    # An origin that repeats the file's does not make it another projection.
    for origin in [(), (60.2, 5.4)][: 1 + (kind != "MGRS")]:
        junction = read(file, (6000, 4000), origin=origin)
        assert start_of(junction, "WE") == pytest.approx(5940 + 3998.25j, abs=0.005)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("projector_type: Lambert", "'Lambert', and not one of Local, MGRS"),
        ("projector_type: LocalCartesian", "lacks 'map_origin'"),
        ("", "needs projector_type"),
        ("a: [", "expected"),
    ],
)
def test_an_unusable_projector_file_is_named(tmp_path, text, cause):
    file = write_lanelets(tmp_path / "m.osm", crossroads(TEE), near_the_equator)
    (tmp_path / "map_projector_info.yaml").write_text(text)
    with pytest.raises(ScenarioError, match=f"map_projector_info.yaml .*{cause}"):
        read(file)
    # It does no harm where it is not needed.
    assert "is unusable" in map_notes(scenario_of(file, origin=(0, 3)))[0]
    assert read(write_lanelets(tmp_path / "local.osm", crossroads(TEE))).names == NAMES


def test_a_map_past_the_limit_is_refused_before_it_is_read(tmp_path, monkeypatch):
    large = tmp_path / "large.osm"
    with large.open("wb") as stream:
        stream.truncate(2_500_000_000)
    with pytest.raises(ScenarioError, match="2,500 MB or more, and the most is 500 MB"):
        read(large)

    # In the second, gzip's last bytes give only the size of the last part.
    monkeypatch.setattr(xml_file, "MOST_BYTES", 2_000_000)
    whole = gzip.compress(b"<osm>" + b" " * 9_000_000)
    for packed, size in ((whole, 9), (whole + gzip.compress(b"</osm>"), 2)):
        large.write_bytes(packed)
        with pytest.raises(ScenarioError, match=f"it has {size} MB or more"):
            read(large)


def test_a_long_read_shows_its_progress(tmp_path, monkeypatch, capsys):
    file = write_lanelets(tmp_path / "m.osm", crossroads(TEE))
    seconds = iter(range(0, 10**6, 10))
    monkeypatch.setattr("lqgame_mpc.progress.time.monotonic", lambda: next(seconds))
    read(file)
    assert "of 12 lanelets of the map read" in capsys.readouterr().err
