"""The lanes that cars may drive, as a graph that is the same for every format of map."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..signals import Array, Mask, Points
from .waypoints import distances

#: Waypoints are dropped that lie within this of the line between their neighbours, m.
_TOLERANCE = 0.03
#: Lanes are looked up in squares of this side, m.
_CELL = 50.0
#: Lanes that are farther apart in height pass over each other, m.
_HEADROOM = 3.0
#: A lane goes on in one that begins this near to its end, m.
_GAP = 0.5
#: No true lane is as long, m.
_LONGEST = 1e5


class Lane:
    """A stretch of one lane, in the direction of travel.

    ``node`` names the junction that the map itself puts it in. ``heights`` are at even steps along
    it, or None where the map's nodes alone say which lanes meet.
    """

    def __init__(
        self,
        name: str,
        points: Points,
        width: float,
        limit: float,
        node: Hashable = None,
        heights: Array | None = None,
    ) -> None:
        self.name, self.width, self.limit, self.node = name, width, limit, node
        self.heights = heights
        self.lay(points)
        #: Whether oncoming traffic drives on it too.
        self.two_way = False
        self.following: list[Lane] = []
        self.previous: list[Lane] = []

    def lay(self, points: Points) -> None:
        """Give it this centre line."""
        self._points, self.length = points, float(distances(points)[-1])
        self.ends = complex(points[0]), complex(points[-1])
        vars(self).pop("points", None)

    def part(self, start: float, end: float) -> Lane:
        """Return the stretch between two distances along it, linked to no other lane."""
        marks = distances(self._points)
        places = np.concatenate([[start], marks[(start < marks) & (marks < end)], [end]])
        points = np.interp(places, marks, self._points)
        heights = None if self.heights is None else np.array([*map(self._height, points[[0, -1]])])
        return Lane(self.name, points, self.width, self.limit, self.node, heights)

    def reverse(self) -> None:
        """Turn the direction of travel round."""
        self.lay(self._points[::-1])
        self.following, self.previous = self.previous, self.following

    def lead_to(self, other: Lane) -> None:
        if other not in self.following:
            self.following.append(other)
            other.previous.append(self)

    @cached_property
    def points(self) -> Points:
        """The centre line, without needless points."""
        return _simplified(self._points)

    def is_level(self, other: Lane, place: complex) -> bool:
        """Return False if at that place one of two lanes passes over the other."""
        return abs(self._height(place) - other._height(place)) <= _HEADROOM

    def _height(self, place: complex) -> float:
        if self.heights is None:
            return 0.0
        shares = np.linspace(0, 1, 50)
        line = np.interp(shares * self.length, distances(self._points), self._points)
        share = shares[np.abs(line - place).argmin()]
        return float(np.interp(share, np.linspace(0, 1, len(self.heights)), self.heights))

    def distance(self, point: complex) -> float:
        """Return how far the centre line is from a point."""
        return float(apart(np.array([point]), self._points[:-1], self._points[1:]).min())

    def cells(self) -> set[tuple[int, int]]:
        """Return the squares that the centre line touches, and some beside those."""
        marks = distances(self._points)
        line = np.interp(np.linspace(0, marks[-1], int(marks[-1] / 5) + 2), marks, self._points)
        near = (line[:, None] + 3 * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])).ravel() / _CELL
        return set(
            zip(*(np.floor(x).astype(int).tolist() for x in (near.real, near.imag)), strict=True)
        )


class Defect(NamedTuple):
    """A lane for cars that cannot be used, and the lines of it that could be read."""

    text: str
    lines: list[Points]


@dataclass
class RoadMap:
    """The lanes of a map, and what its user should know of how it was read."""

    lanes: list[Lane] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    defects: list[Defect] = field(default_factory=list)

    def leave_out(self, name: str, cause: str, lines: Iterable[Sequence[complex]]) -> None:
        """Note a lane that cannot be used. No junction may touch its ``lines``."""
        self.notes.append(f"{name} is left out: {cause}")
        self.defects.append(Defect(f"{name}: {cause}", [np.array(x) for x in lines if len(x)]))

    def drop_unusable_lanes(self) -> None:
        """Leave out the lanes whose length, width or speed limit cannot be true."""
        dropped = set()
        for lane in self.lanes:
            checks = (
                (lane.length < _LONGEST, f"it is {lane.length:g} m long"),
                (lane.width >= 0, f"it is {lane.width:g} m wide"),
                (lane.limit > 0, f"its speed limit is {lane.limit:g} m/s"),
            )
            if causes := [cause for holds, cause in checks if not holds]:
                line = [point for point in lane.points.tolist() if np.isfinite(point)]
                self.leave_out(f"lane {lane.name}", causes[0], [line])
                dropped.add(lane)
        self.lanes = [lane for lane in self.lanes if lane not in dropped]
        for lane in self.lanes if dropped else ():
            lane.following = [each for each in lane.following if each not in dropped]
            lane.previous = [each for each in lane.previous if each not in dropped]


def width_between(left: Points, right: Points, centre: Points) -> float:
    """Return the mean width of a lane: the area between its bounds, over its length."""
    outline = np.append(right, left[::-1]) - left[0]
    area = abs((outline.conj() * np.roll(outline, -1)).imag.sum()) / 2
    return float(area / max(distances(centre)[-1], 1e-9))


def even_heights(line: Points, heights: Sequence[float] | Array) -> Array:
    """Return the heights of a line's points at even steps along it, as a ``Lane`` takes them."""
    marks = distances(line)
    return np.interp(np.linspace(0, marks[-1], 9), marks, heights)


