"""The attempts to start a vehicle whose odometry reads "at rest".

It may be slow to respond, stalled, or driving off with a dead sensor. The upper bounds assume the
last, so the guard keeps every attempt safe. Here they are also kept short. An attempt has failed
when even the slowest healthy vehicle would have shown movement. All attempts together stay within
``safety.start_distance``, and out of a junction.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...scenario import Scenario
from ...signals import Array, Mask
from ..capabilities import Capabilities
from ..records import ActuatorRecord, BoundsRecord, MovementRecord, StartRecord
from ..thresholds import GENTLE_COMMAND, LONGEST_START_PAUSE, THROTTLE_LAG
from .estimate import Attempt


class Starts(NamedTuple):
    """The vehicles to which each of three statuses applies, and the limits of their attempts."""

    stranded: Mask
    stalled: Mask
    retrying: Mask
    attempt: Attempt | None


class _Needs(NamedTuple):
    """What it takes to see whether each vehicle starts."""

    #: The deceleration that its throttle may have to overcome, m/s².
    load: Array
    #: The speed that its odometry is sure to show, m/s.
    visible_speed: float
    #: The gentlest attempt: its throttle, m/s², and how far the upper bound then moves, m.
    throttle: Array
    distance: Array
    #: Half of that time is enough for most vehicles, so a last attempt is made in this much, m.
    least_distance: Array
    #: The distance for the first attempt, and again for all later ones together, m.
    room: Array


def _time_to_show(fleet: Capabilities) -> float:
    """How late a command may act, and then the two messages that show the movement, s."""
    return fleet.latency + fleet.speed_latency + 2 * fleet.period


class StartAttempts:
    """Counts each vehicle's attempts, and says when the next may be made."""

    def __init__(self, record: StartRecord, slowest: ActuatorRecord, scenario: Scenario) -> None:
        self._record, self._slowest = record, slowest
        self.configure(scenario)

    def configure(self, scenario: Scenario) -> None:
        """Take over changed parameters."""
        self._total_distance: float = scenario["safety.start_distance"]
        self._lag: float = max(scenario["compensation.lag"], THROTTLE_LAG)

    def shift(self, distance: Array) -> None:
        """Count progress from elsewhere."""
        self._record.place = self._record.place + distance

    @property
    def failed(self) -> Mask:
        """The vehicles that did not start, and have not moved since."""
        return np.asarray(self._record.failures > 0)

    def allow_new_attempts(self, bounds: BoundsRecord) -> Mask:
        """Let every vehicle begin again, and return those whose upper bounds have run away.

        The others keep the distance that their attempts may have covered with a dead sensor.
        """
        record = self._record
        place, overran = record.place, record.overran
        record.reset()
        record.place = place
        record.blind_before = np.nan_to_num(bounds.most_progress - place) * ~overran
        return overran

    def update(
        self,
        elapsed: float,
        fleet: Capabilities,
        bounds: BoundsRecord,
        movement: MovementRecord,
        sensed_speed: Array,
        command: Array,
        disturbance: Array,
        held_back: Mask,
        age: Array,
        stop_lines: Array,
    ) -> Starts:
        """Count the time that has ``elapsed`` under the last ``command``.

        ``sensed_speed`` is the most speed if the odometry is alive, and ``age`` is that odometry's.
        The rows of ``stop_lines`` are where each vehicle would enter a junction, and then the paths
        of other lanes.
        """
        record, slowest, at_rest = self._record, self._slowest, movement.reads_at_rest
        slowest.ramped = np.minimum(
            slowest.ramped + fleet.braking_jerk * max(elapsed, 1e-9), command
        )
        rise = (slowest.ramped - slowest.force) * -math.expm1(-elapsed / self._lag)
        slowest.force = np.minimum(slowest.force + rise, command)
        place = np.where(at_rest, movement.place, np.nan)
        if np.count_nonzero(moved := (record.place != place) & ~np.isnan(record.place)):
            record.reset(moved)
        record.place = place
        if not np.count_nonzero(at_rest):
            return Starts(at_rest, at_rest, at_rest, None)
        needs = self._needs(fleet, disturbance)
        self._count(elapsed, fleet, bounds, command, needs)

        record.was_held_back = record.was_held_back | (held_back & at_rest & ~self.failed)
        distance, origin = needs.distance, place + record.blind_before
        stop_line = self._stop_line(stop_lines, origin, needs)
        limit = np.minimum(origin + needs.room, stop_line)
        # The first attempt leaves room for another, but is never denied to a healthy vehicle.
        first_room = np.maximum(np.minimum(needs.room, (stop_line - origin) / 2), distance)
        record.overran = record.overran | (bounds.most_progress > origin + 4 * needs.room)
        self._end_failed_attempts(fleet, bounds, command, age, origin + first_room)

        tried = record.failures + record.cuts > 0
        failed, between = self.failed, tried & ~record.under_way
        room = np.where(failed, limit - bounds.most_progress, np.inf)
        # After an attempt it waits until its brakes have eased to the hold. After one that failed
        # it waits longer, the fewer attempts are left.
        pause = LONGEST_START_PAUSE * distance / np.maximum(room, distance)
        waits = between & (record.rest_time < np.maximum(pause, 3 * self._lag))
        stranded = failed & between & (record.rest_time > 0) & (room < needs.least_distance)
        retrying = failed & ~(stranded | waits)
        # It also waits for room for a whole attempt, but the longer it waits, the less will do.
        patience = np.maximum(1 - record.rest_time / LONGEST_START_PAUSE, 0.0)
        room_needed = np.maximum(distance * patience, needs.least_distance)
        first_limit = np.where(record.under_way, origin + 2 * first_room, np.inf)
        attempt = Attempt(
            throttle=needs.throttle,
            distance=distance,
            room=np.where(at_rest, np.where(failed, distance, first_room), np.inf),
            waits=waits | stranded,
            room_needed=np.where(between, np.minimum(room_needed, room), -np.inf),
            blind_speed=np.maximum(bounds.most_speed - sensed_speed, 0.0) * at_rest,
            stop_limit=np.where(failed, np.where(retrying, limit, np.inf), first_limit),
        )
        return Starts(stranded, failed & ~retrying, retrying, attempt)

    def _stop_line(self, stop_lines: Array, origin: Array, needs: _Needs) -> Array:
        """The line that attempts which begin at the progress ``origin`` must not cross."""
        place, edge = self._record.place, stop_lines[0]
        # One that stands in a junction has to clear it, so it is left room for a few attempts.
        next_lane = np.where(stop_lines > place + 3 * needs.distance, stop_lines, np.inf)
        stop_line = np.where(place < edge, edge, next_lane.min(axis=0))
        # One that has stalled right at the edge may be tried for as far as it is in nobody's way.
        at_edge = (place < edge) & (edge - origin < needs.least_distance)
        first_lane = np.where(stop_lines[1:] > origin, stop_lines[1:], np.inf)
        first_lane = first_lane.min(axis=0, initial=np.inf)
        return np.where(at_edge & self._record.was_held_back, first_lane, stop_line)

    def _end_failed_attempts(
        self,
        fleet: Capabilities,
        bounds: BoundsRecord,
        command: Array,
        age: Array,
        first_limit: Array,
    ) -> None:
        """Count a failure where movement is overdue.

        The first attempt goes on up to ``first_limit``, in case the vehicle is slower still.
        """
        record, acting = self._record, fleet.worst_delay + fleet.period
        speed = bounds.most_speed + np.maximum(command, 0.0) * acting
        stop = bounds.most_progress + speed * (acting + speed / (2 * fleet.sure_brake))
        used_up = self.failed | (stop > first_limit) | (command <= 0)
        # While messages are being lost, nothing can be concluded.
        overdue = (
            (record.due_time > _time_to_show(fleet)) & used_up & (age <= fleet.usual_age + 1e-6)
        )
        # One that came to rest against its commands, or far too suddenly, has failed already.
        stalled = (record.was_held_back | record.overran) & ~self.failed
        ended = (overdue | stalled) & ~np.isnan(record.place)
        record.failures = record.failures + ended
        for each in (record.under_way, record.speed_due, record.due_time, record.rest_time):
            each[ended] = 0

    def _needs(self, fleet: Capabilities, disturbance: Array) -> _Needs:
        # A speed loop makes up for the load itself.
        load = np.maximum(fleet.resistance, -disturbance) * (not fleet.speed_commanded)
        visible = 2 * fleet.speed_error + fleet.standstill_speed + fleet.dead_band
        # It has to let go of its brakes, build up its throttle, be heard, and be braked again.
        delays = 2 * self._lag + _time_to_show(fleet) + fleet.worst_delay + fleet.period
        # Reaching the visible speed in as long as the delays last takes the least distance. Three
        # times as fast takes only a third more.
        pull = np.maximum(np.maximum(GENTLE_COMMAND * fleet.accel_max, 3 * visible / delays), load)
        pull = np.minimum(pull, fleet.accel_max)
        throttle = np.minimum((pull + load) / fleet.response.share, fleet.accel_max)
        duration = visible / pull + delays
        final_speed = fleet.response.most(throttle) * duration
        distance = final_speed * (duration + final_speed / fleet.sure_brake) / 2
        room = np.maximum(self._total_distance / 2, 3 * distance)
        if fleet.speed_commanded and not fleet.dead_band:
            breakaway = np.minimum(fleet.breakaway_speed, fleet.speed_max)
            room = np.maximum(room, breakaway**2 / (2 * fleet.accel_max))
        return _Needs(load, visible, throttle, distance, distance / 4, room)

    def _count(
        self,
        elapsed: float,
        fleet: Capabilities,
        bounds: BoundsRecord,
        command: Array,
        needs: _Needs,
    ) -> None:
        """Add up what the last ``command`` should have done, and the time between attempts."""
        record, force, at_rest = self._record, self._slowest.force, ~np.isnan(self._record.place)
        gain = np.where(force > 0, force * fleet.response.share, force) - needs.load
        record.speed_due = np.maximum(record.speed_due + gain * elapsed, 0.0) * at_rest
        # The message that would show that speed may still be on its way.
        awaited = (record.due_time > 0) & (record.due_time <= _time_to_show(fleet))
        due = (record.speed_due >= needs.visible_speed) | awaited
        record.due_time = (record.due_time + elapsed) * due

        braked = record.under_way & (command <= -fleet.brake / 2)
        pulling = (command > 0) | (record.speed_due > 0) | due
        record.under_way = at_rest & pulling & ~(braked & ~due)
        cut_short = braked & ~record.under_way
        record.cuts = record.cuts + cut_short
        # A vehicle that never gets to finish an attempt has not started either.
        record.failures = record.failures + (cut_short & (self.failed | (record.cuts > 4)))
        record.rest_time = record.rest_time * ~cut_short

        stands = (bounds.most_speed <= fleet.standstill_speed) & ~record.under_way & at_rest
        # The room is counted from where it stands before the first attempt, and before the second.
        first = (record.failures == 0) | ((record.failures == 1) & (record.rest_time == 0))
        blind = bounds.most_progress - record.place
        record.blind_before = np.where(stands & first, blind, record.blind_before)
        tried = record.failures + record.cuts > 0
        record.rest_time = (record.rest_time + elapsed * stands) * tried
