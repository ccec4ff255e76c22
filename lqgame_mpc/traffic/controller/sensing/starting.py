"""The attempts to start a vehicle whose odometry reads "at rest".

It may be slow to respond, stalled, or driving off with a dead sensor. The upper bounds assume the
last, so the guard keeps every attempt safe. Here they are also kept short: each ends when movement
is overdue, and together they stay within ``safety.start_distance`` and out of a junction.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...scenario import Scenario
from ...signals import Array, Mask
from ..capabilities import Capabilities
from ..records import BoundsRecord, StartRecord
from ..thresholds import BREAKAWAY_TIME, GENTLE_COMMAND, LONGEST_START_PAUSE, THROTTLE_DELAY
from .estimate import Attempt


class Starts(NamedTuple):
    """The vehicles to which each of three statuses applies, and the limits of their attempts."""

    stranded: Mask
    stalled: Mask
    retrying: Mask
    attempt: Attempt | None


class StartAttempts:
    """Counts each vehicle's attempts, and says when the next may be made."""

    def __init__(self, record: StartRecord, scenario: Scenario) -> None:
        self._record = record
        self.configure(scenario)

    def configure(self, scenario: Scenario) -> None:
        """Take over changed parameters."""
        self._total: float = scenario["safety.start_distance"]
        self._dead_band: float = scenario["compensation.dead_band"]
        self._reaction: float = scenario["safety.reaction"]

    @property
    def failed(self) -> Mask:
        """The vehicles that did not start, and have not moved since."""
        return np.asarray(self._record.failures > 0)

    def allow_new_attempts(self, bounds: BoundsRecord) -> None:
        """Let every vehicle begin again. The bounds stay, since its sensor may still be dead."""
        self._record.reset()
        self._record.blind_before = np.nan_to_num(bounds.most_progress - bounds.last_movement)

    def update(
        self,
        elapsed: float,
        fleet: Capabilities,
        bounds: BoundsRecord,
        command: Array,
        disturbance: Array,
        stop_line: Array,
    ) -> Starts:
        """Count the time that has ``elapsed`` under the last ``command``.

        ``stop_line`` is the progress at which each vehicle would enter a junction.
        """
        record, at_rest = self._record, bounds.reads_at_rest
        if (moved := ~at_rest & (record.blind_before + record.speed_due + self.failed != 0)).any():
            record.reset(moved)
        if not at_rest.any():
            return Starts(at_rest, at_rest, at_rest, None)

        # What one attempt takes. A speed loop makes up for the load itself.
        load = np.maximum(fleet.resistance, -disturbance) * (not fleet.speed_commanded)
        visible = 2 * fleet.speed_error + fleet.standstill_speed + self._dead_band
        response_time = fleet.worst_delay - self._reaction + THROTTLE_DELAY
        dead_time = response_time + fleet.worst_delay + fleet.period
        # Reaching the visible speed in about that time takes the least distance.
        pull = np.maximum(np.maximum(GENTLE_COMMAND * fleet.accel_max, visible / dead_time), load)
        throttle = np.minimum((pull + load) / fleet.response.share, fleet.accel_max)
        duration = visible / pull + dead_time
        final_speed = fleet.response.most(throttle) * duration
        distance = final_speed * (duration + final_speed / fleet.sure_brake) / 2
        total = np.maximum(self._total, 4 * distance)
        if fleet.speed_commanded and not self._dead_band:
            breakaway = np.minimum(BREAKAWAY_TIME * fleet.accel_max, fleet.speed_max)
            total = np.maximum(total, breakaway**2 / fleet.accel_max)

        # What has happened in this attempt.
        gain = (np.where(command > 0, command * fleet.response.share, command) - load) * elapsed
        record.speed_due = np.maximum(record.speed_due + gain, 0.0) * at_rest
        under_way = record.speed_due > 0
        record.due_time = (record.due_time + elapsed * (record.speed_due >= visible)) * under_way
        stands = (bounds.most_speed <= fleet.standstill_speed) & ~under_way
        record.rest_time = record.rest_time + elapsed * (stands & self.failed)
        blind = np.where(at_rest, bounds.most_progress - bounds.last_movement, 0.0)
        record.blind_before = np.where(stands & ~self.failed, blind, record.blind_before)

        # The first attempt may use half of the room, and is never denied to a healthy vehicle.
        origin = bounds.last_movement + record.blind_before
        limit = np.minimum(
            origin + total, np.where(bounds.last_movement < stop_line, stop_line, np.inf)
        )
        first_room = np.maximum((limit - origin) / 2, distance)
        speed = bounds.most_speed + np.maximum(command, 0.0) * (fleet.latency + fleet.period)
        stop = bounds.most_progress + speed * (fleet.worst_delay + speed / (2 * fleet.sure_brake))
        used_up = self.failed | (stop > origin + first_room) | (command <= 0)
        overrun = ~self.failed & (blind - record.blind_before > total)
        ended = at_rest & (((record.due_time >= response_time) & used_up) | overrun)
        record.failures = record.failures + ended
        for each in (record.speed_due, record.due_time, record.rest_time, under_way):
            each[ended] = 0

        # The fewer attempts are left, the longer it waits for the next.
        failed, room = self.failed, limit - bounds.most_progress
        pause = LONGEST_START_PAUSE * distance / np.maximum(room, distance)
        stranded = failed & ~under_way & (room < distance)
        retrying = failed & ~stranded & (under_way | (record.rest_time >= pause))
        first_limit = np.where(under_way, origin + 2 * first_room, np.inf)
        attempt = Attempt(
            throttle=throttle,
            distance=distance,
            room=np.where(at_rest, np.where(failed, distance, first_room), np.inf),
            under_way=under_way,
            stop_limit=np.where(failed, np.where(retrying, limit, np.inf), first_limit),
        )
        return Starts(stranded, failed & ~retrying, retrying, attempt)
