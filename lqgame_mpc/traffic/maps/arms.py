"""How far the entry and exit lanes of a junction are followed. Lengths are for road cars."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from .lanes import Lane, Network

#: Entry and exit lanes are followed this far, m.
_REACH = 300.0
#: Where an exit lane leads back to an entry lane, so much of the road belongs to neither, m. A
#: truck that is let go at the end of the one is then clear of one at the start of the other.
LOOP_GAP = 20.0

#: Lanes in the order in which they lead away from the junction.
Arm = tuple[Lane, ...]


def arms_of(
    network: Network, core: Collection[Lane], entries: Iterable[Lane], exits: Iterable[Lane]
) -> tuple[dict[Lane, Arm], dict[Lane, Arm]]:
    """Return the arm of each entry lane and of each exit lane. No two arms overlap."""
    inwards, outwards = (
        {lane: _followed(network, lane, core, forwards) for lane in lanes}
        for lanes, forwards in ((entries, False), (exits, True))
    )
    for leave in outwards:
        for entry, road in loops_from(network, core, leave, 2 * _REACH).items():
            if entry in inwards:
                outwards[leave], inwards[entry] = _shared_out(outwards[leave], inwards[entry], road)
    return inwards, outwards


def loops_from(
    network: Network, core: Collection[Lane], leave: Lane, reach: float
) -> dict[Lane, Arm]:
    """Return by their last lane the roads that lead from an exit lane back into the junction.

    Only those count that pass no other junction, and whose last lane begins within ``reach``.
    """
    found: dict[Lane, Arm] = {}
    waiting: list[Arm] = [(leave,)]
    while waiting:
        road = waiting.pop()
        for lane in road[-1].following:
            if lane in core:
                found[road[-1]] = road
            elif lane not in road and length_of(road) < reach and not network.rivals(lane):
                waiting.append((*road, lane))
    return found


def length_of(lanes: Iterable[Lane]) -> float:
    """Return the length of lanes that lie end to end."""
    return sum(lane.length for lane in lanes)


def _shared_out(leave: Arm, entry: Arm, road: Arm) -> tuple[Arm, Arm]:
    """Shorten the two arms at the ends of one road, evenly, until they leave a gap."""
    room = max(length_of(road) - LOOP_GAP, length_of(road) / 3)
    leave = _shortened(leave, max(room / 2, room - length_of(entry)), forwards=True)
    return leave, _shortened(entry, room - length_of(leave), forwards=False)


def _shortened(arm: Arm, length: float, forwards: bool) -> Arm:
    for k, lane in enumerate(arm):
        if length < lane.length:
            ends = (0.0, length) if forwards else (lane.length - length, lane.length)
            return (*arm[:k], lane.part(*ends))
        length -= lane.length
    return arm


def _followed(network: Network, lane: Lane, core: Collection[Lane], forwards: bool) -> Arm:
    """Follow a lane away from the junction, until it meets another."""
    way = [lane]
    while length_of(way) < _REACH:
        onward = way[-1].following if forwards else way[-1].previous
        if len(onward) != 1 or onward[0] in core or onward[0] in way or network.rivals(onward[0]):
            break
        if onward[0].two_way and not lane.two_way:
            break
        # Of the branches of a split, the straightest keeps the lane before it.
        if not forwards and min(onward[0].following, key=_swerve) is not way[-1]:
            break
        way.append(onward[0])
    return tuple(way)


def _swerve(lane: Lane) -> float:
    """How far a lane's end is off the line of the lane before it."""
    start, end = lane.previous[0].points[-2:]
    return abs(float(((lane.points[-1] - end) * np.exp(-1j * np.angle(end - start))).imag))
