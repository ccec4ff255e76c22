"""Which lanes make up the junction near a point, and the routes through them.

The junction grows from the nearest lane that crosses or joins another: by such rivals, by the ring
of a roundabout, and by links too short to wait on. Lengths are for road cars.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from ...errors import ScenarioError
from .arms import arms_of, share_loops
from .lanes import Lane, Network

#: How far the nearest lane of the junction may be from the given centre, m.
SEARCH = 50.0
#: Junctions that are linked by less are one, m.
_SHORT_LINK = 15.0
#: A lane that splits this near to the junction splits inside it, m.
_SHORT_POCKET = 25.0
#: A ring is a roundabout up to this length, m, if it has this share of a circle's area.
_LONGEST_RING, _ROUND = 400.0, 0.9
#: A route that never gets this far from its start is a drawing error in the map, m.
_SHORTEST_PATH = 1.0


class Route(NamedTuple):
    """The lanes of one path, in the order driven."""

    entry: tuple[Lane, ...]
    inside: tuple[Lane, ...]
    exit: tuple[Lane, ...]
    #: The first that crosses or joins another.
    contested: Lane | None

    @property
    def lanes(self) -> tuple[Lane, ...]:
        return (*self.entry, *self.inside, *self.exit)


#: The lanes of a junction, in the order in which they were found.
Core = dict[Lane, None]


def junction_near(network: Network, centre: complex) -> Core:
    """Return the lanes of the junction near a point, or raise ScenarioError."""
    if lane := network.nearest_in_junction(centre, SEARCH):
        return grown(network, lane)
    if lane := network.nearest_in_junction(centre, np.inf):
        there = np.mean([each.points.mean() for each in (lane, *network.rivals(lane))])
        raise ScenarioError(
            f"no junction is within {SEARCH:g} m of map.center; the nearest is at "
            f"[{there.real:.0f}, {there.imag:.0f}], {abs(there - centre):.0f} m away. "
            "`lqgame-mpc junctions` lists them all"
        )
    raise ScenarioError("it has no junction: no two lanes that cars may drive cross or join")


def routes_through(network: Network, core: Core) -> list[Route]:
    """Return the shortest route from each entry lane to each exit lane that it reaches."""
    entries: dict[Lane, list[Lane]] = {}
    exits: dict[Lane, None] = {}
    for lane in core:
        for before in lane.previous:
            if before not in core:
                entries.setdefault(before, []).append(lane)
        if not lane.previous:
            entries[lane] = [lane]
        exits.update({after: None for after in lane.following if after not in core})
    arriving, leaving = arms_of(network, core, [x for x in entries if x not in core], exits)
    routes = []
    for lane, firsts in entries.items():
        entry, reached = arriving.get(lane, ())[::-1], set()
        for way, _ in _shortest(firsts, core):
            for after in way[-1].following or way[-1:]:
                if after not in reached and (after in leaving or after is way[-1]):
                    reached.add(after)
                    contested = next(filter(network.rivals, way), None)
                    routes.append(Route(entry, way, leaving.get(after, ()), contested))
    routes = [route for route in routes if _extent(route.lanes) >= _SHORTEST_PATH]
    if not routes:
        raise ScenarioError("no lane leads into the junction and out again")
    return routes


def with_loops_shared(network: Network, core: Core, routes: list[Route]) -> list[Route]:
    """Return the routes with room between an exit and the entry that it leads back to."""
    arriving = {route.entry[-1]: route.entry[::-1] for route in routes if route.entry}
    leaving = {route.exit[0]: route.exit for route in routes if route.exit}
    share_loops(network, core, arriving, leaving)
    return [
        route._replace(
            entry=route.entry and arriving[route.entry[-1]][::-1],
            exit=route.exit and leaving[route.exit[0]],
        )
        for route in routes
    ]


def _extent(lanes: tuple[Lane, ...]) -> float:
    return max(float(np.abs(lane.points - lanes[0].points[0]).max()) for lane in lanes)


def _shortest(
    firsts: list[Lane], within: dict[Lane, None] | None = None, forwards: bool = True
) -> Iterator[tuple[tuple[Lane, ...], float]]:
    """Yield the shortest way to each lane, nearest first, with its length up to that lane."""
    order, seen = count(), set()
    heap: list[tuple[float, int, tuple[Lane, ...]]] = [(0.0, next(order), (x,)) for x in firsts]
    while heap:
        length, _, way = heapq.heappop(heap)
        if way[-1] not in seen:
            seen.add(way[-1])
            yield way, length
            for lane in way[-1].following if forwards else way[-1].previous:
                if within is None or lane in within:
                    heapq.heappush(heap, (length + way[-1].length, next(order), (*way, lane)))


def _ways(lane: Lane, reach: float, forwards: bool) -> Iterator[tuple[Lane, ...]]:
    for way, length in _shortest(lane.following if forwards else lane.previous, None, forwards):
        if length > reach:
            return
        yield way


def grown(network: Network, seed: Lane) -> Core:
    """Return the lanes of the junction that a lane with rivals is in."""
    core: dict[Lane, None] = {}
    waiting = [seed]
    while waiting:
        while waiting:
            lane = waiting.pop()
            if lane in core:
                continue
            core[lane] = None
            waiting += network.rivals(lane)
            waiting += network.branches(lane)
            waiting += _ring(lane)
            for forwards in (True, False) if network.rivals(lane) else ():
                for way in _ways(lane, _SHORT_LINK, forwards):
                    waiting += way if network.rivals(way[-1]) else ()
        waiting = [lane for lane in _loose_ends(core) if lane not in core]
    return core


def _loose_ends(core: Core) -> Iterator[Lane]:
    """Yield lanes that lead from the junction straight back in, or split just before it."""
    feeding: dict[Lane, tuple[Lane, ...]] = {}
    for lane in core:
        for after in lane.following:
            if any(each in core for each in after.following):
                yield after
    entries = {before: None for lane in core for before in lane.previous if before not in core}
    for entry in entries:
        for way in _ways(entry, _SHORT_POCKET - entry.length, False):
            way = (entry, *way)
            other = feeding.setdefault(way[-1], way)
            if other[-2] is not way[-2] and not any(lane in core for lane in (*way, *other)):
                yield from (*way[:-1], *other[:-1])


def _ring(lane: Lane) -> tuple[Lane, ...]:
    for way in _ways(lane, _LONGEST_RING, True):
        if way[-1] is lane:
            points = np.concatenate([each.points for each in way]) - lane.points[0]
            area = abs((points.conj() * np.roll(points, -1)).imag.sum()) / 2
            is_round = 4 * np.pi * area > _ROUND * sum(each.length for each in way) ** 2
            return way if is_round else ()
    return ()
