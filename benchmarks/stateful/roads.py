"""Paths that the vehicles drive. Points are x + iy in m, and headings are in rad."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import Protocol

LENGTH, WIDTH = 4.5, 1.8  # m, of every vehicle
LANE_WIDTH = 3.5  # m
HALF_SIZE = 8.0  # m, from the centre of the junction to its edge
ARMS = "NESW"
MANOEUVRES = tuple(entry + leave for entry in ARMS for leave in ARMS if entry != leave)


class Path(Protocol):
    def pose(self, progress: float) -> tuple[complex, float]:
        """Return the point at ``progress``, and the heading there."""


class Straight:
    """A line through the origin. It runs north-west, so that an identity orientation is wrong."""

    HEADING = 2.0

    def pose(self, progress: float) -> tuple[complex, float]:
        return cmath.rect(progress, self.HEADING), self.HEADING

    def waypoints(self, start: float = 0.0) -> list[complex]:
        return [self.pose(start + ahead)[0] for ahead in (0.0, 50.0, 100.0)]


@dataclass(frozen=True)
class Circle:
    """A circuit, driven anticlockwise. The controller is given a polygon on it."""

    radius: float
    CORNERS = 120

    @property
    def lap(self) -> float:
        return math.tau * self.radius

    @property
    def polygon_lap(self) -> float:
        return 2 * self.CORNERS * self.radius * math.sin(math.pi / self.CORNERS)

    def pose(self, progress: float) -> tuple[complex, float]:
        angle = progress / self.radius
        return cmath.rect(self.radius, angle), math.remainder(angle + math.pi / 2, math.tau)

    def waypoints(self, start: float = 0.0) -> list[complex]:
        return [self.pose(start + self.lap * k / self.CORNERS)[0] for k in range(self.CORNERS)]


class Crossing:
    """A way through the four-arm junction, such as NS. Progress is 0 at the junction's edge."""

    def __init__(self, manoeuvre: str) -> None:
        self.manoeuvre, self.entry = manoeuvre, manoeuvre[0]
        entry, leave = map(ARMS.index, manoeuvre)
        self._heading = -math.pi / 2 * (entry + 1)
        #: +1 turns left, -1 turns right, 0 goes straight on.
        self._turn = {1: 1, 2: 0, 3: -1}[(leave - entry) % 4]
        self._radius = HALF_SIZE + self._turn * LANE_WIDTH / 2
        self.length = self._radius * math.pi / 2 if self._turn else 2 * HALF_SIZE

    def pose(self, progress: float) -> tuple[complex, float]:
        inside = min(max(progress, 0.0), self.length) if self._turn else 0.0
        turned = self._turn * inside / self._radius
        point = complex(-HALF_SIZE, -LANE_WIDTH / 2)
        point += 1j * self._turn * self._radius * (1 - cmath.rect(1, turned))
        point += cmath.rect(progress - inside, turned)
        heading = math.remainder(self._heading + turned, math.tau)
        return point * cmath.rect(1, self._heading), heading


def clearance(first: tuple[complex, float], second: tuple[complex, float]) -> float:
    """Return the widest gap between two footprints along any of their sides, m.

    The footprints touch if and only if that is not positive.
    """
    between = second[0] - first[0]
    cos, sin = abs(math.cos(first[1] - second[1])), abs(math.sin(first[1] - second[1]))
    along = (LENGTH * (1 + cos) + WIDTH * sin) / 2
    across = (WIDTH * (1 + cos) + LENGTH * sin) / 2
    seen = (between * cmath.rect(1, -heading) for _, heading in (first, second))
    return max(max(abs(local.real) - along, abs(local.imag) - across) for local in seen)
