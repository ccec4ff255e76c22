"""The intervals that contain each vehicle's progress and speed. The guarantee rests on these.

Between measurements they grow with what the vehicle may have done: the lower bounds with its
hardest braking, the upper ones with its commands if it obeys, and with full throttle if not.

- A trusted measurement that shows movement narrows all of them to its own errors.
- One that shows none may come from a dead sensor. It does not narrow the upper bounds of a vehicle
  that we command, which go on growing with the commands.
- A doubtful measurement narrows them only where it is tighter, with its larger errors.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...signals import Array, Mask
from ..capabilities import Capabilities
from ..records import BoundsRecord, MeasurementRecord
from ..thresholds import SPEED_SCALE_TOLERANCE, SPEED_TOLERANCE
from .history import CommandHistory
from .movement import Verdict
from .speed_check import Measurements


class MotionBounds:
    """Carries the bounds from tick to tick."""

    def __init__(self, record: BoundsRecord, history: CommandHistory) -> None:
        self._record, self._history = record, history
        #: The time at which the bounds hold.
        self._time = math.inf

    def shift(self, distance: Array) -> None:
        """Move the bounds along, because progress is now counted from elsewhere."""
        record = self._record
        record.least_progress = record.least_progress + distance
        record.most_progress = record.most_progress + distance
        record.farthest = record.farthest + distance

    def trust(self, vehicles: Mask, measured: MeasurementRecord) -> None:
        """Believe that these vehicles are where and as slow as they say."""
        record = self._record
        farthest = measured.progress + measured.position_error
        record.most_progress = np.where(vehicles, farthest, record.most_progress)
        record.most_speed = np.where(vehicles, measured.speed_error, record.most_speed)

    def advance(self, now: float, fleet: Capabilities, obeying: Mask) -> None:
        """Let the bounds grow up to the time ``now``."""
        record, since = self._record, np.full(fleet.count, min(self._time, now))
        record.least_progress, record.least_speed = _braked(
            fleet, now - since, record.least_progress, record.least_speed
        )
        progress, speed = self._driven(
            now, fleet, obeying, since, record.most_progress, record.most_speed
        )
        record.most_progress, record.most_speed = progress, speed * ~np.isnan(progress)
        self._time = now

    def update(
        self,
        now: float,
        fleet: Capabilities,
        obeying: Mask,
        measured: Measurements,
        verdict: Verdict,
    ) -> None:
        """Let the bounds grow up to the time ``now``, and narrow them by the measurements."""
        record, new = self._record, measured.new
        if np.count_nonzero(verdict.jump):
            self.shift(verdict.jump)
        since = np.where(new, np.minimum(measured.stamp, now), now)
        speed, error = np.maximum(measured.velocity, 0.0), measured.speed_error
        slowest = np.maximum(speed - error, 0.0) * ~measured.untimed
        fastest = np.where(error < np.inf, speed + error + verdict.unseen_gain, fleet.speed_max)
        if latency := fleet.speed_latency:
            # The twist may be that much older than its stamp.
            slowest = np.maximum(slowest - fleet.hardest_brake * latency, 0.0)
            pull = _assumed_ceilings(fleet, obeying)(self._history.most_since(since - latency))
            fastest = fastest + np.maximum(pull, 0.0) * latency
        nearest = measured.progress - measured.position_error
        farthest = measured.progress + measured.position_error + measured.pose_deficit
        lower = np.array(_braked(fleet, now - since, nearest, slowest))
        upper = np.array(self._driven(now, fleet, obeying, since, farthest, fastest))

        elapsed = max(now - self._time, 0.0)
        old_lower = np.array(_braked(fleet, elapsed, record.least_progress, record.least_speed))
        # A speed that no brakes explain may be a crash or a dead sensor, so allow for both.
        possible = upper[1] >= old_lower[1] - SPEED_TOLERANCE * fleet.speed_scale
        confirmed = verdict.trusted & verdict.alive & (possible | ~obeying)
        unplaced = np.isnan(record.least_progress)
        old_upper = np.array([record.most_progress, record.most_speed])
        if (confirmed | (unplaced & ~new)).all():
            lower, upper = np.where(new, lower, old_lower), np.where(new, upper, old_upper)
            record.provisional = record.provisional & ~new
        else:
            since = np.full(fleet.count, now - elapsed)
            old_upper = np.array(self._driven(now, fleet, obeying, since, *old_upper))
            first = new & (unplaced | (record.provisional & verdict.trusted))
            # The rows are progress and speed. A doubtful speed needs the pose to bear it out.
            borne_out = (verdict.pose_moved | measured.twist_jumped) & (error < np.inf)
            usable = np.array([new, verdict.trusted | borne_out])
            # A measurement that lies outside the bounds shows that they were wrong.
            above, below = lower > old_upper, verdict.alive & (upper < old_lower)
            narrows = np.array([verdict.alive, verdict.alive | verdict.speed_counts])
            tighter = narrows & possible & ~measured.untimed & (upper < old_upper)
            taken = first | confirmed | (usable & (above | tighter))
            upper = np.where(taken, upper, old_upper)
            record.provisional = (record.provisional | taken.any(axis=0)) & ~verdict.trusted
            tighter = ~measured.pose_lags & (lower > old_lower)
            taken = first | verdict.trusted | (usable & (below | tighter))
            lower = np.where(taken, lower, old_lower)
        record.least_progress, record.least_speed = lower
        record.most_progress, record.most_speed = upper[0], upper[1] * ~np.isnan(upper[0])
        self._time = now

    def backed_up(self, backwards: Mask, most_measured: Array) -> Array:
        """Return how far the vehicles that move ``backwards`` are sure to have done so, m."""
        record = self._record
        record.farthest = np.fmax(
            np.where(backwards, record.farthest, -np.inf), record.least_progress
        )
        return np.asarray((record.farthest - most_measured) * backwards)

    def most_accel(self, now: float, fleet: Capabilities, obeying: Mask) -> Array:
        """Return the most acceleration until the command of the tick at ``now`` is sure to act."""
        return _assumed_ceilings(fleet, obeying)(self._history.most_accel(now))

    def _driven(
        self,
        now: float,
        fleet: Capabilities,
        obeying: Mask,
        since: Array,
        progress: Array,
        speed: Array,
    ) -> tuple[Array, Array]:
        """The most progress and speed at ``now``, from those at the times ``since``."""
        assumed, elapsed = _assumed_ceilings(fleet, obeying), now - since
        distance, final = self._history.fastest_motion(since, now, speed, assumed)
        if fleet.speed_commanded:
            # A speed loop does not speed up past its set point, whatever the commands add up to.
            setpoint = self._history.speed_setpoint(since.min()) * (1 + SPEED_SCALE_TOLERANCE)
            top_speed = np.where(obeying, np.maximum(speed, setpoint), np.inf)
            distance, final = (
                np.minimum(distance, top_speed * (elapsed + 1e-9)),
                np.minimum(final, top_speed),
            )
            # But it does head for that set point, and eases off as the speed runs out.
            pull = np.maximum(self._history.most_accel(now), 0.0) * fleet.delay
            # Most is left if it brakes evenly first, and eases off only in the last time constant.
            lags = elapsed / max(fleet.lag, 1e-9)
            fading = speed * np.exp(-np.minimum(lags, 1.0)) / np.maximum(lags, 1.0)
            looped = np.maximum(fading, self._history.speed_setpoint(now) - pull) * obeying
            distance = distance + np.maximum(looped - final, 0.0) * elapsed / 2
            final = np.maximum(final, looped)
        top_speed = np.where(obeying, np.inf, np.maximum(speed, fleet.speed_max))
        return progress + distance, np.minimum(final, top_speed)


def _braked(
    fleet: Capabilities, elapsed: Array | float, progress: Array, speed: Array
) -> tuple[Array, Array]:
    """Progress and speed after that time of the hardest braking."""
    braking_time = np.minimum(elapsed, speed / fleet.hardest_brake)
    final = np.maximum(speed - fleet.hardest_brake * braking_time, 0.0)
    return progress + (speed + final) / 2 * braking_time, final


def _assumed_ceilings(fleet: Capabilities, obeying: Mask) -> Callable[[Array], Array]:
    """Return the map from the most acceleration as declared to the most that is now assumed."""

    def assumed(ceilings: Array) -> Array:
        if fleet.response is not fleet.declared:
            ceilings = fleet.response.most(fleet.declared.command_for(ceilings))
        return np.where(obeying, ceilings, fleet.accel_max + fleet.response.excess)

    return assumed
