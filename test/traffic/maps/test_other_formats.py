"""OpenDRIVE and CommonRoad maps whose lanes are known from geometry, and an older sumolib."""

import re
import sys

import numpy as np
import pytest
from map_files import WIDTH, crossroads, read, scenario_of, start_of, write_network

from lqgame_mpc.errors import ScenarioError
from lqgame_mpc.traffic.maps.reading import open_map
from lqgame_mpc.traffic.road.junction import junction_of

CENTRE = 500 - 300j


def road(
    number, start, heading, length, link="", shape="<line/>", junction=-1, rule="RHT", median=0
):
    """Two lanes of 3.5 m. A ``median`` right of the axis narrows to nothing along the road."""

    def lane(number, kind, width, slope=0.0, onward=0):
        links = f'<predecessor id="{onward}"/><successor id="{onward}"/>' * (junction > 0)
        return (
            f'<lane id="{number}" type="{kind}"><link>{links}</link>'
            f'<width sOffset="0" a="{width}" b="{slope}" c="0" d="0"/></lane>'
        )

    right = lane(-1, "driving", WIDTH, onward=-1)
    if median:
        right = lane(-1, "median", median, -median / length) + lane(-2, "driving", WIDTH)
    start = CENTRE + start
    return (
        f'<road id="{number}" length="{length}" junction="{junction}" rule="{rule}">'
        f'<link>{link}</link><type s="0" type="town"><speed max="36" unit="km/h"/></type>'
        f'<planView><geometry s="0" x="{start.real}" y="{start.imag}" hdg="{heading}" '
        f'length="{length}">{shape}</geometry></planView><lanes><laneSection s="0">'
        f'<left>{lane(1, "driving", WIDTH, onward=1)}</left><center><lane id="0" type="none"/>'
        f'</center><right>{right}</right></laneSection></lanes><signals><signal id="1" type=""/>'
        "</signals></road>"
    )


def write_opendrive(path, rule="RHT", median=0):
    """Two roads that cross, 10 m from their arms. Road 1 comes from the west, road 3 the south."""
    pytest.importorskip("sumo")
    roads, links = "", ""
    for first, heading in ((1, 0.0), (3, np.pi / 2)):
        along, more = np.exp(1j * heading), {"rule": rule}
        into, out = (
            f'<{x} elementType="junction" elementId="9"/>' for x in ("successor", "predecessor")
        )
        through = (
            f'<predecessor elementType="road" elementId="{first}" contactPoint="end"/>'
            f'<successor elementType="road" elementId="{first + 1}" contactPoint="start"/>'
        )
        middle = road(first + 10, -10 * along, heading, 20, through, junction=9, **more)
        wide = median * (first == 1)
        roads += road(first, -70 * along, heading, 60, into, median=wide, **more)
        roads += middle.replace('<predecessor id="-1"', f'<predecessor id="{-2 if wide else -1}"')
        arc = '<arc curvature="0.01"/>'
        roads += road(first + 1, 10 * along, heading, 50, out, arc, **more)
        forwards = 1 if rule == "LHT" else -1
        for arm, end, lane in ((first, "start", forwards), (first + 1, "end", -forwards)):
            own = -2 if wide and arm == first and lane < 0 else lane
            links += (
                f'<connection id="{arm}" incomingRoad="{arm}" connectingRoad="{first + 10}" '
                f'contactPoint="{end}"><laneLink from="{own}" to="{lane}"/></connection>'
            )
    header = (
        '<header revMajor="1" revMinor="6"><geoReference>+proj=tmerc +lat_0=49 +lon_0=8'
        '</geoReference><offset x="-1000" y="70" z="0" hdg="0"/></header>'
    )
    path.write_text(f'<OpenDRIVE>{header}{roads}<junction id="9">{links}</junction></OpenDRIVE>')
    return path


@pytest.mark.parametrize(
    ("rule", "median", "aside"), [("RHT", 0, -1.75), ("RHT", 4, -5.75), ("LHT", 0, 1.75)]
)
def test_opendrive_keeps_its_frame_its_side_of_the_road_and_its_widths(
    tmp_path, rule, median, aside
):
    scenario = scenario_of(write_opendrive(tmp_path / "m.xodr", rule, median), (500, -300))
    junction = junction_of(scenario.values)
    assert junction.names == ("EW", "NS", "SN", "WE")
    assert start_of(junction, "WE") == pytest.approx(CENTRE - 70 + 1j * aside, abs=0.01)
    # The eastern arm is 50 m of a circle of 100 m, and EW begins on its other side.
    radius = 100 + (1.75 if rule == "LHT" else -1.75)
    far = CENTRE + 10 + 100j - 1j * radius * np.exp(0.5j)
    assert start_of(junction, "EW") == pytest.approx(far, abs=0.01)
    assert junction.speed_limit(scenario.values, np.array(3), np.array(-30.0)) == 10


