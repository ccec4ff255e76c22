"""Paths made of straight lines and circular arcs, by rounding the corners between waypoints."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..signals import Array, Indices, Points

# In lane widths: a corner's arc passes it by at most _CUT, unless its radius would then be less
# than _TIGHTEST, and begins at most _REACH before it.
_CUT, _TIGHTEST, _REACH = 0.08, 1.5, 3.0
#: No arc turns by more, so that the nearest chord belongs to the nearest arc, rad.
_MOST_TURN = 0.2
#: Points that are projected at once.
_BATCH = 2048


def _rounded(points: Points, lane: float) -> tuple[Array, Array, Array]:
    """Return each piece's length and curvature, and how far along them each waypoint is."""
    steps = np.diff(points)
    sides, turns = np.abs(steps), np.angle(steps[1:] / steps[:-1])
    turns = np.concatenate(([0.0], np.where(np.abs(turns) > 1e-9, turns, 0.0), [0.0]))
    # An arc of radius r takes r * need from both sides. Two corners share a side at equal radii.
    need = np.tan(np.abs(turns) / 2)
    fitting = sides / np.maximum(need[:-1] + need[1:], 1e-12)
    # A straight piece is left at both ends, which measures the points just beyond them.
    fitting[[0, -1]] *= 0.99
    radius = np.maximum(_CUT * lane / np.maximum(np.hypot(1, need) - 1, 1e-12), _TIGHTEST * lane)
    radius = np.minimum(radius, _REACH * lane / np.maximum(need, 1e-12))
    radius = np.minimum(radius, np.minimum(np.append(fitting, np.inf), np.append(np.inf, fitting)))
    taken, arcs = radius * need, radius * np.abs(turns)
    lines = np.append(sides - taken[:-1] - taken[1:], 0.0)
    lengths = np.column_stack([arcs, lines]).ravel()
    curvatures = np.column_stack([np.sign(turns) / radius, 0 * lines]).ravel()
    parts = np.maximum(np.ceil(np.abs(lengths * curvatures) / _MOST_TURN), 1).astype(np.intp)
    parts[(lengths < 1e-9 * lane) & (curvatures == 0)] = 0
    marks = np.cumsum(lengths)[::2] - arcs / 2
    return np.repeat(lengths, parts) / np.repeat(parts, parts), np.repeat(curvatures, parts), marks


class Arcs:
    """Several paths. Each goes straight on beyond its ends, and is measured from its start."""

    def __init__(self, lines: Sequence[Points], lane_width: float) -> None:
        rounded = [_rounded(points, lane_width) for points in lines]
        #: The distance along each path to each of its waypoints, and to its end.
        self.marks = [marks for _, _, marks in rounded]
        self.total: Array = np.array([marks[-1] for marks in self.marks])

        # A row begins with the line before the start, and is filled up with that after the end.
        self._pieces = 2 + max(len(lengths) for lengths, _, _ in rounded)
        length, curvature = np.zeros((2, len(lines), self._pieces))
        for row, (lengths, curvatures, _) in enumerate(rounded):
            length[row, 1 : len(lengths) + 1] = lengths
            curvature[row, 1 : len(lengths) + 1] = curvatures
        turn, straight = length * curvature, curvature == 0
        first = np.array([np.angle(points[1] - points[0]) for points in lines])[:, None]
        heading = np.exp(1j * (first + np.cumsum(turn, axis=1) - turn))
        along = heading * np.exp(0.5j * turn)
        chord = length * np.sinc(turn / (2 * np.pi))
        start = np.array([points[0] for points in lines])[:, None]
        start = start + (np.cumsum(chord * along, axis=1) - chord * along)
        begin = np.cumsum(length, axis=1) - length

        self._start, self._heading, self._begin = start, heading, begin
        self._curvature, self._straight = curvature, straight.astype(float)
        self._radius = np.where(straight, 0.0, 1 / np.where(straight, 1.0, curvature))
        # One sorted list finds the piece of any path.
        self._span = 4 * self.total.max()
        keys = np.maximum.accumulate(begin, axis=1)
        keys[:, 0] = -self._span / 2
        self._keys = (keys + self._span * np.arange(len(lines))[:, None]).ravel()[1:]
        self._across, self._least = along.conj(), np.zeros(length.shape)
        self._least[:, 0] = -np.inf
        self._most = np.where(length > 0, chord, np.inf)
        self._most[:, 0] = 0.0
        # The lines beyond the ends count only where no real piece is about as near.
        self._handicap = np.where(length > 0, 0.0, lane_width / 2)

    def pose(self, path: Indices | int, distance: Array) -> tuple[Points, Points]:
        """Return the points at ``distance`` along the paths, and the unit headings there."""
        piece = self._piece(path, distance)
        ahead = distance - self._begin.take(piece)
        half = np.exp(0.5j * (ahead * self._curvature.take(piece)))
        chord = ahead * self._straight.take(piece) + 2 * half.imag * self._radius.take(piece)
        along = self._heading.take(piece) * half
        return self._start.take(piece) + chord * along, along * half

    @property
    def joints(self) -> Array:
        """The distances along each path at which its pieces meet, a row for each path."""
        return self._begin

    def project(self, path: Indices | int, points: Points) -> Array:
        """Return the distance along each path to its nearest point."""
        if np.size(points) > _BATCH:
            paths, points = np.broadcast_arrays(path, points)
            parts = (np.array_split(x.ravel(), x.size // _BATCH + 1) for x in (paths, points))
            return np.concatenate(list(map(self.project, *parts))).reshape(points.shape)
        local = (np.asarray(points)[..., None] - self._start[path]) * self._across[path]
        local -= np.minimum(np.maximum(local.real, self._least[path]), self._most[path])
        piece = (np.abs(local) + self._handicap[path]).argmin(axis=-1) + self._pieces * path
        # Beside a joint, the nearest chord may be the neighbour's.
        return self._along(self._piece(path, self._along(piece, points)), points)

    def _piece(self, path: Indices | int, distance: Array) -> Indices:
        bounded = np.minimum(np.maximum(distance, -self._span / 4), self._span / 3)
        return self._keys.searchsorted(bounded + self._span * path, "right")

    def _along(self, piece: Indices, points: Points) -> Array:
        """The distance along a path to the foot of each point on the line or circle of a piece."""
        local = (points - self._start.take(piece)) / self._heading.take(piece)
        curvature = self._curvature.take(piece)
        turned = np.arctan2(curvature * local.real, 1 - curvature * local.imag)
        ahead = turned * self._radius.take(piece) + local.real * self._straight.take(piece)
        return self._begin.take(piece) + ahead
