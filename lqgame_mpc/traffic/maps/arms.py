"""How far the entry and exit lanes of a junction are followed. Lengths are for road cars."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from .lanes import Lane, Network

#: Entry and exit lanes are followed this far, m.
_REACH = 300.0
#: Where an exit lane leads back to an entry lane, so much of the road belongs to neither, m. A
#: truck that is let go at the end of the one is then clear of one at the start of the other.
_LOOP_GAP = 20.0

#: Lanes in the order in which they lead away from the junction.
Arm = tuple[Lane, ...]


def arms_of(
    network: Network, core: Collection[Lane], entries: Collection[Lane], exits: Collection[Lane]
) -> tuple[dict[Lane, Arm], dict[Lane, Arm]]:
    """Return the arm of each entry lane and of each exit lane. An exit has the first claim."""
    taken = {*core, *entries, *exits}
    leaving = {}
    for lane in exits:
        leaving[lane] = _followed(network, lane, taken, forwards=True)
        taken.update(leaving[lane])
    return {lane: _followed(network, lane, taken, forwards=False) for lane in entries}, leaving


def share_loops(
    network: Network, core: Collection[Lane], arriving: dict[Lane, Arm], leaving: dict[Lane, Arm]
) -> None:
    """Where an exit lane leads back to an entry lane, share that road out between their arms."""
    ends = {*core, *arriving}
    whole = {lane: _followed(network, lane, ends, forwards=False) for lane in arriving}
    loops = [
        (leave, entry, road)
        for leave in leaving
        for entry, road in _loops_from(network, core, leave).items()
        if entry in arriving
    ]
    arriving |= {entry: whole[entry] for _, entry, _ in loops}
    for leave, entry, road in loops:
        leaving[leave], arriving[entry] = _shared_out(leaving[leave], arriving[entry], road)


def _loops_from(network: Network, core: Collection[Lane], leave: Lane) -> dict[Lane, Arm]:
    """By their last lane, the roads from an exit lane back into the junction, past no other."""
    found: dict[Lane, Arm] = {}
    waiting: list[Arm] = [(leave,)]
    while waiting:
        road = waiting.pop()
        for lane in road[-1].following:
            if lane in core:
                found[road[-1]] = road
            elif lane not in road and length_of(road) < 2 * _REACH and not network.rivals(lane):
                waiting.append((*road, lane))
    return found


def length_of(lanes: Iterable[Lane]) -> float:
    """Return the length of lanes that lie end to end."""
    return sum(lane.length for lane in lanes)


def _shared_out(leave: Arm, entry: Arm, road: Arm) -> tuple[Arm, Arm]:
    """Shorten the two arms at the ends of one road, evenly, until they leave a gap."""
    room = max(length_of(road) - _LOOP_GAP, 1.0)
    leave = _shortened(leave, max(room / 2, room - length_of(entry)), forwards=True)
    return leave, _shortened(entry, room - length_of(leave), forwards=False)


def _shortened(arm: Arm, length: float, forwards: bool) -> Arm:
    for k, lane in enumerate(arm):
        if length < lane.length:
            ends = (0.0, length) if forwards else (lane.length - length, lane.length)
            return (*arm[:k], lane.part(*ends))
        length -= lane.length
    return arm


def _followed(network: Network, lane: Lane, taken: Collection[Lane], forwards: bool) -> Arm:
    """Follow a lane away from the junction, until it meets another or one that is ``taken``."""
    way = [lane]
    while length_of(way) < _REACH:
        onward = way[-1].following if forwards else way[-1].previous
        if len(onward) != 1 or onward[0] in taken or onward[0] in way or network.rivals(onward[0]):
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
