"""Small Lanelet2 maps and SUMO networks, written and read for the tests."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from lqgame_mpc.traffic.maps.waypoints import bend
from lqgame_mpc.traffic.road.junction import junction_of
from lqgame_mpc.traffic.scenario import load_scenario

WIDTH = 3.5


def scenario_of(file, centre=(0, 0), **more):
    values = {"map.file": str(file), "map.center": centre, "intersection.flow": 900}
    return load_scenario("intersection", values | {f"map.{k}": v for k, v in more.items()})


def read(*arguments, **more):
    return junction_of(scenario_of(*arguments, **more).values)


def start_of(junction, name):
    path = junction.names.index(name)
    return complex(junction.pose(path, -junction.before[path])[0])


def lanelet(start, heading, end, final=None, height=0.0, **tags):
    """A straight lanelet, or a curved one that ends with the heading ``final``."""
    line = np.array([start, end]) if final is None else bend(start, heading, end, final)
    headings = np.gradient(line)
    headings[[0, -1]] = heading, final or heading
    return line, headings / abs(headings), height, {"subtype": "road", "one_way": "yes", **tags}


def crossroads(arms=(1, 1j, -1, -1j), side=1, centre=0j, **tags):
    """An entry and an exit of 50 m on each arm, 10 m from the centre, and all ways between."""

    def at(arm, out, entering):
        return centre + arm * (out + 0.5j * WIDTH * side * (1 if entering else -1))

    return [
        *(lanelet(at(a, 60, True), -a, at(a, 10, True), **tags) for a in arms),
        *(lanelet(at(a, 10, False), a, at(a, 60, False), **tags) for a in arms),
        *(lanelet(at(a, 10, True), -a, at(b, 10, False), b) for a in arms for b in arms if a != b),
    ]


def roundabout(radius=25):
    """Three arms, on a ring whose pieces between them are too long to link them by nearness."""
    lanelets, half = [], np.exp(0.35j)
    for arm in np.exp(2j * np.pi * np.arange(3) / 3):
        off, on, onward = arm / half, arm * half, arm * np.exp(2j * np.pi / 3) / half
        entry, leave = (arm * (radius + 12 + 2j * side) for side in (1, -1))
        lanelets += [
            lanelet(radius * off, 1j * off, radius * on, 1j * on),
            lanelet(radius * on, 1j * on, radius * onward, 1j * onward),
            lanelet(entry + 50 * arm, -arm, entry),
            lanelet(entry, -arm, radius * on, 1j * on),
            lanelet(radius * off, 1j * off, leave, arm),
            lanelet(leave, arm, leave + 50 * arm),
        ]
    return lanelets


def near_the_equator(z):
    """The metres of a degree from 0° N, 3° E, at UTM's scale on that central meridian."""
    return z.imag / 110_530.05, 3 + z.real / 111_274.96


def write_lanelets(path, lanelets, degrees=None):
    """Write Autoware's kind of map, or one with only the ``degrees`` of each place."""
    pytest.importorskip("lanelet2")
    nodes, rest = {}, []
    for number, (line, headings, height, tags) in enumerate(lanelets):
        members = ""
        for role, side, way in (("left", 1, 10_000 + number), ("right", -1, 20_000 + number)):
            points = (line + 0.5j * WIDTH * side * headings).round(4)
            ids = [nodes.setdefault((point, height), len(nodes) + 1) for point in points]
            rest.append(f'<way id="{way}">' + "".join(f'<nd ref="{k}"/>' for k in ids) + "</way>")
            members += f'<member type="way" role="{role}" ref="{way}"/>'
        members += _tags(type="lanelet", **tags)
        rest.append(f'<relation id="{30_000 + number}">{members}</relation>')
    lines = [
        '<node id="{}" lat="{:.11f}" lon="{:.11f}"/>'.format(k, *degrees(z))
        if degrees
        else f'<node id="{k}" lat="" lon="">{_tags(local_x=z.real, local_y=z.imag, ele=up)}</node>'
        for (z, up), k in nodes.items()
    ]
    path.write_text("\n".join(["<osm>", *lines, *rest, "</osm>"]))
    return path


def _tags(**tags):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())


def write_network(folder, nodes, edges, *options):
    """Build a network of nodes {name: x + iy} and edges {two names: attributes}."""
    pytest.importorskip("sumolib")
    netconvert = Path(pytest.importorskip("sumo").SUMO_HOME) / "bin" / "netconvert"
    places = (f'<node id="{name}" x="{z.real}" y="{z.imag}"/>' for name, z in nodes.items())
    roads = (f'<edge id="{a}{b}" from="{a}" to="{b}" {more}/>' for (a, b), more in edges.items())
    (folder / "nodes").write_text(f"<nodes>{''.join(places)}</nodes>")
    (folder / "edges").write_text(f"<edges>{''.join(roads)}</edges>")
    command = [netconvert, "-n", "nodes", "-e", "edges", "--offset.disable-normalization", *options]
    subprocess.run([*command, "-o", "map.net.xml"], cwd=folder, check=True, capture_output=True)
    return folder / "map.net.xml"
