"""The lanes of a SUMO network that passenger cars may drive, in the network's own frame."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple
from xml.sax.expatreader import create_parser

import numpy as np

from ...signals import Points
from ..lanes import Lane, Network, RoadMap
from ..waypoints import bend
from .xml_file import chunks


class Link(NamedTuple):
    """A lane through a node, with the lanes before and after it. They are not yet linked."""

    first: Lane
    through: Lane
    last: Lane
    is_turnaround: bool


def read_map(file: Path, turnarounds: bool) -> RoadMap:
    """Return the lanes. Of the ``turnarounds``, only those in a junction are ever taken."""
    lanes, links, _ = read_lanes(file)
    found = RoadMap(lanes)
    for link in links:
        if not link.is_turnaround:
            add_link(found, link)
    network = Network(found.lanes if turnarounds else ())
    junctions = {lane.node for lane in network.lanes if network.rivals(lane)}
    for link in links:
        if link.is_turnaround and link.through.node in junctions:
            add_link(found, link)
    return found


def read_lanes(file: Path) -> tuple[list[Lane], list[Link], dict[str, str]]:
    """Return the lanes between nodes, the links, and each lane's name before conversion."""
    lanes: dict[str, Lane] = {}
    sources: dict[str, str] = {}
    connections: list[Any] = []
    for edge in _network(file).getEdges():
        node = edge.getToNode().getID() if edge.getFunction() == "internal" else None
        for lane in edge.getLanes() if edge.getFunction() in ("", "normal", "internal") else ():
            if lane.allows("passenger"):
                points = np.array([complex(x, y) for x, y in lane.getShape()])
                name = lane.getID()
                lanes[name] = Lane(name, points, lane.getWidth(), lane.getSpeed(), node)
                sources[name] = lane.getParams().get("origId", "")
                connections += lane.getOutgoing()
    onwards = {each.getFromLane().getID(): each.getViaLaneID() for each in connections}
    links = filter(None, (_link(each, lanes, onwards) for each in connections))
    return [lane for lane in lanes.values() if lane.node is None], list(links), sources


def add_link(found: RoadMap, link: Link) -> None:
    """Open a way through a node."""
    link.first.lead_to(link.through)
    link.through.lead_to(link.last)
    found.lanes.append(link.through)


def _network(file: Path) -> Any:
    from sumolib.net import NetReader

    reader, parser = NetReader(withInternal=True, withFoes=False), create_parser()
    parser.setContentHandler(reader)
    for chunk in chunks(file):
        parser.feed(chunk)
    parser.close()
    return reader.getNet()


def _link(link: Any, lanes: dict[str, Lane], onwards: dict[str, str]) -> Link | None:
    """One of sumolib's connections, if cars may use it."""
    names = [link.getFromLane().getID(), link.getViaLaneID()]
    while names[-1] and names.count(names[-1]) == 1:
        names.append(onwards.get(names[-1]) or "")
    names[-1] = link.getToLane().getID()
    # An older sumolib knows who may use a connection only from the lane through the node.
    allowed = not hasattr(link, "allows") or link.allows("passenger")
    if not (allowed and all(name in lanes for name in names)) or lanes[names[0]].node is not None:
        return None
    first, *inner, last = (lanes[name] for name in names)
    # One lane for the whole way through the node, which SUMO splits where vehicles wait.
    points = np.concatenate([lane.points for lane in inner]) if inner else _curve(first, last)
    limit = min(lane.limit for lane in inner or (first, last))
    through = Lane(names[1], points, first.width, limit, link.getJunction().getID())
    return Link(first, through, last, link.getDirection() in ("t", "T"))


def _curve(first: Lane, last: Lane) -> Points:
    """The way through a node of a network that was built without internal lanes."""
    (before, start), (end, after) = first.points[-2:], last.points[:2]
    headings = np.exp(1j * np.angle([start - before, after - end]))
    return bend(start, headings[0], end, headings[1])
