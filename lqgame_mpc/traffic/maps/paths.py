"""Routes through a map's lanes as named waypoints."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..signals import Points
from .lanes import apart
from .selection import Route
from .waypoints import Waypoints, distances

#: Closer waypoints are dropped, like those that lead back: where two lanes meet, they overlap, m.
_SPACING = 0.3
#: A turning lane begins where it is this many lane widths from the lane that it leaves.
_CLEAR = 0.9
#: Vehicles wait before their first lane that meets another, unless it is longer than this, m.
_LONGEST_CROSSING = 70.0
#: An arm's direction is taken this far out, m.
_ARM = 30.0
#: Lanes are of one road if their directions differ by less, rad, and they lie this near, m.
_SAME_ROAD, _ROAD_WIDTH = 0.45, 16.0


def paths_along(routes: Sequence[Route], lane_width: float) -> list[Waypoints]:
    """Return the routes' paths, named by the sides that they come from and go to."""
    paths = [_joined(route) for route in routes]
    paths = [
        _trimmed(path, route, paths, _CLEAR * lane_width)
        for path, route in zip(paths, routes, strict=True)
    ]
    lines = [path.points for path in paths]
    entries = _labels(lines, [sum(lane.length for lane in route.entry) for route in routes])
    exits = _labels([x[::-1] for x in lines], [sum(x.length for x in r.exit) for r in routes])
    named: dict[str, Waypoints] = {}
    for path, entry, leave in zip(paths, entries, exits, strict=True):
        name = entry + leave
        while name in named:
            name += "B"
        named[name] = path._replace(name=name)
    return list(named.values())


def count_arms(routes: Sequence[Route]) -> int:
    """Return how many roads lead in or out: a road's lanes lie side by side, and point alike."""
    ends = [(route.inside[0].points[0], route.inside[0].points[:2][::-1]) for route in routes]
    ends += [(route.inside[-1].points[-1], route.inside[-1].points[-2:]) for route in routes]
    places = np.array([place for place, _ in ends])
    arms = [route.entry[::-1] for route in routes] + [route.exit for route in routes]
    outwards = np.array([piece[-1] - piece[0] for _, piece in ends])
    for k, arm in enumerate(arms):
        if arm:
            line = np.concatenate([lane.points[:: 1 if k >= len(routes) else -1] for lane in arm])
            outwards[k] = np.interp(_ARM, distances(line), line) - line[0]
    outwards = np.exp(1j * np.angle(outwards))
    aside = np.abs(((places[:, None] - places) / outwards).imag)
    alike = (np.abs(np.angle(outwards[:, None] / outwards)) < _SAME_ROAD) & (aside < _ROAD_WIDTH)
    return int(connected_components(alike, directed=False)[0])


def _joined(route: Route) -> Waypoints:
    points, limits = [route.lanes[0].points[0]], [route.lanes[0].limit]
    stop = None
    for lane in route.lanes:
        if lane is route.contested and len(points) > 1 and lane.length < _LONGEST_CROSSING:
            stop = len(points) - 1
        for point in lane.points:
            step, last = point - points[-1], points[-1] - points[-2:][0]
            if abs(step) >= _SPACING and (step * np.conj(last)).real >= -abs(step * last) / 2:
                points.append(point)
                limits.append(lane.limit)
            else:
                limits[-1] = lane.limit
    return Waypoints("", np.array(points), np.array(limits), stop)


def _trimmed(path: Waypoints, route: Route, paths: Sequence[Waypoints], clear: float) -> Waypoints:
    """Cut off the start of an entry lane for as far as it still lies on another."""
    others = [other.points for other in paths if other.points[0] != path.points[0]]
    marks = distances(path.points)
    if others:
        starts, ends = (np.concatenate([x[cut] for x in others]) for cut in np.s_[:-1, 1:])
        for cut in np.arange(0, sum(lane.length for lane in route.entry) - 1):
            start = np.interp([cut], marks, path.points)
            if apart(start, starts, ends).min() >= clear:
                first = int(marks.searchsorted(cut + _SPACING))
                points, limits = np.append(start, path.points[first:]), path.limits[first - 1 :]
                return Waypoints("", points, limits, path.stop and max(path.stop - first + 1, 0))
    return path


def _labels(lines: Sequence[Points], arms: Sequence[float]) -> list[str]:
    """Label the lanes at which ``lines`` begin. Those of one side are numbered clockwise."""
    sides: dict[int, dict[complex, float]] = defaultdict(dict)
    for line, arm in zip(lines, arms, strict=True):
        if not any(line[0] in lanes for lanes in sides.values()):
            marks = [max(arm - _ARM, 0.0), max(arm, 1.0)]
            far, near = np.interp(marks, distances(line), line)
            side = round(np.angle(far - near) / (np.pi / 2)) % 4
            sides[side][line[0]] = -(near / 1j**side).imag
    labels = {
        start: "ENWS"[side] + (str(number) if len(lanes) > 1 else "")
        for side, lanes in sides.items()
        for number, start in enumerate(sorted(lanes, key=lanes.__getitem__), 1)
    }
    return [labels[line[0]] for line in lines]
