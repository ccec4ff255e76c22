"""The lanes of an OpenDRIVE map that cars may drive, by way of SUMO's ``netconvert``.

netconvert says which lanes there are and how they link. Each is then laid on its centre line in the
file.
"""

from __future__ import annotations

import os
import resource
import shutil
import subprocess
from contextlib import closing, suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from time import monotonic
from xml.etree import ElementTree

import numpy as np

from ....errors import ScenarioError
from ....progress import Progress
from ..lanes import Lane, RoadMap
from ..waypoints import distances
from . import sumo
from .opendrive_roads import Road
from .xml_file import parse, remove_all

_OPTIONS = (
    "--offset.disable-normalization", "--opendrive.internal-shapes", "--output.original-names",
    "--no-turnarounds", "--no-warnings", "--xml-validation", "never",
    # Our own limit on the lateral acceleration applies in turns.
    "--junctions.limit-turn-speed", "-1",
)  # fmt: skip
#: Types of lane that netconvert would open to cars or close to them, and what they are given as.
_LANE_TYPES = {
    "parking": "shoulder", "stop": "shoulder", "bidirectional": "shoulder",
    "connectingRamp": "driving", "slipLane": "driving",
}  # fmt: skip
#: Lanes that are linked end this near to each other, m.
_GAP = 1.0
#: netconvert is given this long, s, and this much memory, bytes: on some maps it never ends.
_PATIENCE, _MEMORY = 600, 4_000_000_000


def read_map(file: Path) -> RoadMap:
    """Return the lanes, in the x and y of the file. ``file`` is a copy, which is written over."""
    root, network = parse(file), file.with_suffix(".net.xml")
    notes, left_hand = _prepare(root), _keeps_left(root)
    ElementTree.ElementTree(root).write(file)
    _convert(file, network)

    lanes, links, sources = sumo.read_lanes(network)
    found = RoadMap(lanes, notes)
    for link in _laid_exactly(lanes, links, sources, root):
        sumo.add_link(found, link)
    # netconvert takes every road for one that keeps right.
    for lane in found.lanes if left_hand else ():
        lane.reverse()
    return found


def _laid_exactly(
    lanes: list[Lane], links: list[sumo.Link], sources: dict[str, str], root: ElementTree.Element
) -> list[sumo.Link]:
    """Lay the lanes on their centre lines, and return the links whose lanes then meet.

    The other links are changes of lane, which netconvert adds where a lane begins or ends.
    """
    elements = {road.get("id"): road for road in root.iter("road")}
    road_of = cache(lambda name: Road(elements[name]) if name in elements else None)
    middles = {x: np.interp(x.length / 2, distances(x.points), x.points) for x in lanes}

    def source(lane: Lane) -> tuple[Road | None, str]:
        name, _, number = sources.get(lane.name, "").partition(" ")[0].rpartition("_")
        return road_of(name), number

    def lay(lane: Lane, start: complex, end: complex) -> None:
        road, number = source(lane)
        if road and (line := road.stretch(int(number), middles[lane], start, end)) is not None:
            lane.lay(line)

    for lane in lanes:
        lay(lane, *lane.ends)
    # netconvert ends its lanes short of a node, so they are taken up to what follows them.
    for first, through, last, _ in links:
        road = source(through)[0]
        line = road.way_between(first.ends[1], last.ends[0]) if road else None
        lay(first, first.ends[0], last.ends[0] if line is None else line[0])
        lay(last, first.ends[1] if line is None else line[-1], last.ends[1])
        through.lay(np.array([first.ends[1], last.ends[0]]) if line is None else line)
    for lane in (*lanes, *(link.through for link in links)):
        if road := source(lane)[0]:
            lane.limit = road.speed_limit(lane)
    return [
        link
        for link in links
        if max(abs(a.ends[1] - b.ends[0]) for a, b in pairwise(link[:3])) < _GAP
        and (sources.get(link.through.name) or link.through.length < _GAP)
    ]


def _keeps_left(root: ElementTree.Element) -> bool:
    rules = {road.get("rule", "RHT") for road in root.iterfind("road[@junction='-1']")}
    if len(rules) > 1:
        raise ScenarioError("it mixes left-hand and right-hand roads, which netconvert cannot read")
    return rules == {"LHT"}


def _prepare(root: ElementTree.Element) -> list[str]:
    """Take out what netconvert would misread, and return notes on the lanes among that."""
    notes = []
    # With these, netconvert would move the map into a geographic frame.
    for header in root.iter("header"):
        remove_all(header, "geoReference", "offset")
    for road in root.iter("road"):
        remove_all(road, "signals", "objects")
    if root.find(".//lane[@type='bidirectional']") is not None:
        notes.append("lanes of the type 'bidirectional' are left out")
    for lane in root.iterfind(".//lane[@type]"):
        lane.set("type", _LANE_TYPES.get(lane.attrib["type"], lane.attrib["type"]))
    for junction in root.findall("junction[@type='direct']"):
        name = junction.get("id")
        notes.append(f"junction {name} is left out, since netconvert reads no direct junction")
        root.remove(junction)
        for link in root.iterfind("road/link"):
            link[:] = [
                x for x in link if (x.get("elementType"), x.get("elementId")) != ("junction", name)
            ]
    return notes


def _netconvert() -> tuple[str, dict[str, str]]:
    """The program and its environment: that of the extra, or else that of an installed SUMO."""
    try:
        from sumo import SUMO_HOME as home
    except ImportError:
        home = os.environ.get("SUMO_HOME", "")
    program = (home and shutil.which(Path(home, "bin", "netconvert"))) or shutil.which("netconvert")
    if not program:
        raise ImportError(name="SUMO's netconvert")
    return str(program), {**os.environ, "SUMO_HOME": home}


def _convert(file: Path, network: Path) -> None:
    program, environment = _netconvert()
    command = [program, "--opendrive-files", str(file), "-o", str(network), *_OPTIONS]
    log, start = file.with_suffix(".log"), monotonic()
    with (
        log.open("wb") as output,
        subprocess.Popen(command, stdout=output, stderr=output, env=environment) as process,
        closing(Progress(_PATIENCE, "s allowed for netconvert")) as progress,
    ):
        try:
            with suppress(AttributeError, OSError):  # only Linux can
                resource.prlimit(process.pid, resource.RLIMIT_AS, (_MEMORY, _MEMORY))
            while process.poll() is None and monotonic() < start + _PATIENCE:
                progress(monotonic() - start)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.2)
        finally:
            process.kill()
    if process.returncode:
        lines = log.read_text(errors="replace").splitlines()
        errors = [line.removeprefix("Error: ") for line in lines if line.startswith("Error")]
        cause = errors[0] if errors else f"it crashed, or took over {_PATIENCE} s"
        raise ScenarioError(f"SUMO's netconvert cannot read it: {cause}")
