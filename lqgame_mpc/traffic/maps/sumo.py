"""The lanes of a SUMO network that passenger cars may drive, in the network's own frame."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .lanes import Lane, Network
from .waypoints import bend


def read_lanes(file: Path, turnarounds: bool) -> list[Lane]:
    """Return the lanes. Of the ``turnarounds``, only those in a junction are ever taken."""
    import sumolib

    net = sumolib.net.readNet(str(file), withInternal=True, withFoes=False, lxml=False)
    lanes: dict[str, Lane] = {}
    links: list[Any] = []
    for edge in net.getEdges():
        node = edge.getToNode().getID() if edge.getFunction() == "internal" else None
        for lane in edge.getLanes() if edge.getFunction() in ("", "normal", "internal") else ():
            if lane.allows("passenger"):
                points = np.array([complex(x, y) for x, y in lane.getShape()])
                name = lane.getID()
                lanes[name] = Lane(name, points, lane.getWidth(), lane.getSpeed(), node)
                links += lane.getOutgoing()

    onwards = {link.getFromLane().getID(): link.getViaLaneID() for link in links}
    used = [lane for lane in lanes.values() if lane.node is None]
    turning = []
    for link in links:
        names = [link.getFromLane().getID(), link.getViaLaneID()]
        while names[-1] and names.count(names[-1]) == 1:
            names.append(onwards.get(names[-1]) or "")
        names[-1] = link.getToLane().getID()
        usable = all(name in lanes for name in names) and link.allows("passenger")
        if not usable or lanes[names[0]].node is not None:
            continue
        first, *inner, last = (lanes[name] for name in names)
        # One lane for the whole way through the node, which SUMO splits where vehicles wait.
        points = np.concatenate([lane.points for lane in inner]) if inner else _link(first, last)
        limit = min(lane.limit for lane in inner or (first, last))
        through = Lane(names[1], points, first.width, limit, link.getJunction().getID())
        if link.getDirection() in ("t", "T"):
            turning.append((first, through, last))
        else:
            first.lead_to(through)
            through.lead_to(last)
            used.append(through)
    network = Network(used if turnarounds else ())
    junctions = {lane.node for lane in network.lanes if network.rivals(lane)}
    for first, through, last in turning:
        if through.node in junctions:
            first.lead_to(through)
            through.lead_to(last)
            used.append(through)
    return used


def _link(first: Lane, last: Lane) -> np.ndarray:
    """The way through a node of a network that was built without internal lanes."""
    (before, start), (end, after) = first.points[-2:], last.points[:2]
    headings = np.exp(1j * np.angle([start - before, after - end]))
    return bend(start, headings[0], end, headings[1])
