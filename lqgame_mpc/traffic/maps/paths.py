"""Routes through a map's lanes as named waypoints."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..signals import Points
from .arms import length_of
from .lanes import apart
from .selection import Route
from .waypoints import Waypoints, distances

#: Closer waypoints are dropped, m.
_SPACING = 0.3
#: Where two lanes meet they may overlap, so a step back that is shorter than this is dropped, m.
_OVERLAP = 8.0
#: A turning lane begins where it is this many lane widths from the lane that it leaves.
_CLEAR = 0.9
#: Vehicles wait before their first lane that meets another, unless it is longer than this, m.
_LONGEST_CROSSING = 70.0
#: An arm's direction is taken this far out, m.
_ARM = 30.0
#: Two lanes belong to one road within this difference of direction, rad, and this distance, m.
_SAME_ROAD, _ROAD_WIDTH = 0.45, 16.0


def paths_along(routes: Sequence[Route], names: Sequence[str], width: float) -> list[Waypoints]:
    """Return the routes' paths. ``width`` is that of a lane."""
    paths = [_joined(route) for route in routes]
    return [
        _trimmed(path, route, paths, _CLEAR * width)._replace(name=name)
        for path, route, name in zip(paths, routes, names, strict=True)
    ]


def names_of(routes: Sequence[Route], width: float) -> list[str]:
    """Name the routes by the sides that they come from and go to."""
    lines = [path.points for path in paths_along(routes, [""] * len(routes), width)]
    entries = _labels(lines, [length_of(route.entry) for route in routes])
    exits = _labels([line[::-1] for line in lines], [length_of(route.exit) for route in routes])
    names: list[str] = []
    for entry, leave in zip(entries, exits, strict=True):
        name = entry + leave
        while name in names:
            name += "B"
        names.append(name)
    return names


def count_arms(routes: Sequence[Route]) -> int:
    """Return how many roads lead in or out: a road's lanes lie side by side, and point alike."""
    mouths = []
    for route in routes:
        line = _joined(route).points
        mouths += [_mouth(line, length_of(route.entry)), _mouth(line[::-1], length_of(route.exit))]
    places, outwards = np.array(mouths).T
    aside = np.abs(((places[:, None] - places) / outwards).imag)
    alike = (np.abs(np.angle(outwards[:, None] / outwards)) < _SAME_ROAD) & (aside < _ROAD_WIDTH)
    return int(connected_components(alike, directed=False)[0])


def _mouth(line: Points, arm: float) -> tuple[complex, complex]:
    """Where a line that begins with so long an ``arm`` enters the junction, and the way out."""
    far, near = np.interp([max(arm - _ARM, 0.0), max(arm, 1.0)], distances(line), line)
    return near, np.exp(1j * np.angle(far - near))


def _joined(route: Route) -> Waypoints:
    points, limits = [route.lanes[0].points[0]], [route.lanes[0].limit]
    stop = None
    for lane in route.lanes:
        if lane is route.contested and len(points) > 1 and lane.length < _LONGEST_CROSSING:
            stop = len(points) - 1
        for point in lane.points:
            step, last = point - points[-1], points[-1] - points[-2:][0]
            leads_back = (step * np.conj(last)).real < -abs(step * last) / 2
            if leads_back and abs(step) >= _OVERLAP > abs(last):
                # The road goes on this way, so the last step was a spur.
                points[-1], limits[-1] = point, lane.limit
            elif abs(step) >= (_OVERLAP if leads_back else _SPACING):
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
        for cut in np.arange(0, length_of(route.entry) - 1):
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
            near, outwards = _mouth(line, arm)
            side = round(np.angle(outwards) / (np.pi / 2)) % 4
            sides[side][line[0]] = -(near / 1j**side).imag
    labels = {
        start: "ENWS"[side] + (str(number) if len(lanes) > 1 else "")
        for side, lanes in sides.items()
        for number, start in enumerate(sorted(lanes, key=lanes.__getitem__), 1)
    }
    return [labels[line[0]] for line in lines]
