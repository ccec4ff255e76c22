"""The lanes of a Lanelet2 map that cars may drive, as the library's traffic rules say."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ....progress import Progress
from ...signals import Points
from ..lanes import Lane, RoadMap, close_gaps, even_heights, width_between
from ..waypoints import distances
from .osm import Lanelet, OsmFile

#: Spacing of the points of a centre line, m.
_STEP = 2.0
#: The subtypes of Lanelet2, and those that Autoware and Lanelet2's example map add.
_KNOWN_SUBTYPES = {
    "", "road", "highway", "play_street", "emergency_lane", "bus_lane", "bicycle_lane", "exit",
    "walkway", "shared_walkway", "crosswalk", "stairs", "road_shoulder", "pedestrian_lane", "rail",
}  # fmt: skip
#: The speed limit where the library has no rule for a lanelet, m/s.
_TOWN_LIMIT = 50 / 3.6
#: The tags that give the speed limit of a car.
_SPEED_TAGS = ("speed_limit", "speed_limit:vehicle", "speed_limit:vehicle:car")


def read_map(file: Path, origin: Sequence[float], folder: Path) -> RoadMap:
    """Return the lanes in ``file``, which is a copy of the map in ``folder``."""
    import lanelet2

    found = RoadMap()
    osm = OsmFile(file, origin, folder, found.notes)
    if not osm.lanelets:
        found.notes.append("it has no lanelets; netconvert makes a network of plain OpenStreetMap")
    _settle_unknown_subtypes(osm.lanelets, found.notes)
    nodes = osm.write(file.with_suffix(".osm"))
    projector = lanelet2.projection.MercatorProjector(lanelet2.io.Origin(0, 0))
    loaded, _ = lanelet2.io.loadRobust(str(file.with_suffix(".osm")), projector)
    rules = lanelet2.traffic_rules.create("de", "vehicle:car")

    starting, ends = defaultdict(list), []
    with closing(Progress(len(osm.lanelets), "lanelets of the map read")) as progress:
        for number, lanelet in enumerate(osm.lanelets, 1):
            progress(number)
            forwards = loaded.laneletLayer[number]
            ways = list(filter(rules.canPass, (forwards, forwards.invert())))
            limit = _limit(lanelet, forwards, rules, found.notes) if ways else np.inf
            if not ways and lanelet.tags.get("subtype", "road") == "road":
                found.notes.append("some roads are left out, since their participant tags bar cars")
            if lanelet.defect:
                pieces = [[osm.places[key] for key in piece] for piece in lanelet.pieces]
                found.leave_out(f"lanelet {lanelet.name}", lanelet.defect, pieces if ways else [])
                continue
            for way in ways:
                left, right = (
                    [nodes[p.id - 1] for p in x] for x in (way.leftBound, way.rightBound)
                )
                lane = _lane(osm, lanelet, left, right, limit)
                lane.two_way = len(ways) > 1
                found.lanes.append(lane)
                starting[left[0], right[0]].append(lane)
                ends.append((left[-1], right[-1]))
    for lane, end in zip(found.lanes, ends, strict=True):
        for after in starting[end]:
            lane.lead_to(after)
    close_gaps(found.lanes)
    return found


def _settle_unknown_subtypes(lanelets: Sequence[Lanelet], notes: list[str]) -> None:
    """Take a lanelet of an unknown subtype for a road if it lies end to end with one."""

    def ends(lanelet: Lanelet) -> list[tuple[str, str]]:
        left, right = (lanelet.lines.get(role, [""]) for role in ("left", "right"))
        pairs = ((left[a], right[b]) for a in (0, -1) for b in (0, -1))
        return [(min(pair), max(pair)) for pair in pairs if all(pair)]

    unknown = [
        (lanelet, lanelet.tags["subtype"])
        for lanelet in lanelets
        if lanelet.tags.get("subtype", "") not in _KNOWN_SUBTYPES
        # Tags that say who may use it count, whatever its subtype.
        and not any(key.startswith("participant") for key in lanelet.tags)
    ]
    meeting = defaultdict(list)
    for lanelet, _ in unknown:
        for end in ends(lanelet):
            meeting[end].append(lanelet)
    roads = [each for each in lanelets if each.tags.get("subtype", "road") in ("road", "highway")]
    while roads and meeting:
        for end in ends(roads.pop()):
            for lanelet in meeting.pop(end, ()):
                lanelet.tags["subtype"] = "road"
                roads.append(lanelet)
    counts = Counter((subtype, each.tags["subtype"] == "road") for each, subtype in unknown)
    for (subtype, taken), count in counts.items():
        fate = "taken for roads, as they continue one" if taken else "left out"
        notes.append(f"lanelets of the unknown subtype {subtype!r} are {fate} ({count} in all)")


def _lane(osm: OsmFile, lanelet: Lanelet, left: list[str], right: list[str], limit: float) -> Lane:
    def points(keys: list[str]) -> Points:
        return np.array([osm.places[key] for key in keys], dtype=complex)

    bounds = points(left), points(right)
    # The library's own centre line zigzags between the points of the bounds.
    shares = np.linspace(0, 1, int(min(distances(bounds[0])[-1], 1e6) / _STEP) + 5)
    centre = np.add(*(np.interp(shares * distances(x)[-1], distances(x), x) / 2 for x in bounds))
    if "centerline" in lanelet.lines:
        drawn = points(lanelet.lines["centerline"])
        centre = drawn[::-1] if abs(drawn[0] - centre[0]) > abs(drawn[-1] - centre[0]) else drawn
    heights = even_heights(bounds[0], [osm.heights[key] for key in left])
    return Lane(lanelet.name, centre, width_between(*bounds, centre), limit, heights=heights)


def _limit(lanelet: Lanelet, loaded: Any, rules: Any, notes: list[str]) -> float:
    """The speed limit, m/s. One that cannot be read becomes the lanelet's defect."""
    tags = {key: lanelet.tags[key] for key in _SPEED_TAGS if key in lanelet.tags}
    try:
        limit = float(rules.speedLimit(loaded).speedLimit) / 3.6
    except RuntimeError:
        fault = f"the speed limit sign {lanelet.speed_sign!r} is none that Lanelet2 knows"
        if not tags:
            lanelet.defect = lanelet.defect or fault
            return np.inf
        notes.append(f"{fault}, so the lanelet's speed_limit counts")
        loaded.removeRegulatoryElement(loaded.regulatoryElements[0])
        return _limit(lanelet, loaded, rules, notes)
    if limit > 0:
        return limit
    # The library answers 0 where it has no rule, for a tag of 0, and for one that it cannot read.
    if not tags:
        return _TOWN_LIMIT
    for key, text in tags.items():
        if not re.fullmatch(r"\s*0[0.]*\s*\D*", text):
            lanelet.defect = lanelet.defect or f"its {key} is {text!r}, which is no speed"
    return np.inf
