"""The lanes that netconvert found in an OpenDRIVE map, laid and linked as the file has them."""

from __future__ import annotations

from collections import defaultdict
from xml.etree.ElementTree import Element

import numpy as np

from ...signals import Points
from ..lanes import Lane, RoadMap
from ..waypoints import distances
from .opendrive_roads import Road
from .sumo import Link, add_link

#: Lanes that are linked end this near to each other, m.
_GAP = 1.0


class Layout:
    """``sources`` has for each of netconvert's lanes its road and number in the file, as "7_-1"."""

    def __init__(self, root: Element, lanes: list[Lane], sources: dict[str, str]) -> None:
        self._roads = {road.get("id", ""): Road(road) for road in root.iter("road")}
        self._on_road: dict[str, list[Lane]] = defaultdict(list)
        #: Each lane's road, its number, and the place at which it has that number.
        self._sources: dict[Lane, tuple[Road, int, complex]] = {}
        self.map = RoadMap(list(lanes))
        for lane in lanes:
            name, _, number = sources[lane.name].partition(" ")[0].rpartition("_")
            if road := self._roads.get(name):
                middle = complex(np.interp(lane.length / 2, distances(lane.points), lane.points))
                self._sources[lane] = road, int(number), middle
                self._on_road[name].append(lane)
                # netconvert can turn a very short lane round.
                for start, end in (lane.ends, lane.ends[::-1]):
                    if (line := road.stretch(int(number), middle, start, end)) is not None:
                        lane.lay(line)
                lane.limit = road.speed_limit(lane)

    def link_roads(self, links: list[Link]) -> None:
        """Take those of netconvert's links whose lanes meet.

        The others are changes of lane, which it adds where a lane begins or ends, and its ways
        through junctions, of which it loses some.
        """
        for first, through, last, _ in links:
            # netconvert ends its lanes short of a node, so they are taken up to each other.
            before = self._stretch(first, first.ends[0], last.ends[0])
            after = self._stretch(last, before[-1], last.ends[1])
            if abs(before[-1] - after[0]) < _GAP:
                first.lay(before)
                last.lay(after)
                through.lay(np.array([before[-1], after[0]]))
                add_link(self.map, Link(first, through, last, False))

    def link_junctions(self) -> None:
        """Add each lane of the roads inside junctions, or a note if it does not meet its lanes."""
        for name, road in self._roads.items():
            near = [lane for linked in road.linked for lane in self._on_road[linked]]
            for number, line, limit in road.whole_lanes() if road.junction else ():
                first, last = self._meeting(near, line, 0), self._meeting(near, line, -1)
                if first is None or last is None:
                    self.map.notes.append(
                        f"lane {number} of road {name} in junction {road.junction} is left out: "
                        f"it does not meet a lane for cars at its {'end' if first else 'start'}"
                    )
                    continue
                first.lay(self._stretch(first, first.ends[0], line[0]))
                last.lay(self._stretch(last, line[-1], last.ends[1]))
                limit = limit or min(first.limit, last.limit)
                through = Lane(f"{name}_{number}", line, first.width, limit, road.junction)
                add_link(self.map, Link(first, through, last, False))

    def _meeting(self, lanes: list[Lane], line: Points, end: int) -> Lane | None:
        """The lane that leads to the start of a line, or with an ``end`` of -1 on from its end."""
        for lane in sorted(lanes, key=lambda lane: abs(lane.ends[-1 - end] - line[end])):
            if end:
                one, other = line, self._stretch(lane, line[-1], lane.ends[1])
            else:
                one, other = self._stretch(lane, lane.ends[0], line[0]), line
            turn = np.angle((other[1] - other[0]) * np.conj(one[-1] - one[-2]))
            if abs(one[-1] - other[0]) < _GAP and abs(turn) < np.pi / 2:
                return lane
        return None

    def _stretch(self, lane: Lane, start: complex, end: complex) -> Points:
        """The lane's centre line between two places, or as it is if the file has none there."""
        if lane in self._sources:
            road, number, middle = self._sources[lane]
            if (line := road.stretch(number, middle, start, end)) is not None:
                return line
        return lane.points
