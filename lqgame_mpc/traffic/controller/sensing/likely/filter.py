"""The likely state of each vehicle, for the game. The guarantee does not rest on it.

A Kalman filter per vehicle holds its state at the stamp of its newest measurement, with

    acceleration = (command, after the dead time and the lag) + unexplained.

For a vehicle that we steer, the last term is the disturbance: grade, drag, a wrong gain. For any
other it is all of the acceleration. The commands still under way then carry the state on to the
time when this tick's command reaches the actuator.

What is missing at full throttle, beyond any declared load, is put down to the engine instead. As a
disturbance it would wind up, and make the vehicle brake late.
"""

from __future__ import annotations

import numpy as np

from ....scenario import Scenario
from ....signals import Array, Mask
from ...capabilities import Capabilities
from ...records import FilterRecord, MeasurementRecord, TyreRecord
from ...thresholds import (
    ACCELERATION_TOLERANCE,
    GENTLE_COMMAND,
    LARGEST_LOAD,
    OTHER_CLOCK_AGE,
    SAFETY_FACTOR,
)
from ..estimate import Likely
from ..history import CommandHistory
from .losses import Losses
from .tyres import corrected_speed

#: The first three have a covariance.
_PROGRESS, _SPEED, _UNEXPLAINED, _ACTUATOR, _REMEMBERED = range(5)

#: How far those three wander in a second, in s², s and shares of the hardest braking. In the first
#: column we steer the vehicle, so only its load changes; in the second its driver does.
_WANDER = np.array([[1e-4, 1e-4], [2e-3, 3e-3], [5e-4, 3e-2]])
#: The least deviation that a measurement is taken to have, in s² and s of the hardest braking, so
#: that exact odometry leaves the covariance positive.
_LEAST_NOISE = 1e-3
#: A load changes over about this long, s. A speed that noise cannot explain is put down to one that
#: began that long ago, and a vehicle that stops obeying goes back to its mean over that time.
_LOAD_TIME = 3.0


