"""Who goes first, between one of ours and a vehicle that we do not command or that does not obey.

Ours gives way, unless the other can still stop and either plainly waits or could not be there
before ours has passed. It takes that decision back for as long as it can still stop.
"""

from __future__ import annotations

import numpy as np

from ....road.conflicts import swapped
from ....signals import Array, Indices, Mask, Notice
from ...fleet import Fleet
from ...sensing.estimate import Estimate
from .free_run import FreeRun
from .pairs import Pairs

#: A vehicle plainly waits when it has been slower than this share of its top speed this long, s.
_STANDING, _WAITING_TIME = 0.02, 1.0
#: Ours is named when it has stood this long behind an outside vehicle in the junction, s.
_LONG_WAIT = 15.0
#: Time to spare, beyond the timetable's interval, to take a gap; it is kept with less, s.
_TO_TAKE, _TO_KEEP = 0.5, -0.5
#: How far ahead the way of a vehicle counts as taken, when ours cannot give way to all of it, s.
_NEAR_FUTURE = 2.5
#: Ours enters the junction this long before an outside vehicle clears its way, s, unless it is
#: slower than this share of its top speed.
_NEARLY_PASSED, _CREEPING = 2.0, 0.15


class OutsideVehicles:
    """Remembers, pair by pair, whether ours gives way."""

    def __init__(self, count: int, zones: int = 1) -> None:
        #: In that zone, the column gives way to the row, or has decided to go first.
        self.gives_way = np.zeros((zones, count, count), dtype=bool)
        self._goes = np.zeros_like(self.gives_way)
        self._standing = np.zeros(count)
        #: The vehicles that counted as outside ones in the last tick.
        self.were: Mask = np.zeros(count, dtype=bool)

    def forget(self, vehicles: list[int]) -> None:
        """Start anew with vehicles that are new, or obey again."""
        for table in (self.gives_way, self._goes):
            table[:, vehicles] = table[..., vehicles] = False
        self._standing[vehicles], self.were[vehicles] = 0.0, False

    def given_way(self, pairs: Pairs, state: Estimate) -> Mask:
        """Return where the column, one of ours, has so far given way to the outside row."""
        obeying = state.obeying[pairs.vehicles]
        return self.gives_way[pairs.block] & ~obeying[:, None] & obeying

    def waiting(self, state: Estimate, fleet: Fleet) -> Mask:
        """Count this tick, and return the vehicles that plainly wait."""
        slow = state.measured_speed <= _STANDING * fleet.speed_max + fleet.speed_error
        self._standing = (self._standing + fleet.period) * (slow & state.heard)
        return self._standing >= _WAITING_TIME

    def held_up(self, pairs: Pairs, state: Estimate) -> Mask:
        """Return who plainly waits for an outside vehicle that does so too."""
        waiting = self._standing[pairs.vehicles] >= _WAITING_TIME
        standing = waiting & ~state.obeying[pairs.vehicles]
        in_the_way = self.gives_way[pairs.block] | (pairs.obstacle < np.inf)
        return in_the_way[:, standing].any(axis=(0, 1)) & waiting

    def notices(self, pairs: Pairs, state: Estimate, fleet: Fleet) -> list[Notice]:
        """Name those that have long stood behind an outside vehicle in the junction."""
        vehicles = pairs.vehicles
        long, obeying = self._standing[vehicles] >= _LONG_WAIT, state.obeying[vehicles]
        blocks = long & ~obeying & (pairs.progress > pairs.line)
        if not blocks.any():
            return []
        blocked = (pairs.obstacle < np.inf).any(axis=0) & blocks[:, None] & long & obeying
        text = (
            "has to wait for {}, which stands in its way in the junction and is not under our "
            "command; if that one waits for ours, somebody has to clear the junction"
        )
        return [
            Notice("held", fleet.names[ours], text.format(fleet.names[other]))
            for other, ours in vehicles[np.argwhere(blocked)].tolist()
        ]

    def decide(
        self,
        pairs: Pairs,
        state: Estimate,
        fleet: Fleet,
        run: FreeRun,
        waiting: Mask,
        slot: Array,
        interval: Array,
    ) -> Mask:
        """Return where the column, one of ours with that ``slot``, gives way to the outside row."""
        vehicles = pairs.vehicles
        block, outside = pairs.block, ~state.obeying[vehicles]
        # From here on a row is an outside vehicle, so what holds for it is found swapped.
        reached = swapped(pairs.stop_point) + fleet.gap_min[vehicles, None]
        can_stop = swapped(pairs.limit) + fleet.gap_min[vehicles, None] >= pairs.hard_stop[:, None]
        waits = waiting[vehicles] & outside
        waits |= (pairs.leads & (waits & (state.progress[vehicles] < 0))[:, None]).any(axis=0)
        can_stop |= waiting[vehicles, None] & ~swapped(pairs.inside)

        reached = np.where(np.isfinite(reached), reached, 0.0)
        arrival = _soonest(pairs, state, fleet, run, reached - state.most_progress[vehicles, None])
        its_slot = arrival - run.time(pairs.route[:, None], reached)
        # It cannot pass one of ours that is in front of it.
        shield = np.where(pairs.leads & ~outside[:, None], slot[:, None] + interval / 2, -np.inf)
        spare = np.maximum(its_slot, shield.max(axis=(0, 1))[:, None]) - slot - swapped(interval)
        enough = spare >= np.where(self._goes[block], _TO_KEEP, _TO_TAKE)
        clear = can_stop & (waits[:, None] | enough) & ~pairs.leads

        # When it is too late for ours to stop, braking helps only if the other is there first.
        way = pairs.stop_point + fleet.gap_min[vehicles] - state.progress[vehicles]
        second = swapped(pairs.inside) | (arrival * state.speed[vehicles] < way)
        able = self.gives_way[block] | (pairs.hard_stop <= pairs.limit) | second
        concerned = pairs.clash & outside[:, None] & ~outside
        gives_way = concerned & ~clear & able & ~pairs.inside
        self.gives_way[block], self._goes[block] = gives_way, concerned & ~gives_way
        if (ahead := concerned & pairs.inside & ~pairs.leads.T & ~waits[:, None]).any():
            _mind_the_near_future(pairs, state, fleet, ahead)
        return gives_way


