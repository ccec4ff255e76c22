"""The speed that goes with each commanded acceleration.

A vehicle that follows only a speed is sent the integral of its accelerations. Its speed loop then
looks like the lag of an actuator, and whatever that loop gets wrong, a gain, a droop or a dead
band, is integrated away by the game. Adding one period's acceleration to the measured speed would
instead feed those errors back as accelerations. Full braking is sent as a speed of zero, which is
what the guarantee rests on.
"""

from __future__ import annotations

import numpy as np

from ...scenario import Scenario
from ...signals import Array
from ..capabilities import Capabilities
from ..records import SpeedLoopRecord
from ..sensing.estimate import Estimate
from ..thresholds import (
    ACCELERATION_TOLERANCE,
    CONFIRMATION_TIME,
    GENTLE_COMMAND,
    SAFETY_FACTOR,
    SPEED_SCALE_TOLERANCE,
)


class SpeedCommand:
    """Keeps each vehicle's integral, and the gain of its speed loop."""

    def __init__(self, record: SpeedLoopRecord, scenario: Scenario) -> None:
        self._record = record
        self.configure(scenario)

    def configure(self, scenario: Scenario) -> None:
        """Take over changed parameters."""
        self._unsigned: bool = scenario["command.unsigned"]

    def stop(self) -> None:
        """Begin the integrals anew, because all vehicles were sent a speed of zero."""
        self._record.integral = np.full_like(self._record.integral, np.nan)

    def speeds(self, fleet: Capabilities, state: Estimate, commands: Array) -> tuple[Array, Array]:
        """Return the speeds to send with ``commands``, and those that speed loops will head for."""
        record = self._record
        if not fleet.speed_commanded:
            following = state.speed + (commands + state.disturbance) * fleet.period
            return np.minimum(np.maximum(following, 0.0), fleet.speed_max), np.zeros(fleet.count)

        # The speed that the loop is heading for, by the filter.
        heading = np.maximum(state.speed + state.acceleration * fleet.lag, 0.0)
        self._learn(fleet, state, heading, commands)
        change = commands * fleet.period
        following = heading + change
        speeds = record.integral * record.gain + change
        speeds = np.where(np.isnan(speeds), following, speeds)
        # Against wind-up, the integral stays near the vehicle's speed.
        room = 2 * (SPEED_SCALE_TOLERANCE * state.speed + fleet.speed_error)
        room += fleet.accel_max * fleet.usual_age
        # More gets it through a dead band. One that loses speed below its set point is past that.
        stalling = state.measured_speed < record.last_speed - 2 * fleet.speed_error
        # Until its gain has been measured the loop may run slow, so the set point may be higher.
        measured = record.gain_proof > CONFIRMATION_TIME
        highest = following * np.where(measured, 1.0, SAFETY_FACTOR) + room
        highest = np.maximum(highest, np.where(stalling, 0.0, fleet.breakaway_speed))
        highest = np.maximum(highest, SAFETY_FACTOR * fleet.dead_band)
        record.last_speed = state.measured_speed.copy()
        lowest, full = following - room, commands <= -fleet.brake + 1e-9
        # Told to slow, it gets more rope: a loop that is too fast would drag the integral up.
        slowing = np.minimum(lowest, np.maximum(speeds, following / SAFETY_FACTOR**2))
        lowest = np.where(commands < 0, slowing, lowest)
        if self._unsigned:
            # Such a vehicle takes the direction from the speed, and only the size from the limit.
            highest = np.where(commands < 0, following, highest)
            lowest = np.where(commands > 0, following, lowest)
        highest = np.where(
            full,
            following,
            np.minimum(highest, np.maximum(fleet.speed_max, speeds - np.maximum(change, 0.0))),
        )
        # One that may be at rest is sent zero when it is braked, but not to trim a steady crawl.
        crawls = state.speed > fleet.standstill_speed + state.speed_deviation
        braked = commands < -ACCELERATION_TOLERANCE * fleet.brake * crawls
        highest = np.where(braked & (state.measured_speed <= fleet.speed_error), 0, highest)
        lags = (speeds > highest) & (commands > fleet.full_throttle) & (state.rolling > 0)
        record.count_weak_drive(lags & state.steered, fleet.period)
        speeds = np.maximum(np.minimum(np.maximum(speeds, lowest), highest), 0.0) / record.gain
        record.integral = np.where(state.known, speeds, np.nan)
        sent = np.where(full, 0.0, speeds)
        return sent, sent * record.gain

    def _learn(self, fleet: Capabilities, state: Estimate, heading: Array, commands: Array) -> None:
        """Move each loop's gain towards the speed that it is ``heading`` for, over the one sent."""
        record, gentle = self._record, GENTLE_COMMAND * fleet.brake
        ratio = heading / np.fmax(record.integral, 1e-9)
        gained = np.abs(state.measured_speed - record.last_speed)
        steady = (np.abs(commands) < gentle) & (gained < gentle * fleet.period + fleet.speed_error)
        plausible = (ratio > 1 / SAFETY_FACTOR**2) & (ratio < SAFETY_FACTOR)
        telling = plausible & (state.speed > 10 * fleet.speed_error)
        # A large error in the gain looks like disobedience, until the vehicle is asked to slow.
        slowing = state.measured_speed < record.last_speed + commands * fleet.period / 2
        following = state.fresh & (state.steered | (slowing & ~state.obeying))
        # It moves slowly, so that the onset of a stall does not spoil it.
        most = SPEED_SCALE_TOLERANCE / CONFIRMATION_TIME
        rate = np.minimum(np.maximum(ratio - record.gain, -most), most)
        learns = steady & telling & following
        record.gain = record.gain + np.where(learns, rate, 0.0) * fleet.period
        agrees = learns & (np.abs(ratio - record.gain) < SPEED_SCALE_TOLERANCE)
        record.gain_proof = record.gain_proof + agrees * fleet.period
