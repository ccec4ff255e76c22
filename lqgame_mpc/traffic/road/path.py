"""The path of a platoon, and progress along it. Points are complex numbers x + iy."""

from __future__ import annotations

import numpy as np

from ...errors import ScenarioError
from ..scenario import Scenario
from ..scenario.scale import size_scale
from ..signals import Array, Indices, Points

# Lengths are for road cars, and shrink with the vehicles.
#: Closer waypoints are dropped: those recorded at a standstill would double back.
_SPACING = 0.2
#: Half the chord that gives the heading. It rounds the corners between waypoints.
_CHORD = 0.5
_ACROSS_CHORD = np.array([[-_CHORD], [0.0], [_CHORD]])
#: Passes of a trail that are this much farther than the nearest one count as the same place.
_SAME_PLACE = 2.0
_FAR = 1e9


class Road:
    """The x axis."""

    #: Length of a lap, or None if the road is no circuit.
    lap: float | None = None

    def pose(self, progress: Array) -> tuple[Points, Points]:
        """Return the points at ``progress``, and the unit headings there."""
        return progress.astype(complex), np.ones(len(progress), dtype=complex)

    def project(self, points: Points, headings: Points, hints: Array) -> Array:
        """Return the progress of ``points``: near ``hints``, or anywhere if a hint is NaN."""
        return points.real.copy()

    def extend(self, vehicles: Indices, points: Points, headings: Points, hints: Array) -> None:
        """Learn from where the vehicles are, if this road is made that way."""


class Polyline(Road):
    """Straight pieces between waypoints. An open one goes straight on beyond both ends."""

    def __init__(self, waypoints: Points, closed: bool = False, scale: float = 1.0) -> None:
        self._scale, spacing = scale, _SPACING * scale
        kept = [waypoints[0]]
        for point in waypoints[1:]:
            if abs(point - kept[-1]) >= spacing:
                kept.append(point)
        if closed and abs(kept[-1] - kept[0]) < spacing:
            kept.pop()
        if len(kept) < 2 + closed:
            raise ScenarioError(f"road.waypoints has too few points that are {spacing:.3g} m apart")
        self._closed = closed
        self._lay(np.array(kept + kept[:closed]), 0.0)
        self.lap = float(self._marks[-1]) if closed else None

    @property
    def marks(self) -> Array:
        """The progress at each waypoint."""
        return self._marks

    def _lay(self, points: Points, start: float) -> None:
        self._points = points
        self._marks = start + np.concatenate(([0.0], np.cumsum(np.abs(np.diff(points)))))
        self._first = (points[1] - points[0]) / abs(points[1] - points[0])
        self._last = (points[-1] - points[-2]) / abs(points[-1] - points[-2])

    def _at(self, progress: Array) -> Points:
        if self.lap:
            return np.interp(progress % self.lap, self._marks, self._points)
        before = np.minimum(progress - self._marks[0], 0) * self._first
        after = np.maximum(progress - self._marks[-1], 0) * self._last
        return np.interp(progress, self._marks, self._points) + before + after

    def pose(self, progress: Array) -> tuple[Points, Points]:
        behind, here, ahead = self._at(progress + self._scale * _ACROSS_CHORD)
        return here, np.exp(1j * np.angle(ahead - behind))

    def project(self, points: Points, headings: Points, hints: Array) -> Array:
        progress = hints.copy()
        for i in np.flatnonzero(np.isnan(hints)):
            progress[i] = self._search(points[i], headings[i])
        # Sliding from the hint keeps to the right branch where the road crosses itself.
        for _ in range(12):
            here, heading = self.pose(progress)
            slide = ((points - here) / heading).real
            progress += slide
            if np.abs(slide).max() < 1e-6:
                break
        return progress

    def _search(self, point: complex, heading: complex) -> float:
        lengths = np.diff(self._marks)
        directions = np.diff(self._points) / lengths
        local = (point - self._points[:-1]) / directions
        along = np.clip(local.real, 0, lengths)
        if not self._closed:
            along[0] = min(local.real[0], along[0])
            along[-1] = max(local.real[-1], along[-1]) if local.real[-1] > 0 else along[-1]
        distance = np.abs(local - along) + _FAR * ((heading / directions).real < 0)
        # The ends' extensions count only where no real piece of road is about as near.
        distance[[0, -1]] += np.abs(local.real - np.clip(local.real, 0, lengths))[[0, -1]] > 0
        best = self._choose(distance)
        return float(self._marks[best] + along[best])

    def _choose(self, distance: Array) -> int:
        return int(np.argmin(distance))

    def branch_from(self, old: Road, tolerance: float, rear: float) -> bool:
        """Keep what lies behind this road's start on the ``old`` one, from ``rear`` on.

        A planner's path begins at its own vehicle, and the followers are still on the last one.
        Progress then goes on as it was. Returns False if the two roads do not meet.
        """
        if not isinstance(old, Polyline) or isinstance(old, Trail) or old.lap or self.lap:
            return False
        start = old._search(self._points[0], self._first)
        if abs(old._at(np.array([start]))[0] - self._points[0]) > tolerance:
            return False
        first = max(int(old._marks.searchsorted(rear)) - 1, 0)
        last = max(int(old._marks.searchsorted(start - _CHORD * self._scale)), first)
        points = np.append(old._points[first:last], self._points)
        self._lay(points, old._marks[first] if last > first else start)
        return True


