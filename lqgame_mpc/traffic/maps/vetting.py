"""Giving each path of a junction a real approach, and leaving out those that cannot be driven.

Lengths are for road cars.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ..signals import Mask, Points
from .arms import length_of
from .lanes import Lane, Network, apart
from .selection import Route
from .waypoints import Waypoints, bend, distances

#: Centre lines that are nearer than this many lane widths are in each other's way.
_IN_THE_WAY = 0.7
#: A car needs this much of its lane before the first other path to wait on, m.
_WAITING_ROOM = 7.5
#: A lane that begins beside another is reached from so far back on that one, m.
_BRANCHING = 12.0
#: Where a map ends at a fork, this much of the lane before the fork is made up, m.
_COMMON_LANE = 4.0
#: The cosine of the largest angle at which a lane begins beside another.
_ALIGNED = 0.8


def drivable(
    network: Network, paths: Sequence[Waypoints], routes: Sequence[Route], lane_width: float
) -> tuple[list[Waypoints], list[str]]:
    """Return the paths that can be driven, and a note on each group of the others."""
    kept = {path.name: path for path in paths}
    route_of = {path.name: route for path, route in zip(paths, routes, strict=True)}
    notes = []

    def leave_out(names: list[str], cause: str) -> None:
        notes.append(f"{', '.join(sorted(names))} {'are' if names[1:] else 'is'} left out: {cause}")
        for name in names:
            del kept[name]

    while head_on := next(_head_on(kept, lane_width), None):
        place, *directions = head_on
        cause = f"the lane at {_text(place)} is driven both ways, and only one can be controlled"
        leave_out(min(directions, key=len), cause)

    for end in (0, -1):
        for names in _sharing(kept, end).values():
            kept |= {path.name: path for path in _on_one_lane([kept[name] for name in names], end)}
    reach = _IN_THE_WAY * lane_width
    for start, names in _sharing(kept, 0).items():
        others = [path for path in kept.values() if path.name not in names]
        behind = _extension(kept[names[0]].points, others, reach)
        own = [lane for name in names for lane in route_of[name].lanes]
        if _on_another_lane(network, behind, own, reach):
            branched = [_branched_off(kept[name], others, lane_width) for name in names]
            kept |= {path.name: path for path in branched if path}
            if not all(branched):
                leave_out(names, f"the lane that begins at {_text(start)} has no approach")
    for names in _sharing(kept, -1).values():
        others = [path for path in kept.values() if path.name not in names]
        longest = min(length_of(route_of[name].exit) for name in names)
        if cut := _run_out_cut(kept[names[0]].points, others, reach, longest):
            kept |= {name: _cut_short(kept[name], cut) for name in names}
    return list(kept.values()), notes


def _text(place: complex) -> str:
    return f"[{place.real:.0f}, {place.imag:.0f}]"


def _sharing(paths: Mapping[str, Waypoints], end: int) -> dict[complex, list[str]]:
    """The names of the paths, by their first or by their last point."""
    groups: dict[complex, list[str]] = {}
    for name, path in paths.items():
        groups.setdefault(complex(path.points[end]), []).append(name)
    return groups


def _head_on(
    paths: Mapping[str, Waypoints], lane_width: float
) -> Iterator[tuple[complex, list[str], list[str]]]:
    """Yield each place where paths begin or end on oncoming ones, with the names of both."""
    for end, piece in ((0, np.s_[:2]), (-1, np.s_[-2:])):
        for place, names in _sharing(paths, end).items():
            heading = np.diff(paths[names[0]].points[piece])
            oncoming = [
                name
                for name, (_, line, _, _) in paths.items()
                if (
                    (apart(np.array([place]), line[:-1], line[1:]) < lane_width / 2)
                    & (np.cos(np.angle(np.diff(line) / heading)) < -0.5)
                ).any()
            ]
            if oncoming:
                yield place, names, oncoming


def _on_one_lane(paths: list[Waypoints], end: int) -> list[Waypoints]:
    """Give a common lane to paths that part at their very first point, or join at their last.

    Each would otherwise go straight on by itself, over the others.
    """
    steps = np.array([path.points[end] - path.points[-2 if end else 1] for path in paths])
    outwards = steps / np.abs(steps)
    mean = np.exp(1j * np.angle(outwards.sum()))
    if np.abs(outwards - mean).max() < 1e-3:
        return paths
    tip = paths[0].points[end] + _COMMON_LANE * mean
    return [
        Waypoints(
            name,
            np.insert(points, len(points) if end else 0, tip),
            np.insert(limits, len(points) if end else 0, limits[end]),
            stop if stop is None or end else stop + 1,
        )
        for name, points, limits, stop in paths
    ]


def _near(points: Points, line: Points, reach: float) -> Mask:
    return np.asarray(apart(points[:, None], line[:-1], line[1:]).min(axis=1) < reach)


def _extension(line: Points, others: Iterable[Waypoints], reach: float) -> Points:
    """Points straight behind the start of a path, as far as a car would have to wait there."""
    steps = np.arange(0, _WAITING_ROOM, 0.5)
    ahead, clear = np.interp(steps, distances(line), line), _WAITING_ROOM
    for other in others:
        clear = steps[_near(ahead, other.points, reach)].min(initial=clear)
    heading = np.exp(1j * np.angle(line[1] - line[0]))
    # Nearer than ``reach``, a lane that begins at the same point would count as behind it.
    return np.asarray(line[0] - steps[(reach < steps) & (steps < _WAITING_ROOM - clear)] * heading)


def _on_another_lane(network: Network, points: Points, own: Sequence[Lane], reach: float) -> bool:
    names = {lane.name for lane in own}
    near = network.near(complex(points[0]), _WAITING_ROOM + reach) if len(points) else ()
    others = (lane for lane in near if lane.name not in names and lane.is_level(own[0], points[0]))
    return any(_near(points, lane.points, reach).any() for lane in others)


def _run_out_cut(line: Points, others: Sequence[Waypoints], reach: float, longest: float) -> float:
    """By how much to shorten a path so that going straight on from its end meets no other."""
    marks, steps = distances(line), np.arange(0, _WAITING_ROOM, 0.5)
    for cut in np.arange(0, min(longest - 1, 2 * _WAITING_ROOM)).tolist():
        before, end = np.interp(marks[-1] - cut - np.array([0.1, 0.0]), marks, line)
        beyond = end + steps * np.exp(1j * np.angle(end - before))
        if not any(_near(beyond, other.points, reach).any() for other in others):
            return float(cut)
    return 0.0


def _cut_short(path: Waypoints, cut: float) -> Waypoints:
    marks = distances(path.points)
    count = int(marks.searchsorted(marks[-1] - cut - 0.05))
    points = np.append(path.points[:count], np.interp(marks[-1] - cut, marks, path.points))
    return path._replace(points=points, limits=path.limits[: count + 1])


def _branched_off(path: Waypoints, others: Sequence[Waypoints], width: float) -> Waypoints | None:
    """Lead to a path from the one beside which it begins, as a turning lane does, if any."""
    start, heading = path.points[0], np.exp(1j * np.angle(path.points[1] - path.points[0]))
    beside = []
    for number, (name, line, _, _) in enumerate(others):
        away = apart(np.array([start]), line[:-1], line[1:])
        k = int(away.argmin())
        along = np.exp(1j * np.angle(line[k + 1] - line[k]))
        fork = distances(line)[k] + ((start - line[k]) / along).real - _BRANCHING
        if away[k] < 1.2 * width and (heading / along).real > _ALIGNED and fork > 1:
            beside.append((name[0] != path.name[0], away[k], number, fork))
    if not beside:
        return None
    # One that comes from the same side is best, then the nearest.
    *_, number, fork = min(beside)
    parent = others[number]
    marks = distances(parent.points)
    k = int(marks.searchsorted(fork))
    leaving = np.exp(1j * np.angle(parent.points[k] - parent.points[k - 1]))
    curve = bend(np.interp(fork, marks, parent.points), leaving, start, heading)[:-1]
    points = np.concatenate([parent.points[:k], curve, path.points])
    limits = np.concatenate([parent.limits[:k], [parent.limits[k - 1]] * len(curve), path.limits])
    stops_before_fork = parent.stop is not None and parent.stop < k
    return Waypoints(path.name, points, limits, parent.stop if stops_before_fork else None)
