"""`lqgame-mpc junctions`, whose centres and origin are then given to `paths`."""

import json
import re
import shlex
from pathlib import Path

import pytest
from map_files import crossroads, lanelet, near_the_equator, roundabout, write_lanelets

from lqgame_mpc.cli.main import main


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main(list(map(str, arguments)))
        return status, *capsys.readouterr()

    return run


def test_every_junction_is_listed_with_a_centre_that_chooses_it(tmp_path, run):
    # The ring's middle is too far from its lanes to choose it.
    lanelets = roundabout(55) + crossroads(centre=400j) + crossroads((1, -1, 1j), centre=300 + 200j)
    file = write_lanelets(tmp_path / "m.osm", lanelets)
    status, out, _ = run("junctions", file, "--json", "--draw", tmp_path / "m.svg")
    found = json.loads(out)
    assert status == 0
    assert [(each["arms"], each["paths"]) for each in found] == [(4, 12), (3, 6), (3, 9)]
    assert found[0]["center"] == [0, 400]
    assert all(f"<!-- {number} -->" in (tmp_path / "m.svg").read_text() for number in (1, 2, 3))
    for each in found:
        place = "--set", f"map.file={file}", "--set", f"map.center={each['center']}"
        rows = json.loads(run("paths", *place, "--json")[1])
        assert len(rows) == each["paths"]


def test_a_map_in_degrees_gets_an_origin_that_can_be_pasted(tmp_path, run):
    file = write_lanelets(tmp_path / "m.osm", crossroads(centre=300 + 200j), near_the_equator)
    _, out, err = run("junctions", file)
    assert "[300.0, 200.0]     4     12" in out
    setting = re.search(r"--set '(.*?)'", err)[1]
    assert run("junctions", file, "--set", setting) == (0, out, "")
    place = "--set", f"map.file={file}", "--set", "map.center=[300, 200]"
    setting = re.search(r"--set '(.*?)'", run("paths", *place)[2])[1]
    assert run("paths", *place, "--set", setting)[0] == 0


def test_a_refused_junction_and_a_map_without_one_say_so(tmp_path, run):
    file = write_lanelets(tmp_path / "m.osm", crossroads() + crossroads(centre=400j))
    file.write_text(file.read_text().replace('<way id="10009">', '<way id="9">'))
    whole, broken = json.loads(run("junctions", file, "--json")[1])
    assert whole["refused"] is None
    assert "lanelet 30009: its left bound is missing" in broken["refused"]
    road = write_lanelets(tmp_path / "road.osm", [lanelet(0j, 1, 50 + 0j)])
    assert run("junctions", road, "--json")[:2] == (0, "[]\n")
    assert "has no junction" in run("junctions", road)[1]
    assert run("junctions", road, "--set", "vehicles.widht=2")[0] == 2
    assert run("junctions", road, "--set", "map.rotation=30")[0] == 2


def test_a_path_that_is_all_but_straight_has_no_slowest_speed(run):
    paths = "map.paths=['A = -50 0; 0 0.000001; 50 0', 'B = 0 -50; 0 50']"
    assert [row["slowest"] for row in json.loads(run("paths", "--set", paths, "--json")[1])] == [
        None
    ] * 2


def test_the_first_example_of_the_manual_runs_on_a_map_in_degrees(tmp_path, run, monkeypatch):
    frame = pytest.importorskip("pyproj").Proj("+proj=utm +zone=32 +ellps=WGS84")
    east, north = frame(8.4, 49)

    def degrees(z):
        return frame(east + z.real, north + z.imag, inverse=True)[::-1]

    write_lanelets(tmp_path / "town.osm", crossroads(centre=1145 + 570j), degrees)
    manual = (Path(__file__).parents[2] / "docs" / "maps.md").read_text().replace("\\\n", "")
    listing, simulation = map(shlex.split, re.findall(r"^lqgame-mpc (.*)", manual, re.M)[:2])
    monkeypatch.chdir(tmp_path)
    assert "[1145.0, 570.0]" in run(*listing)[1]
    assert run(*simulation, "--duration", 2)[0] == 0