def test_a_way_through_that_netconvert_loses_is_kept_and_one_that_ends_nowhere_is_named(tmp_path):
    file = write_opendrive(tmp_path / "m.xodr")
    text = re.sub(r'<connection id="1".*?</connection>', "", file.read_text())
    file.write_text(text)
    assert read(file, (500, -300)).names == ("EW", "NS", "SN", "WE")
    moved = tmp_path / "moved.xodr"
    moved.write_text(text.replace('<geometry s="0" x="510.0"', '<geometry s="0" x="513"'))
    assert "lane -1 of road 11 in junction 9 is left out" in "".join(open_map(moved).notes)


def test_what_netconvert_refuses_is_named(tmp_path):
    file = write_opendrive(tmp_path / "m.xodr")
    file.write_text(file.read_text().replace(' hdg="0.0"', ""))
    with pytest.raises(ScenarioError, match=r"netconvert cannot read it: .*'hdg'"):
        read(file, (500, -300))


def write_commonroad(path, lanelets):
    def bound(name, points):
        listed = "".join(f"<point><x>{z.real}</x><y>{z.imag}</y></point>" for z in points)
        return f"<{name}Bound>{listed}</{name}Bound>"

    text = ""
    for number, (line, headings, _, tags) in enumerate(lanelets, 1):
        after = [k for k, other in enumerate(lanelets, 1) if abs(other[0][0] - line[-1]) < 1e-6]
        kind = "urban" if tags["subtype"] == "road" else tags["subtype"]
        text += (
            f'<lanelet id="{number}">{bound("left", line + 0.5j * WIDTH * headings)}'
            f"{bound('right', line - 0.5j * WIDTH * headings)}"
            + "".join(f'<successor ref="{k}"/>' for k in after)
            + f'<laneletType>{kind}</laneletType><trafficSignRef ref="99"/></lanelet>'
        )
    path.write_text(
        '<commonRoad timeStepSize="0.1" commonRoadVersion="2020a" author="" affiliation="" '
        'source="" benchmarkID="DEU_Test-1_1_T-1" date="2020-01-01"><location><geoNameId>-999'
        "</geoNameId><gpsLatitude>999</gpsLatitude><gpsLongitude>999</gpsLongitude></location>"
        f'<scenarioTags><urban/></scenarioTags>{text}<trafficSign id="99"><trafficSignElement>'
        "<trafficSignID>274</trafficSignID><additionalValue>9.5</additionalValue>"
        "</trafficSignElement><position><point><x>0</x><y>0</y></point></position></trafficSign>"
        "</commonRoad>"
    )
    return path


def test_commonroad_gives_the_lanes_for_cars_and_their_signs(tmp_path):
    pytest.importorskip("commonroad.common.file_reader")
    lanelets = crossroads((1, -1, -1j), centre=CENTRE) + crossroads(
        (1j,), 1, CENTRE, subtype="sidewalk"
    )
    scenario = scenario_of(write_commonroad(tmp_path / "m.xml", lanelets), (500, -300))
    junction = junction_of(scenario.values)
    assert junction.names == ("ES", "EW", "SE", "SW", "WE", "WS")
    assert junction.lane_width == pytest.approx(WIDTH, abs=0.02)
    assert start_of(junction, "WE") == pytest.approx(CENTRE - 60 - 1.75j, abs=0.01)
    assert junction.speed_limit(scenario.values, np.array(4), np.array(-30.0)) == 9.5


@pytest.mark.parametrize(
    ("text", "module", "extra"),
    [
        ("<OpenDRIVE/>", "sumo", "maps,sumo"),
        ("<commonRoad/>", "commonroad.common.file_reader", "commonroad"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, text, module, extra):
    (tmp_path / "m.xml").write_text(text)
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SUMO_HOME", raising=False)
    with pytest.raises(ScenarioError, match=rf"needs .*pip install '\.\[{extra}\]'"):
        read(tmp_path / "m.xml")


def test_a_sumolib_whose_connections_have_no_permissions_reads_a_network(tmp_path, monkeypatch):
    nodes = {"C": 0j, "W": -100 + 0j, "E": 100 + 0j, "S": -90j}
    file = write_network(tmp_path, nodes, {e: "" for a in "WES" for e in (f"{a}C", f"C{a}")})
    monkeypatch.delattr("sumolib.net.connection.Connection.allows", raising=False)
    assert read(file).names == ("ES", "EW", "SE", "SW", "WE", "WS")
    assert {"EE", "SS", "WW"} == set(read(file, turnarounds=True).names) - set(read(file).names)