def would_block(pairs: Pairs, state: Estimate, fleet: Fleet, first: Mask) -> Indices:
    """Return for whom each vehicle should wait before the junction rather than in it, or -1.

    An outside vehicle may stop for one of ours that has entered, which could lock the junction.
    So whoever waits for one, or for one of ours that does, stays out until it has nearly passed.
    """
    vehicles = pairs.vehicles
    cause, outside = np.full(len(vehicles), -1), ~state.obeying[vehicles]
    if pairs.roundabout or not outside.any():
        return cause
    progress, speed = state.progress[vehicles], state.speed[vehicles]
    waits = (first & pairs.clash)[0] & ~outside
    slow = speed < _CREEPING * fleet.speed_max[vehicles]
    crossing = waits & ~pairs.leads & (~pairs.trailing[0] | slow[:, None])
    way = np.where(crossing, pairs.stop_point[0], 0.0) + np.where(crossing, pairs.offset[0], 0.0)
    long = (way > (progress + speed * _NEARLY_PASSED)[:, None]) | slow
    in_the_way = (pairs.obstacle[0] < np.inf) & slow[:, None] & ~pairs.same_lane & ~outside
    direct = ((crossing & long) | in_the_way) & outside[:, None]
    delayed: Mask = direct.max(axis=0)
    while (more := waits[delayed].any(axis=0) & ~delayed).any():
        delayed |= more
    behind = direct | (crossing & delayed[:, None])
    room = pairs.line - progress
    can_stop = (speed**2 <= fleet.sure_brake[vehicles] * room) | (slow & (room > 0))
    return np.where(behind.any(axis=0) & can_stop, behind.argmax(axis=0), cause)


def _mind_the_near_future(pairs: Pairs, state: Estimate, fleet: Fleet, ahead: Mask) -> None:
    """Have those that are ``ahead`` in an outside vehicle's path stop short of where it will be.

    One whose path is in doubt may come up behind ours on one path, and cross ahead on another.
    """
    vehicles = pairs.vehicles
    limit = pairs.short_of((fleet.length + state.most_speed * _NEAR_FUTURE)[vehicles])
    stop = (state.least_progress + state.least_speed**2 / (2 * fleet.sure_brake))[vehicles]
    np.minimum(pairs.obstacle, limit, out=pairs.obstacle, where=ahead & (stop <= limit))


def _soonest(pairs: Pairs, state: Estimate, fleet: Fleet, run: FreeRun, way: Array) -> Array:
    """How soon each row can cover ``way``, at full throttle up to the speed limit."""
    vehicles = pairs.vehicles
    speed, rate = state.most_speed[vehicles, None], fleet.accel_max[vehicles, None]
    allowed = np.minimum(fleet.speed_max[vehicles], run.fastest[pairs.route])
    top, way = np.maximum(allowed[:, None], speed), np.maximum(way, 0.0)
    final = np.minimum(np.sqrt(speed**2 + 2 * rate * way), top)
    return (final - speed) / rate + (way - (final**2 - speed**2) / (2 * rate)) / top