class StateFilter:
    """Estimates each vehicle's state from its trusted measurements."""

    def __init__(
        self, record: FilterRecord, tyres: TyreRecord, scenario: Scenario, fleet: Capabilities
    ) -> None:
        self._record, self._tyres = record, tyres
        self.configure(scenario, fleet)
        self.clear()

    def configure(self, scenario: Scenario, fleet: Capabilities) -> None:
        """Take over changed parameters."""
        self._fleet, self._raw = fleet, scenario.paper
        self._dead_time: float = scenario["compensation.dead_time"]
        self._least_noise = (_LEAST_NOISE * fleet.brake) ** 2
        self._tune(fleet.commanded)

    def clear(self) -> None:
        """Start anew."""
        self._record.reset()
        self._tyres.reset()
        self.losses = Losses(self._fleet.period)

    def shift(self, distance: Array) -> None:
        """Move the states along, because progress is now counted from elsewhere."""
        self._record.state[_PROGRESS] += distance
        self._tyres.progress = self._tyres.progress + distance

    def update(
        self,
        now: float,
        measured: MeasurementRecord,
        restarted: Mask,
        history: CommandHistory,
        steered: Mask,
    ) -> Likely:
        """Return the state at the time when the command of the tick at ``now`` will act.

        The next measurements of the ``restarted`` vehicles do not follow from their last.
        """
        fleet, record, last = self._fleet, self._record, history.last.copy()
        unknown = measured.stamp < now - OTHER_CLOCK_AGE
        stamp = np.where(unknown, now, np.minimum(measured.stamp, now))
        if self._raw:
            speed = np.maximum(measured.velocity, 0.0)
            travel, speed = history.commanded_motion(stamp - fleet.delay, now, speed)
            none, error = np.zeros(fleet.count), measured.speed_error
            progress = measured.progress + travel
            return Likely(progress, speed, last, none, last, error, fleet.resistance, none)

        if np.count_nonzero(steered != record.steered):
            self._switch(steered)
        if np.count_nonzero(steered != self._tuned_for):
            self._tune(steered)
        state, first = record.state, ~(record.stamp <= stamp) | restarted
        start = np.where(first | unknown, stamp, record.stamp)
        times, commands = history.commands_since(start.min() - self._dead_time)
        times, commands = times[:, None] + self._dead_time, commands * steered
        values, noise = self._corrected(measured, stamp - start)
        if len(intervals := (stamp - start)[stamp > start]):
            self.losses.count(intervals)
            steps = times, np.minimum(commands, record.drive_limit)
            moving = self._measure(values, noise, steps, start, stamp)
            self._find_drive_limit(commands, moving, stamp - start)
            self._remember_load(moving, stamp - start)
        if np.count_nonzero(first := first & ~unknown):
            self._begin(first, values, noise)
        # After a restart, the first measurement that is trusted may be yet to come.
        record.stamp = np.where(unknown | (first & (stamp == record.stamp)), np.nan, stamp)

        steps = times, np.minimum(commands, record.drive_limit)
        (progress, speed), actuator = self._moved(steps, stamp, now + self._dead_time)
        disturbance = np.where(steered, state[_UNEXPLAINED], state[_REMEMBERED])
        delivered = np.minimum(last, record.drive_limit)
        # What was lately put down to the engine may have been a climb that nobody declared.
        steepest = np.where(record.weak_drive_time > 0, np.inf, fleet.resistance)
        climb = np.maximum(np.fmin(record.climb, steepest), np.maximum(-disturbance, 0.0))
        return Likely(
            # Brakes do not reverse.
            np.where(unknown, np.nan, np.maximum(progress, state[_PROGRESS])),
            np.maximum(speed, 0.0),
            actuator + state[_UNEXPLAINED],
            disturbance,
            delivered + disturbance,
            2 * np.sqrt(np.abs(record.covariance[_SPEED, _SPEED])),
            # A speed loop makes up for the slope itself.
            climb * (not fleet.speed_commanded),
            last - delivered,
        )

    def _switch(self, steered: Mask) -> None:
        """Go over between taking a vehicle's commands into account and not."""
        record, state = self._record, self._record.state
        lost, regained = record.steered & ~steered, steered & ~record.steered
        acceleration = state[_UNEXPLAINED] + state[_ACTUATOR]
        state[_UNEXPLAINED, lost] = acceleration[lost]
        state[_UNEXPLAINED, regained] = state[_REMEMBERED, regained]
        state[_ACTUATOR] = acceleration - state[_UNEXPLAINED]
        record.covariance[_UNEXPLAINED, :, regained] = 0.0
        record.covariance[:, _UNEXPLAINED, regained] = 0.0
        record.steered = steered.copy()

    def _tune(self, steered: Mask) -> None:
        """A load changes slowly and is limited, while a driver may do anything at any time."""
        fleet, self._tuned_for = self._fleet, steered
        wander = np.where(steered, _WANDER[:, :1], _WANDER[:, 1:]) * fleet.brake
        # Declared hills, drag and errors of the gain come and go.
        loads = fleet.resistance + fleet.declared.excess + (1 - fleet.declared.share) * fleet.brake
        wander[_UNEXPLAINED] += steered * ACCELERATION_TOLERANCE * loads
        self._wander = wander**2
        self._surprise_time = np.where(steered, _LOAD_TIME, fleet.period)
        # A speed loop removes the disturbance itself.
        learning = GENTLE_COMMAND * (not fleet.speed_commanded)
        #: The fastest change of the unexplained acceleration in a second, and its largest size.
        self._fastest = np.where(steered, learning, 1e3) * fleet.brake
        self._largest = 2 * np.where(steered, LARGEST_LOAD, 1.0) * fleet.brake

    def _begin(self, vehicles: Mask, values: Array, noise: Array) -> None:
        state = self._record.state
        state[:2, vehicles] = values[:, vehicles]
        # The slope is as it was, but a wrong sensor may have spoiled what was learned lately.
        state[_UNEXPLAINED, vehicles] = (state[_REMEMBERED] * self._record.steered)[vehicles]
        load = (ACCELERATION_TOLERANCE * self._fleet.brake) ** 2
        variances = np.vstack([noise, load])
        self._record.covariance[..., vehicles] = np.eye(3)[..., None] * variances[:, vehicles]

    def _corrected(self, measured: MeasurementRecord, span: Array) -> tuple[Array, Array]:
        """The likely progress and speed by the measurements alone, and their variances.

        Each error is taken to be uniform within its bound.
        """
        fleet, state, speed = self._fleet, self._record.state, measured.velocity
        speed_error = measured.speed_error
        if fleet.speed_scale_error:
            speed_error = np.maximum(speed_error - fleet.speed_scale_error * np.abs(speed), 0.0)
            speed, left = corrected_speed(self._tyres, fleet, span, measured.progress, speed)
            speed_error = speed_error + left
        if fleet.speed_latency:
            gained = (state[_ACTUATOR] + state[_UNEXPLAINED]) * fleet.speed_latency / 2
            gained *= speed > speed_error
            speed, speed_error = speed + gained, speed_error + np.abs(gained)
        errors = np.array([measured.position_error, speed_error])
        return np.array([measured.progress, speed]), errors * errors / 3 + self._least_noise

    def _moved(
        self, steps: tuple[Array, Array], start: Array, end: Array | float
    ) -> tuple[Array, Array]:
        """Progress and speed at ``end``, were there no stopping, and the actuator's output.

        ``steps`` has the times at which commands reach the actuator, and those commands.
        """
        (times, commands), state, lag = steps, self._record.state, self._fleet.lag
        # The responses to each change of the command add up.
        edges = np.maximum(end - np.maximum(times, start), 0.0)
        span, actuator = edges[0], state[_ACTUATOR]
        rise = -np.expm1(edges / -lag) if lag else edges > 1e-9
        gain = edges - lag * rise
        responses = np.array([edges * edges / 2 - lag * gain, gain, rise])
        changes = commands.copy()
        changes[0] -= actuator
        changes[1:] -= commands[:-1]
        total = (responses * changes).sum(1)
        steady = (actuator + state[_UNEXPLAINED]) * span
        total[_PROGRESS] += (state[_SPEED] + steady / 2) * span
        total[_SPEED] += steady
        return state[:2] + total[:2], actuator + total[2]

    def _measure(
        self, values: Array, noise: Array, steps: tuple[Array, Array], start: Array, end: Array
    ) -> Mask:
        """Move the filter on from ``start`` to the measurements at ``end``, and take those in.

        Returns the vehicles that move.
        """
        state, covariance, span = self._record.state, self._record.covariance, end - start
        new, before = span > 0, state[_UNEXPLAINED].copy()
        measured = np.where(new, values, state[:2])
        # At rest the brakes or friction take up any force, and nothing can be learned.
        moving = measured[_SPEED] ** 2 > 3 * noise[_SPEED]
        if np.count_nonzero(backwards := moving & (measured[_SPEED] < 0)):
            steps = steps[0], np.where(backwards, np.abs(steps[1]), steps[1])

        moved, state[_ACTUATOR] = self._moved(steps, start, end)
        going = (moved[_SPEED] > 0) | backwards
        state[_PROGRESS] = np.where(going | (moved[0] > state[0]), moved[0], state[0])
        state[_SPEED] = moved[_SPEED] * going
        for side in (covariance, covariance.transpose(1, 0, 2)):
            gained = side[_UNEXPLAINED] * span
            side[_PROGRESS] += (side[_SPEED] + gained / 2) * span
            side[_SPEED] += gained
        diagonal = covariance.reshape(9, -1)[::4]
        diagonal += self._wander * span

        # What noise cannot explain is believed at once, so smoothing delays no emergency.
        surprise = (measured - state[:2]) ** 2 - 6 * (noise + diagonal[:2])
        if np.count_nonzero(surprise > 0):
            surprise = np.maximum(surprise, 0.0)
            diagonal[:2] += surprise
            shared = surprise[_SPEED] / (self._surprise_time + span)
            covariance[_SPEED, _UNEXPLAINED] += shared
            covariance[_UNEXPLAINED, _SPEED] += shared
            diagonal[_UNEXPLAINED] += shared / (self._surprise_time + span)
        for row in (_SPEED, _PROGRESS):
            gain = covariance[row] * (new / (diagonal[row] + noise[row]))
            state[:3] += gain * (measured[row] - state[row])
            covariance -= gain[:, None] * covariance[row]

        # A crawl may be within the declared error of one message, and yet plain over many.
        slower = np.maximum(np.minimum(state[_SPEED], measured[_SPEED]), 0.0)
        moving |= slower**2 > 9 * diagonal[_SPEED]
        # We know that our own brakes hold, but any other vehicle may have begun to crawl.
        state[_SPEED] *= moving | going | (~self._record.steered & (state[_SPEED] > 0))
        step = self._fastest * (span * moving)
        learned = np.minimum(np.maximum(state[_UNEXPLAINED], before - step), before + step)
        learned *= moving | self._record.steered
        state[_UNEXPLAINED] = np.minimum(np.maximum(learned, -self._largest), self._largest)
        return moving

    def _find_drive_limit(self, commands: Array, moving: Mask, span: Array) -> None:
        """Put down to the engine what is missing under the recent ``commands``."""
        fleet, record, state = self._fleet, self._record, self._record.state
        explained = fleet.resistance + (1 - fleet.declared.share) * fleet.accel_max
        explained += 2 * ACCELERATION_TOLERANCE * fleet.brake
        found = (commands[-1] > fleet.full_throttle) & (-state[_UNEXPLAINED] > explained)
        lately = (record.drive_limit < np.inf) | (record.weak_drive_time > 0)
        if not np.count_nonzero(found | lately):
            return
        # Below a twentieth of top speed, what is missing counts as a climb, so that it is held.
        moving = moving & (state[_SPEED] > fleet.speed_max / 20)
        limited = (found | (commands[-1] > record.drive_limit)) & moving
        acceleration = state[_ACTUATOR] + state[_UNEXPLAINED]
        drive = np.maximum(acceleration + np.minimum(-state[_REMEMBERED], fleet.resistance), 0.0)
        state[_ACTUATOR] = np.where(limited, drive, state[_ACTUATOR])
        state[_UNEXPLAINED] = acceleration - state[_ACTUATOR]
        # The limit is kept until no command that is still on its way asks for more.
        limit = np.where(limited, drive, record.drive_limit)
        record.drive_limit = np.where(moving & (commands.max(axis=0) > limit), limit, np.inf)
        record.count_weak_drive(limited, span)

    def _remember_load(self, moving: Mask, span: Array) -> None:
        """Average the disturbance, and the steepest climb that it may hide."""
        fleet, record, state = self._fleet, self._record, self._record.state
        share = span / (span + _LOAD_TIME) * record.steered
        # What is missing at full throttle may be the engine's doing.
        credible = state[_ACTUATOR] < fleet.full_throttle / SAFETY_FACTOR
        state[_REMEMBERED] += (state[_UNEXPLAINED] - state[_REMEMBERED]) * share * credible
        # Brakes that give only their declared share look like a descent.
        hidden = (1 - fleet.declared.share) * np.maximum(-state[_ACTUATOR], 0.0)
        hidden += np.maximum(fleet.accel_max - record.drive_limit, 0.0)
        climb = np.where(np.isnan(record.climb), fleet.resistance, record.climb)
        climb = climb + (hidden - state[_UNEXPLAINED] - climb) * share
        record.climb = np.where(moving, climb, record.climb)
