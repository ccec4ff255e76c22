"""Filling in the orders: the speeds with which vehicles approach, whom they follow, and why."""

from __future__ import annotations

import numpy as np

from ....signals import Array, Indices, Mask
from ...fleet import Fleet
from ...orders import Orders
from ...sensing.estimate import Estimate
from ..spacing import braking_needed, closing_speed, gap_error
from ..waiting import SETTLING_TIME, waiting_speeds
from .free_run import FreeRun
from .outside import would_block
from .pairs import Pairs
from .timetable import NEVER, Timetable

#: The time constant with which a vehicle slows to its pace, s.
_EASING_TIME = 1.0
#: A vehicle slower than this share of its free run is not expected to clear the way soon.
_UNDER_WAY = 0.2
#: Braking up to this many times the comfortable one is part of ordinary traffic.
_PLANNED = 1.2
#: A slot is given as the reason when it takes this share off the speed.
_NOTICEABLE = 0.01


class Approach:
    """One tick's speeds. Arrays are over the vehicles of ``pairs``."""

    def __init__(
        self,
        orders: Orders,
        state: Estimate,
        fleet: Fleet,
        pairs: Pairs,
        run: FreeRun,
        reference: float,
    ) -> None:
        self._orders, self._state, self._fleet, self._pairs = orders, state, fleet, pairs
        self._run, vehicles, route = run, pairs.vehicles, pairs.route
        self._progress, self._speed = state.progress[vehicles], state.speed[vehicles]
        self._rate = run.rate[route]
        self._times = fleet.times
        self._spare = (fleet.standstill - fleet.gap_min)[vehicles] + fleet.position_error
        self._braking = np.zeros(len(vehicles))

        # The limit looks ahead by the time that the vehicle takes to follow it.
        speed = state.most_speed[vehicles]
        way = (speed + np.minimum(speed, run.slowest[route])) * (
            fleet.worst_delay[vehicles] + fleet.period
        )
        soon = state.most_progress[vehicles] + way
        here, there = run.limit(route, np.array([state.least_progress[vehicles], soon]))
        orders.speed_limit[vehicles] = np.minimum(
            np.minimum(here, there), fleet.speed_max[vehicles]
        )
        speed, change = self._speed[:, None], self._rate[:, None] * self._times
        ahead = self._progress[:, None] + speed * self._times
        likely = np.minimum(
            np.maximum(run.speed(route[:, None], ahead), speed - change), speed + change
        )
        ahead = (
            self._progress[:, None] + (likely.cumsum(axis=1) - (likely + speed) / 2) * fleet.period
        )
        self._wanted = np.minimum(run.speed(route[:, None], ahead), reference)

        column = run.sample(self._progress)
        for k in np.flatnonzero(run.slowed[route, column]).tolist():
            reason = "curve" if run.curved[route[k], column[k]] else "speed limit"
            orders.reasons.setdefault(int(vehicles[k]), reason)
        self._because: dict[int, int] = {}

    def keep_slots(self, timetable: Timetable, slot: Array, interval: Array) -> None:
        """Slow those that would be early. ``interval`` is finite where the row goes first."""
        due = slot[:, None] + interval.max(axis=0)
        k = np.flatnonzero((due.max(axis=0) >= slot) & (slot < NEVER / 2))
        if not len(k):
            return
        route, progress, speed = self._pairs.route[k], self._progress[k], self._speed[k]
        pace, until = timetable.pace(route, progress, speed, slot[k])
        gain = self._rate[k, None] * np.maximum(self._times - until[:, None], 0.0)
        slowed = k[pace < self._wanted[k, 0] * (1 - _NOTICEABLE)]
        # A slot is no emergency, so the pace is eased into.
        excess = np.maximum(speed - pace, 0.0)[:, None]
        easing = np.maximum(
            excess * np.exp(-self._times / _EASING_TIME), excess - self._rate[k, None] * self._times
        )
        self._wanted[k] = np.minimum(self._wanted[k], pace[:, None] + easing + gain)
        self._because.update(
            zip(slowed.tolist(), due[:, slowed].argmax(axis=0).tolist(), strict=True)
        )

    def give_way(self, first: Mask, held: Mask) -> None:
        """Keep each column able to give way to the rows ``first``, and the ``held`` at the line."""
        orders, pairs, vehicles = self._orders, self._pairs, self._pairs.vehicles
        limit = np.where(first, pairs.limit, pairs.obstacle).min(axis=(0, 1))
        limit = np.minimum(limit, np.where(held, pairs.line, np.inf))
        orders.stop_limit[vehicles] = np.minimum(orders.stop_limit[vehicles], limit)
        fleet = self._fleet
        cause = would_block(pairs, self._state, fleet, first)
        if (at_line := held | (cause >= 0)).any():
            k = np.flatnonzero(at_line)
            room = pairs.line[k] - self._spare[k] - self._progress[k]
            waiting, self._braking[k] = self._waiting(k, room, np.inf)
            for n in k[(waiting[:, 0] < self._wanted[k, 0]) & (cause[k] >= 0)].tolist():
                self._because[n] = int(cause[n])
            self._wanted[k] = np.minimum(self._wanted[k], waiting)
        at = np.nonzero(np.where(first, pairs.clash, pairs.obstacle < np.inf))
        if len(at[0]):
            self._behind(at, first[at])

        orders.profile, orders.braking = (
            np.zeros((fleet.count, len(self._times))),
            np.zeros(fleet.count),
        )
        free = orders.parent[vehicles] < 0
        # One that is too slow is shown the way up, which is brisker than a step in its profile.
        rising = self._speed[:, None] + fleet.accel_max[vehicles, None] * (
            self._times + fleet.period
        )
        orders.profile[vehicles] = np.minimum(self._wanted, np.where(free[:, None], rising, np.inf))
        orders.reference[vehicles], orders.braking[vehicles] = self._wanted[:, 0], self._braking
        orders.urgency = orders.braking
        soon = min(fleet.horizon, round(SETTLING_TIME / fleet.period))
        orders.target_speed[vehicles[free]] = self._wanted[free, soon]
        for place, other in self._because.items():
            if not held[place]:
                verb = "following" if pairs.leads[other, place] else "giving way to"
                orders.reasons[int(vehicles[place])] = f"{verb} {fleet.names[vehicles[other]]}"

    def _waiting(self, k: Indices, room: Array, wait: Array | float) -> tuple[Array, Array]:
        vehicles, rate, spare = self._pairs.vehicles[k], self._rate[k], self._spare[k]
        return waiting_speeds(self._fleet, vehicles, self._speed[k], rate, room, spare, wait)

    def _behind(self, at: tuple[Indices, ...], gives_way: Mask) -> None:
        """For each pair, wait or follow. Where it is no matter of giving way, just stop short."""
        orders, state, fleet, pairs = self._orders, self._state, self._fleet, self._pairs
        _, ahead, behind = at
        a, b = pairs.vehicles[ahead], pairs.vehicles[behind]
        stop_point = pairs.stop_point[at]
        # A vehicle that is only an obstacle has no offset, and is not followed.
        offset = np.where(stop_point < np.inf, pairs.offset[at], 0.0)
        fresh = state.fresh[a]
        lead = np.where(fresh, state.progress[a], state.least_progress[a])
        gap = lead - offset - state.progress[b] + fleet.gap_min[b]
        error = gap_error(fleet, a, b, gap, state.speed[b])
        following = state.speed[a] + closing_speed(fleet, b, error)

        free = self._run.speed(pairs.route, self._progress)[ahead]
        moving = fresh & gives_way & (state.speed[a] > _UNDER_WAY * free)
        way = np.maximum(stop_point + offset - lead, 0.0)
        wait = np.where(moving, way, np.inf) / np.maximum(state.speed[a], 1e-9)
        place = np.where(fresh, stop_point, np.maximum(stop_point, lead - offset))
        # Whoever waits long for another lane does so before the junction, if it is not too late.
        outside = ~(moving | pairs.same_lane[ahead, behind] | pairs.roundabout)
        outside &= state.least_progress[b] <= pairs.line[behind]
        outside &= state.speed[b] ** 2 < fleet.sure_brake[b] * (
            pairs.line[behind] - state.progress[b]
        )
        place = np.where(outside, np.minimum(place, pairs.line[behind]), place)
        place = np.where(gives_way, place, pairs.obstacle[at])
        waiting, needed = self._waiting(
            behind, place - self._spare[behind] - state.progress[b], wait
        )
        follows = (fresh & gives_way) & (
            ((following > waiting[:, 0]) & pairs.trailing[at]) | (stop_point == -np.inf)
        )

        waits = np.flatnonzero(~follows & (waiting < self._wanted[behind]).any(axis=1))
        for n in waits[np.argsort(-waiting[waits, 0])].tolist():
            k = int(behind[n])
            if waiting[n, 0] < self._wanted[k, 0]:
                self._because[k] = int(ahead[n])
            self._wanted[k] = np.minimum(self._wanted[k], waiting[n])
            self._braking[k] = max(self._braking[k], needed[n])
        # Of those that a vehicle follows, the one that holds it back most comes last.
        tails = np.flatnonzero(follows & (following < self._wanted[behind, 0]))
        if len(tails):
            # One that slows as planned soon stops doing so, which makes it no emergency.
            planned = state.steered[a] & (
                state.commanded_acceleration[a] > -_PLANNED * fleet.comfort_brake[a]
            )
            most = np.where(planned, _PLANNED * fleet.comfort_brake[b], np.inf)
            needed = np.minimum(braking_needed(fleet, state, a, b, gap), most)
            np.maximum.at(self._braking, behind[tails], needed[tails])
        for n in tails[np.argsort(-following[tails])].tolist():
            i = b[n]
            orders.parent[i], orders.gap[i], orders.gap_floor[i] = a[n], gap[n], fleet.gap_min[i]
            orders.error[i] = orders.target_distance[i] = error[n]
            orders.target_speed[i] = state.speed[a[n]]
            self._because[int(behind[n])] = int(ahead[n])
