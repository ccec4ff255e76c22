"""The paths through a junction: those of a map, listed ones, or the built-in twelve.

Points are complex numbers x + iy. A path is an entry lane, a way through the junction and an exit
lane, and goes straight on beyond both ends. Progress along it is zero at the edge of the junction.
Paths with one entry lane are the same up to there, and those with one exit lane from ``length`` on.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...errors import ScenarioError
from ..maps.waypoints import Waypoints, parse_paths
from ..scenario.keys.intersection import ARMS, MANOEUVRES
from ..signals import Array, Indices, Points
from .arcs import Arcs
from .edges import Side, find_edges

#: The built-in junction's arms for each of ``MANOEUVRES``.
ENTRY = np.array([ARMS.index(name[0]) for name in MANOEUVRES])
EXIT = np.array([ARMS.index(name[1]) for name in MANOEUVRES])
#: +1 turns left, -1 turns right, 0 goes straight on.
TURN = 2 - (EXIT - ENTRY) % 4

#: A path that changes its heading by less goes straight on, rad.
_STRAIGHT = np.pi / 5
#: Curvature is the mean over this many lane widths, since a vehicle evens out a map's kinks.
_CURVE_SPAN = 2.0
#: The corners of the polygon that is rounded into a built-in turn.
_CORNERS = 12


class Junction:
    """``paths`` through a junction, or else the built-in one, which the other arguments shape.

    The built-in junction has four arms of one lane each way, which go on for ever. ``half_size``
    is from its ``centre`` to its edge. North is along y, turned anticlockwise by ``rotation``, rad.
    """

    def __init__(
        self,
        lane_width: float,
        half_size: float = 0.0,
        centre: complex = 0j,
        rotation: float = 0.0,
        left_hand: bool = False,
        paths: Sequence[Waypoints] = (),
    ) -> None:
        self.lane_width, self.built_in = lane_width, not paths
        if self.built_in:
            offset = lane_width / 2 * (-1 if left_hand else 1)
            paths = _four_arms(offset, half_size, centre, rotation)
        self._arcs = arcs = Arcs([path.points for path in paths], lane_width)
        if self.built_in:
            ever, arm = np.full(len(paths), np.inf), np.full(len(paths), half_size)
            entry, leave = Side(ENTRY, arm, ever), Side(EXIT, arcs.total - arm, ever)
        else:
            _refuse_oncoming(arcs, paths, lane_width)
            stops = [
                np.inf if path.stop is None else marks[path.stop]
                for path, marks in zip(paths, arcs.marks, strict=True)
            ]
            entry, leave = find_edges(arcs, lane_width, np.array(stops))
        self.names = tuple(path.name for path in paths)
        #: The numbers of each path's lanes, and how far they reach before the junction and after.
        self.entry, self.exit = entry.lane, leave.lane
        self.before, self.after = entry.reach, leave.reach
        #: Length of each path inside the junction.
        self.length: Array = leave.edge - entry.edge
        self._edge = entry.edge

        every = np.arange(len(paths))[:, None]
        inside = self.pose(every, self.length[:, None] * np.linspace(0, 1, 65))
        turned = np.angle(inside[1][:, 1:] / inside[1][:, :-1]).sum(axis=1)
        #: +1 for a path that turns left, -1 for one that turns right, else 0.
        self.turn: Indices = (np.sign(turned) * (np.abs(turned) > _STRAIGHT)).astype(np.intp)
        #: The middle of the junction, and half the side of the square round it.
        self.centre, self.half_size = (centre, half_size) if self.built_in else _square(inside[0])

        # The posted limits of all paths, in one sorted list.
        self._span = 2 * arcs.total.max()
        changes = [np.append(-self._span / 4, marks[1:]) for marks in arcs.marks]
        self._changes = np.concatenate([at + p * self._span for p, at in enumerate(changes)])[1:]
        self._limits = np.concatenate([path.limits for path in paths])

    def pose(self, path: Indices | int, progress: Array) -> tuple[Points, Points]:
        """Return the points at ``progress`` along the paths, and the unit headings there."""
        return self._arcs.pose(path, progress + self._edge[path])

    def project(self, path: Indices, points: Points) -> Array:
        """Return the progress of the nearest point of each path."""
        return self._arcs.project(path, points) - self._edge[path]

    def speed_limit(self, values: Mapping[str, Any], path: Indices, progress: Array) -> Array:
        """Return the speed limit at ``progress`` along the paths; infinite where there is none."""
        if self.built_in:
            turning = (self.turn[path] != 0) & (progress >= 0) & (progress <= self.length[path])
            return np.where(turning, values["intersection.turn_speed"], np.inf)
        distance = np.minimum(np.maximum(progress + self._edge[path], 0), self._span / 2)
        posted = self._limits[self._changes.searchsorted(distance + path * self._span, "right")]
        span = _CURVE_SPAN * self.lane_width
        behind, ahead = (self.pose(path, progress + side * span / 2)[1] for side in (-1, 1))
        lateral = np.asarray(values["comfort.lateral_acceleration"])
        curvature = np.abs(np.angle(ahead * behind.conj())) / span
        with np.errstate(divide="ignore"):
            return np.minimum(posted, np.sqrt(np.where(lateral > 0, lateral, np.inf) / curvature))

    def handover(self, values: Mapping[str, Any]) -> Array:
        """Return the progress on each path at which the controller lets a vehicle go."""
        return np.asarray(self.length + np.minimum(values["intersection.exit"], self.after))

    def sharpest_places(self, path: Indices) -> Array:
        """Return for each path the progress of all places where its curvature can peak."""
        joints, half = self._arcs.joints[path], _CURVE_SPAN * self.lane_width / 2
        return np.hstack([joints - half, joints + half]) - self._edge[path, None]

    def centre_lines(self, approach: float, leaving: float) -> list[Points]:
        """Return each path for drawing, with at most so much of its entry and exit lanes."""
        lines = []
        for path, length in enumerate(self.length):
            start, end = -min(approach, self.before[path]), length + min(leaving, self.after[path])
            progress = np.linspace(
                start, end, min(int(4 * (end - start) / self.lane_width), 999) + 2
            )
            points, headings = self.pose(path, progress)
            bent = np.abs(headings[2:] - headings[:-2]) > 1e-4
            lines.append(points[np.concatenate(([True], bent, [True]))])
        return lines


def _refuse_oncoming(arcs: Arcs, paths: Sequence[Waypoints], lane_width: float) -> None:
    """Vehicles that wait on a lane which others leave by would block it for ever."""
    every = np.arange(len(paths))
    starts, headings = arcs.pose(every, np.zeros(len(paths)))
    nearest = np.clip(arcs.project(every[:, None], starts), 0, arcs.total[:, None])
    points, along = arcs.pose(every[:, None], nearest)
    oncoming = (np.abs(points - starts) < lane_width / 2) & ((along / headings).real < -0.5)
    for other, path in np.argwhere(oncoming):
        raise ScenarioError(
            f"path {paths[path].name} begins at [{starts[path].real:.0f}, {starts[path].imag:.0f}] "
            f"on {paths[other].name}, against its direction; each direction needs a lane of its own"
        )


def _square(points: Points) -> tuple[complex, float]:
    low, high = (complex(pick(points.real), pick(points.imag)) for pick in (np.min, np.max))
    return (low + high) / 2, max((high - low).real, (high - low).imag) / 2


def _four_arms(offset: float, half: float, centre: complex, rotation: float) -> list[Waypoints]:
    """Lanes ``offset`` right of each arm's axis, out to twice ``half``, and quarter circles."""
    paths, step = [], np.pi / 2 / _CORNERS
    for name, arm, turn in zip(MANOEUVRES, ENTRY, TURN, strict=True):
        radius = half + turn * offset
        corners = np.exp(1j * turn * step * (np.arange(_CORNERS) + 0.5)) / np.cos(step / 2)
        end = radius + 1j * turn * (radius + half) if turn else 3 * half
        local = np.array([-half, *(1j * turn * radius * (1 - corners) if turn else ()), end])
        heading = (-1j) ** (arm + 1) * np.exp(1j * rotation)
        points = centre + heading * (local - half - 1j * offset)
        paths.append(Waypoints(name, points, np.full(len(points), np.inf)))
    return paths


def paths_of(manoeuvres: Sequence[str]) -> Indices:
    """Return the numbers of the built-in paths with these names."""
    return np.array([MANOEUVRES.index(name) for name in manoeuvres], dtype=np.intp)


_built_in = lru_cache(maxsize=4)(Junction)


@lru_cache(maxsize=4)
def _listed(lane_width: float, paths: tuple[str, ...]) -> Junction:
    return Junction(lane_width, paths=parse_paths(paths))


def junction_of(parameters: Mapping[str, Any]) -> Junction:
    """Return the junction that a scenario's values describe. Equal values give the same object."""
    if parameters["map.paths"]:
        width = parameters["map.lane_width"] or parameters["intersection.lane_width"]
        return _listed(width, parameters["map.paths"])
    return _built_in(
        parameters["intersection.lane_width"],
        parameters["intersection.half_size"],
        complex(*parameters["map.center"]),
        np.radians(parameters["map.rotation"]),
        parameters["map.left_hand"],
    )
