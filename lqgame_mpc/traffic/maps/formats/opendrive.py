"""The lanes of an OpenDRIVE map that cars may drive, by way of SUMO's ``netconvert``.

netconvert says which lanes there are, and how they follow on outside junctions. Their centre lines
and the ways through junctions are then taken from the file.
"""

from __future__ import annotations

import os
import shutil
import subprocess
from contextlib import closing, suppress
from pathlib import Path
from time import monotonic
from xml.etree import ElementTree

from ....errors import ScenarioError
from ....progress import Progress
from ..lanes import RoadMap
from . import sumo
from .opendrive_layout import Layout
from .opendrive_roads import UNITS
from .xml_file import parse, remove_all

_OPTIONS = (
    "--offset.disable-normalization", "--opendrive.internal-shapes", "--output.original-names",
    "--no-turnarounds", "--no-warnings", "--xml-validation", "never",
)  # fmt: skip
#: Types of lane that netconvert would open to cars or close to them, and what they are given as.
_LANE_TYPES = {
    "parking": "shoulder", "stop": "shoulder", "bidirectional": "shoulder",
    "connectingRamp": "driving", "slipLane": "driving",
}  # fmt: skip
#: netconvert is given this long, s, and this much memory, bytes: on some maps it never ends.
_PATIENCE, _MEMORY = 600, 4_000_000_000


def read_map(file: Path) -> RoadMap:
    """Return the lanes, in the x and y of the file. ``file`` is a copy, which is written over."""
    root, network = parse(file), file.with_suffix(".net.xml")
    notes, left_hand = _prepare(root), _keeps_left(root)
    ElementTree.ElementTree(root).write(file)
    _convert(file, network)

    lanes, links, sources = sumo.read_lanes(network)
    layout = Layout(root, lanes, sources)
    layout.link_roads([link for link in links if not sources.get(link.through.name)])
    layout.link_junctions()
    layout.map.notes += notes
    # netconvert takes every road for one that keeps right.
    for lane in layout.map.lanes if left_hand else ():
        lane.reverse()
    return layout.map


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
    if any(sign.get("unit") in UNITS for sign in root.iter("signal")):
        notes.append("its speed signs are ignored; only the limits of roads and lanes count")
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
            with suppress(ImportError, AttributeError, OSError):  # only Linux can
                import resource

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