class Trail(Polyline):
    """Where the leader has driven. Behind its first position, the line through its followers."""

    #: Points kept, about a metre or one tick's travel apart.
    CAPACITY = 20_000

    def __init__(self, scale: float = 1.0) -> None:
        self._scale, self._closed = scale, False
        self._begun = False

    def blank(self) -> Trail:
        """Return a trail for the same vehicles that has not begun."""
        return Trail(self._scale)

    def extend(self, vehicles: Indices, points: Points, headings: Points, hints: Array) -> None:
        for k in np.flatnonzero((vehicles == 0) | np.isnan(hints)):
            point, heading = points[k], headings[k]
            if not self._begun:
                if vehicles[k] == 0:
                    spacing = _SPACING * self._scale
                    self._lay(np.array([point - spacing * heading, point]), -spacing)
                    self._begun = True
                continue
            progress = self.project(points[[k]], headings[[k]], hints[[k]])[0]
            if vehicles[k] == 0 and progress > self._marks[-1] + 2 * _CHORD * self._scale:
                drop = int(len(self._points) >= self.CAPACITY)
                self._lay(np.append(self._points[drop:], point), self._marks[drop])
            elif vehicles[k] > 0 and self._is_behind_start(point, heading, progress):
                start = self._marks[0] - abs(point - self._points[0])
                self._lay(np.append(point, self._points), start)

    def _is_behind_start(self, point: complex, heading: complex, progress: float) -> bool:
        facing = ((self._points[0] - point) / heading).real > 0
        return bool(facing and progress < self._marks[0] - _CHORD * self._scale)

    def pose(self, progress: Array) -> tuple[Points, Points]:
        return super().pose(progress) if self._begun else Road.pose(self, progress)

    def project(self, points: Points, headings: Points, hints: Array) -> Array:
        if not self._begun:
            return np.full(len(points), np.nan)
        return super().project(points, headings, hints)

    def _choose(self, distance: Array) -> int:
        # A leader that drives laps passes a place many times; followers are on the latest pass.
        near = np.flatnonzero(distance <= distance.min() + _SAME_PLACE * self._scale)
        latest = np.split(near, np.flatnonzero(np.diff(near) > 1) + 1)[-1]
        return int(latest[np.argmin(distance[latest])])


def laid_road(scenario: Scenario) -> Road:
    """Return the road through the scenario's waypoints, or the x axis if it has none."""
    waypoints = np.array(scenario["road.waypoints"])
    if not waypoints.size:
        return Road()
    points = waypoints[::2] + 1j * waypoints[1::2]
    return Polyline(points, scenario["road.closed"], size_scale(scenario.values))
