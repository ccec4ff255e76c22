"""A path as waypoints, and as the text that ``map.paths`` holds.

The text is ``NAME = x y; x y; ...``. A third number is the speed limit from that waypoint on, in
m/s, where 0 lifts it. The word ``stop`` after a waypoint makes the junction begin there at the
latest, so that vehicles wait before it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...errors import ScenarioError
from ..signals import Array, Points

#: Conflicts are tabulated for every pair of paths.
MOST_PATHS = 200
#: The most waypoints of one path, and of all the paths of a junction.
_MOST_WAYPOINTS, _MOST_IN_ALL = 50_000, 500_000
_FARTHEST, _LONGEST = 1e8, 1e4
_FORM = "a path is written 'NAME = x y; x y; ...', with a speed limit as an optional third number"


class Waypoints(NamedTuple):
    """The centre line of a path, as x + iy, and the speed limit from each point on."""

    name: str
    points: Points
    limits: Array
    #: The number of the waypoint before which vehicles wait.
    stop: int | None = None

    def text(self) -> str:
        """Return the path as an item of ``map.paths``, to the millimetre."""
        items, last = [], np.inf
        for point, limit in zip(self.points, self.limits.tolist(), strict=True):
            numbers = [point.real, point.imag] + [limit if limit < np.inf else 0] * (limit != last)
            items.append(" ".join(f"{round(float(number), 3) + 0:.12g}" for number in numbers))
            last = limit
        if self.stop is not None:
            items[self.stop] += " stop"
        return f"{self.name} = {'; '.join(items)}"


def distances(points: Points) -> Array:
    """Return the distance along a line to each of its points."""
    return np.append(0.0, np.cumsum(np.abs(np.diff(points))))


def bend(start: complex, heading: complex, end: complex, final: complex) -> Points:
    """Return points on a smooth curve between two poses, close to a circle where one fits."""
    pull = abs(end - start) / (3 * np.cos(np.angle(final / heading) / 4) ** 2)
    t = np.linspace(0, 1, 13)
    near, far = start + pull * heading, end - pull * final
    return (1 - t) ** 3 * start + 3 * t * (1 - t) * ((1 - t) * near + t * far) + t**3 * end


def parse_paths(texts: Sequence[str]) -> list[Waypoints]:
    """Return the paths of ``map.paths``, or raise ScenarioError."""
    if len(texts) > MOST_PATHS:
        raise ScenarioError(f"map.paths has {len(texts)} paths, and the most is {MOST_PATHS}")
    counts = [text.rstrip("; ").count(";") + 1 for text in texts]
    if max(counts, default=0) > _MOST_WAYPOINTS or sum(counts) > _MOST_IN_ALL:
        raise ScenarioError(
            f"map.paths has {sum(counts):,} waypoints, {max(counts):,} of them in one path. The "
            f"most is {_MOST_IN_ALL:,}, and {_MOST_WAYPOINTS:,} in one path"
        )
    paths = [_parse(text) for text in texts]
    names = [path.name for path in paths]
    for name in names:
        if names.count(name) > 1:
            raise ScenarioError(f"map.paths has two paths named {name}")
    return paths


def _parse(text: str) -> Waypoints:
    name, equals, rest = (part.strip() for part in text.replace("−", "-").partition("="))
    if not (equals and re.fullmatch(r"[\w-]{1,40}", name)):
        raise ScenarioError(f"map.paths: {text[:40]!r} has no name; {_FORM}")
    name, limits, stop = name.upper(), [np.inf], None
    points: list[complex] = []
    for item in filter(str.strip, rest.lower().split(";")):
        if stop is None and item.split()[-1] == "stop":
            item, stop = item.rpartition("stop")[0], len(points)
        try:
            x, y, *limit = (float(word) for word in item.split())
            if len(limit) > 1 or not all(abs(n) < _FARTHEST for n in (x, y, *limit)):
                raise ValueError(item)
        except ValueError:
            raise ScenarioError(
                f"map.paths: {item.strip()[:40]!r} in {name} is no waypoint; {_FORM}"
            ) from None
        if limit and limit[0] < 0:
            raise ScenarioError(f"map.paths: {name} has a negative speed limit")
        points.append(complex(x, y))
        limits.append((limit[0] or np.inf) if limit else limits[-1])
    line = np.array(points, dtype=complex)
    kept = np.append(np.diff(line) != 0, True)[: len(line)]
    line = line[kept]
    if len(line) < 2:
        raise ScenarioError(f"map.paths: {name} needs two different waypoints; {_FORM}")
    if distances(line)[-1] > _LONGEST:
        raise ScenarioError(f"map.paths: {name} is over {_LONGEST:g} m long; is a digit wrong?")
    steps = np.diff(line)
    for point in line[1:-1][np.abs(np.angle(steps[1:] / steps[:-1])) > 0.85 * np.pi]:
        raise ScenarioError(f"map.paths: {name} doubles back at {point.real:g} {point.imag:g}")
    stop = None if stop is None else int(kept[:stop].sum())
    return Waypoints(name, line, np.array(limits[1:])[kept], stop)