def close_gaps(lanes: Sequence[Lane]) -> None:
    """Link loose ends to lanes that go on from there: maps are drawn with doubled points."""
    from scipy.spatial import cKDTree

    def places(end: int) -> list[tuple[float, float]]:
        return [(lane.ends[end].real, lane.ends[end].imag) for lane in lanes]

    near = cKDTree(places(0)).query_ball_point(places(-1), _GAP) if lanes else []
    links = [
        (lane, after)
        for lane, found in zip(lanes, near, strict=True)
        for after in (lanes[k] for k in sorted(found))
        if after is not lane
        and not (lane.following and after.previous)
        and lane.is_level(after, lane.ends[1])
    ]
    for lane, after in links:
        if (np.diff(after.points[:2]) * np.diff(lane.points[-2:]).conj()).real[0] > 0:
            lane.lead_to(after)


def apart(points: Points, starts: Points, ends: Points) -> Array:
    """Return the distances of points from straight pieces."""
    along = ends - starts
    share = ((points - starts) * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-18)
    return np.abs(points - starts - np.clip(share, 0, 1) * along)


def _simplified(points: Points) -> Points:
    """The algorithm of Douglas and Peucker."""
    kept, spans = np.zeros(len(points), dtype=bool), [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        kept[[first, last]] = True
        off = apart(points[first : last + 1], points[[first]], points[[last]])
        if off.max() > _TOLERANCE:
            middle = first + int(off.argmax())
            spans += [(first, middle), (middle, last)]
    return points[kept]


def _cross(one: Lane, other: Lane) -> bool:
    """Whether two centre lines cross, other than where they begin together or follow on."""
    # Both directions of a two-way lane have its name.
    linked = other.name in (lane.name for lane in (one, *one.following, *one.previous))
    if linked or set(one.previous) & set(other.previous):
        return False

    def straddle(a: Points, b: Points) -> Mask:
        left = ((b - a[:-1, None]) * np.diff(a).conj()[:, None]).imag > 0
        return left[:, :-1] != left[:, 1:]

    crossings = np.argwhere(
        straddle(one.points, other.points) & straddle(other.points, one.points).T
    )
    for k, n in crossings.tolist():
        (start, end), (near, far) = one.points[k : k + 2], other.points[n : n + 2]
        # The pieces straddle each other, so they are not parallel.
        share = ((near - start) / (far - near)).imag / ((end - start) / (far - near)).imag
        if one.is_level(other, start + share * (end - start)):
            return True
    return False


class Network:
    """Says which lanes meet. It looks only at those that it is asked about."""

    def __init__(self, lanes: Iterable[Lane]) -> None:
        self.lanes = list(lanes)
        self._nodes: dict[Hashable, list[Lane]] = defaultdict(list)
        self._cells: dict[tuple[int, int], list[Lane]] = defaultdict(list)
        self._rivals: dict[Lane, list[Lane]] = {}
        self._beginning: dict[complex, list[Lane]] = defaultdict(list)
        for lane in self.lanes:
            if not lane.previous:
                self._beginning[lane.ends[0]].append(lane)
            if lane.node is not None:
                self._nodes[lane.node].append(lane)
            for cell in lane.cells() if lane.heights is not None else ():
                self._cells[cell].append(lane)

    @cached_property
    def _circles(self) -> tuple[Points, Array]:
        """The centre and the radius of a circle round each lane."""
        middles = np.array([sum(lane.ends) / 2 for lane in self.lanes])
        return middles, np.array([lane.length / 2 for lane in self.lanes])

    def near(self, point: complex, reach: float) -> Iterator[Lane]:
        """Yield the lanes within ``reach`` of a point, the nearest first."""
        middles, radii = self._circles
        lanes = (self.lanes[k] for k in np.flatnonzero(np.abs(middles - point) <= radii + reach))
        away = {lane: lane.distance(point) for lane in lanes}
        return (lane for lane in sorted(away, key=away.__getitem__) if away[lane] <= reach)

    def nearest_in_junction(self, point: complex, reach: float) -> Lane | None:
        """Return the nearest lane within ``reach`` that crosses or joins another, if any."""
        return next(filter(self.rivals, self.near(point, reach)), None)

    def branches(self, lane: Lane) -> list[Lane]:
        """Return the lanes that part where this one begins, also where the map begins there."""
        if lane.previous:
            return [other for before in lane.previous for other in before.following]
        return self._beginning[lane.ends[0]]

    def rivals(self, lane: Lane) -> list[Lane]:
        """Return the lanes that cross or join this one, or share a node at which some do."""
        if lane not in self._rivals:
            found = [other for after in lane.following for other in after.previous]
            if lane.heights is not None:
                near = {other: None for cell in sorted(lane.cells()) for other in self._cells[cell]}
                found += [other for other in near if _cross(lane, other)]
            elif any(self._meets(each) for each in self._nodes.get(lane.node, ())):
                found += self._nodes[lane.node]
            self._rivals[lane] = [other for other in dict.fromkeys(found) if other is not lane]
        return self._rivals[lane]

    def _meets(self, lane: Lane) -> bool:
        """Whether a lane of a node joins or crosses another of it."""
        return any(len(after.previous) > 1 for after in lane.following) or any(
            _cross(lane, other) for other in self._nodes[lane.node]
        )
