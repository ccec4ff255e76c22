"""Each vehicle's motion against its commands and its declared limits: what it is capable of.

Three speeds are carried from one measurement to the next: the fastest that the commands allow, the
slowest that they explain, and the slowest that the brakes can reach. Each is pulled back to the
measurement whenever that is tighter. A vehicle within its declared errors can therefore never cross
one, and a small, lasting breach adds up until it does.

A weakness that was found stays assumed until the vehicle has done better at the same command.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from ...scenario import Scenario
from ...signals import Array, Mask, Notice
from ..capabilities import Capabilities, Response
from ..records import CapabilityRecord, ComparisonRecord, MeasurementRecord
from ..thresholds import (
    ACCELERATION_TOLERANCE,
    AVERAGING_TIME,
    CONFIRMATION_TIME,
    GENTLE_COMMAND,
    LARGEST_LOAD,
    OTHER_CLOCK_AGE,
    SAFETY_FACTOR,
    SPEED_SCALE_TOLERANCE,
    SPEED_TOLERANCE,
    THROTTLE_LAG,
)
from .history import CommandHistory

_FASTEST, _COMMANDED, _BRAKED = range(3)
#: A measurement crosses the first of those from below, and the others from above.
_SIDES = np.array([[1.0], [-1.0], [-1.0]])

_Fleet = TypeVar("_Fleet", bound=Capabilities)


class Evidence:
    """Finds where a vehicle is worse than declared, and when that is disproved."""

    def __init__(
        self,
        comparison: ComparisonRecord,
        found: CapabilityRecord,
        scenario: Scenario,
        fleet: Capabilities,
    ) -> None:
        self._comparison, self._found = comparison, found
        self.configure(scenario, fleet)

    def configure(self, scenario: Scenario, fleet: Capabilities) -> None:
        """Take over changed parameters."""
        self._fleet, self._tolerated = fleet, ACCELERATION_TOLERANCE * fleet.brake
        self._threshold = np.full(fleet.count, SPEED_TOLERANCE * fleet.speed_scale)
        # A late twist may have been too low at one measurement and be too high at the next.
        self._threshold += (fleet.hardest_brake + fleet.accel_max) * fleet.speed_latency
        if not scenario["odometry.use_stamps"]:
            self._threshold += fleet.brake * fleet.usual_age
        # Brakes may come off as slowly as a throttle responds.
        release = fleet.lag if fleet.speed_commanded else max(fleet.lag, THROTTLE_LAG)
        #: For how long a command may go on slowing a vehicle, s.
        self._aftermath = float(2 * fleet.worst_delay.max() + 2 * release)
        self._settling_time = fleet.worst_delay + fleet.lag - fleet.period - 1e-6
        self._watched = np.array([fleet.commanded, fleet.commanded, np.ones(fleet.count, bool)])

    @property
    def held_back(self) -> Mask:
        """The vehicles that were lately slower than their commands explain."""
        return self._found.since_held_back < CONFIRMATION_TIME

    def assumed(self, declared: _Fleet) -> _Fleet:
        """Return the ``declared`` capabilities, made worse by what was found."""
        found, (excess, share) = self._found, declared.declared
        hardest = np.maximum(found.hardest_braking, found.hardest_suspected)
        if not ((found.braking < np.inf) | (found.excess + hardest > 0)).any():
            return declared
        saturated = (found.braking + excess) / declared.brake
        share = np.minimum(share, np.minimum(found.braking_share, saturated))
        # Some braking must be left, or no gap would be long enough.
        excess = np.maximum(excess, np.minimum(found.excess, share * declared.brake / 2))
        share = np.maximum(share, SAFETY_FACTOR * excess / declared.brake)
        share = np.minimum(share, declared.declared.share)
        hardest = np.maximum(declared.hardest_brake, hardest)
        return declared.assuming(Response(excess, share), hardest)

    def update(
        self,
        now: float,
        measured: MeasurementRecord,
        restarted: Mask,
        history: CommandHistory,
        commanded: Mask,
    ) -> None:
        """Judge the newest trusted measurements.

        Those of the ``restarted`` vehicles do not follow from their last. The ``commanded`` ones
        are getting commands.
        """
        fleet, record, error = self._fleet, self._comparison, measured.speed_error
        speed = np.maximum(measured.velocity, 0.0)
        stamp = np.where(np.isnan(measured.progress), np.nan, np.minimum(measured.stamp, now))
        going_on = (stamp >= record.stamp) & (record.stamp > now - OTHER_CLOCK_AGE) & ~restarted
        start, end = np.where(going_on, (record.stamp, stamp), now)
        step, before = end - start, record.speeds
        speeds = self._carried(now, start, end, history)
        threshold = self._threshold
        if fleet.speed_commanded:
            threshold = threshold + SPEED_SCALE_TOLERANCE * speed * np.array([[1], [1], [0]])

        beyond = (speed - speeds) * _SIDES
        watched = self._watched & going_on
        # What it was doing before its first command is not held against it.
        since = np.where(commanded, np.minimum(record.commanded_since, now), np.inf)
        record.commanded_since = since
        watched[:_BRAKED] &= start >= since + self._settling_time
        crossed = watched & (beyond > error + threshold)
        self._disprove(step, before[_FASTEST] - speeds[_FASTEST], beyond[_FASTEST], measured)

        # One sudden step may be the sensor's, so no lasting weakness is concluded from it.
        self._found.hardest_suspected = self._found.hardest_suspected * (step <= 0)
        stepped = crossed & (record.met_stamp >= start)
        for which, i in np.argwhere(crossed).tolist() if crossed.any() else ():
            span = max(end[i] - record.met_stamp[which, i], fleet.period)
            acceleration = (speed[i] - record.met_speed[which, i]) / span
            surplus = beyond[which, i] / span + self._tolerated[i]
            lasting = record.stepped[which, i] or not stepped[which, i]
            self._conclude(which, i, acceleration, surplus, 2 * error[i] / span, lasting)
        record.stepped = np.where(step > 0, stepped, record.stepped & going_on)

        met = crossed | ~watched | (beyond <= -error)
        record.speeds = np.where(met, speed + error * _SIDES, speeds)
        record.met_stamp = np.where(met, stamp, record.met_stamp)
        record.met_speed = np.where(met, speed, record.met_speed)
        record.stamp = stamp

    def excuse(self, now: float, twist_found_wrong: Mask) -> None:
        """Take back a disobedience that was found just before its twist turned out to be wrong."""
        if np.count_nonzero(twist_found_wrong):
            lately = self._found.disobeying_since > now - CONFIRMATION_TIME
            self._found.obeys = self._found.obeys | (twist_found_wrong & lately)

    def _carried(self, now: float, start: Array, end: Array, history: CommandHistory) -> Array:
        """The three speeds, carried from the measurements at ``start`` to those at ``end``."""
        fleet, before, step = self._fleet, self._comparison.speeds, end - start
        least = history.commands_since(start.min() - self._aftermath)[1].min(axis=0)
        # An engine may lack power, but a speed loop has to follow its throttle too.
        least = least if fleet.speed_commanded else np.minimum(least, 0.0)
        speeds = np.array([
            history.fastest_motion(start, end, before[_FASTEST])[1] + self._tolerated * step,
            before[_COMMANDED] + (least - fleet.resistance - LARGEST_LOAD * fleet.brake) * step,
            before[_BRAKED] - (fleet.hardest_brake + self._tolerated) * step,
        ])  # fmt: skip
        if fleet.speed_commanded:
            fading = before[_FASTEST] * np.exp(-step / max(fleet.lag, 1e-9))
            speeds[_FASTEST] = np.max([speeds[_FASTEST], fading, history.speed_setpoint(now)], 0)
            # Near rest, a dead band stops it early.
            if fleet.dead_band:
                setpoint = history.least_speed_setpoint(start.min() - self._aftermath)
                speeds[_COMMANDED] *= setpoint > SAFETY_FACTOR * fleet.dead_band
            else:
                speeds[_COMMANDED] *= before[_COMMANDED] > fleet.breakaway_speed
        return speeds

    def _conclude(
        self, which: int, i: int, acceleration: float, surplus: float, noise: float, lasting: bool
    ) -> None:
        """Draw the consequence of an ``acceleration`` that is ``surplus`` beyond one of the three.

        ``noise`` is the error of that acceleration. Only a ``lasting`` breach is a weakness.
        """
        fleet, found = self._fleet, self._found
        if which == _COMMANDED:
            found.since_held_back[i] = 0.0
            return
        if which == _BRAKED:
            declared = fleet.hardest_brake[i]
            hardest = min(declared + SAFETY_FACTOR * surplus, 2 * declared)
            found.hardest_suspected[i] = hardest
            if lasting:
                found.hardest_braking[i] = max(found.hardest_braking[i], hardest)
                found.hardest_measured[i] = max(found.hardest_measured[i], -acceleration)
            return

        brake, due = fleet.brake[i], acceleration - surplus
        # An excess that was found before is no fault of the brakes.
        explained = surplus <= found.excess[i] - fleet.declared.excess[i]
        braking = acceleration <= -GENTLE_COMMAND * brake and not explained
        if braking and lasting:
            self._weak_brakes(i, -due, -acceleration, noise)
        if braking and -acceleration >= LARGEST_LOAD * brake and found.obeys[i]:
            return
        if surplus > LARGEST_LOAD * brake or not found.obeys[i]:
            if found.obeys[i]:
                found.disobeying_since[i] = self._comparison.stamp[i]
            found.obeys[i], found.disobeyed[:, i] = False, (acceleration, due)
            found.obeying_time[i] = found.obeying_proof[i] = 0.0
        elif lasting and not braking:
            excess = fleet.declared.excess[i] + SAFETY_FACTOR * surplus
            found.excess[i], found.excess_command[i] = max(found.excess[i], excess), due

    def _weak_brakes(self, i: int, due: float, measured: float, noise: float) -> None:
        """Assume the worse of two causes: brakes that give only a share, and that saturate."""
        fleet, found = self._fleet, self._found
        sure = due - SAFETY_FACTOR * (due - measured)
        share = fleet.declared.share[i] * max(sure / due, LARGEST_LOAD)
        # Gentle braking says little about where they saturate, so at least half is left.
        saturation = max(sure - noise, fleet.sure_brake[i] / 2)
        found.braking_share[i] = min(found.braking_share[i], share)
        found.braking[i] = min(found.braking[i], saturation)
        if due > found.braking_due[i]:
            found.braking_due[i], found.braking_measured[i] = due, measured

    def _disprove(
        self, step: Array, slowing_due: Array, beyond: Array, measured: MeasurementRecord
    ) -> None:
        """End the weaknesses that a vehicle no longer shows when it is asked the same again.

        In the last ``step`` seconds it was due to lose the speed ``slowing_due``, and it is now
        ``beyond`` the fastest speed that its commands allow.
        """
        fleet, found, error = self._fleet, self._found, measured.speed_error
        found.since_held_back = found.since_held_back + step
        if not ((found.braking < np.inf) | (found.excess > 0) | ~found.obeys).any():
            return
        due = -slowing_due / np.maximum(step, 1e-9)
        as_told = beyond <= error + fleet.hardest_brake * fleet.speed_latency
        speed, tolerated = measured.velocity, self._tolerated
        noise = self._threshold + 2 * error
        noise += SPEED_SCALE_TOLERANCE * speed * fleet.speed_commanded / 2

        # Brakes may be only slow to build up, so the proof is one whole braking, from its start.
        proof = found.braking_proof + step * (-due >= found.braking_due - 2 * tolerated)
        released = (step > 0) & (-due < GENTLE_COMMAND * fleet.brake)
        found.braking_proof = np.where(as_told, np.where(released, 0.0, proof), -np.inf)
        mended = found.braking_proof > CONFIRMATION_TIME
        found.braking[mended] = found.braking_share[mended] = np.inf
        found.braking_due[mended] = 0.0

        # Standing on a descent proves nothing.
        asked = (speed > noise) & (due >= found.excess_command - tolerated)
        found.excess_proof = (found.excess_proof + step * asked) * as_told * (found.excess > 0)
        found.excess[found.excess_proof > AVERAGING_TIME] = 0.0

        found.obeying_time = found.obeying_time + step
        found.obeying_proof = found.obeying_proof + np.maximum(slowing_due, 0.0)
        shown = (found.obeying_proof > 3 * noise) | (speed < noise / 2)
        found.obeys = found.obeys | (shown & (found.obeying_time > CONFIRMATION_TIME))

    def notices(self) -> list[Notice]:
        """Name what was found, and still holds."""
        fleet, found, notices = self._fleet, self._found, []
        weak, keen = found.braking < np.inf, found.hardest_braking > fleet.hardest_brake
        eager = (found.excess > fleet.declared.excess) & found.obeys
        suspect = (found.hardest_suspected > 0) & ~keen
        if not (weak | keen | suspect | eager | ~found.obeys).any():
            return []
        assumed, names = self.assumed(fleet), fleet.names
        for i in (~found.obeys & fleet.commanded).nonzero()[0].tolist():
            acceleration, due = found.disobeyed[:, i]
            text = (
                f"it does not follow its commands: {acceleration:+.2g} m/s² where at most "
                f"{due:+.2g} was due. It counts as an outside vehicle until it does. If nobody "
                "took over, check command.topic, compensation.dead_time, compensation.lag, "
                "safety.reaction, safety.braking_jerk, safety.speed_error, safety.speed_latency "
                "and that its clock agrees with the node's"
            )
            notices.append(Notice("disobeying", names[i], text))
        for i in weak.nonzero()[0].tolist():
            text = (
                f"it braked at {found.braking_measured[i]:.3g} m/s² where "
                f"{found.braking_due[i]:.3g} was due. Only {assumed.sure_brake[i]:.3g} is counted "
                "on until it brakes that hard as told. Set safety.braking, or safety.braking_jerk "
                "and compensation.* if its brakes are only slow. A clock that differs from the "
                "node's looks the same, and so does safety.speed_latency. Then call "
                "lqgame_mpc/reset"
            )
            notices.append(Notice("weak_brakes", names[i], text))
        for i in eager.nonzero()[0].tolist():
            text = (
                "it accelerates more than it is told, as downhill; set safety.accel_error, or "
                "check that its clock agrees with the node's. "
                f"{assumed.response.excess[i]:.2g} m/s² is assumed meanwhile"
            )
            notices.append(Notice("acceleration", names[i], text))
        for i in keen.nonzero()[0].tolist():
            text = (
                f"it braked at {found.hardest_measured[i]:.3g} m/s², harder than its "
                "limits.accel_min and safety.resistance allow. Those behind it keep room for "
                f"{found.hardest_braking[i]:.3g} until lqgame_mpc/reset is called"
            )
            notices.append(Notice("braking_limit", names[i], text))
        for i in suspect.nonzero()[0].tolist():
            text = (
                "its last message shows harder braking than its limits.accel_min allows, or its "
                "twist is off by more than safety.speed_error. Those behind it allow for that "
                "braking until the next message"
            )
            notices.append(Notice("braking_limit", names[i], text))
        return notices
