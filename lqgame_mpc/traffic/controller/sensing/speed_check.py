"""Reported speeds against the movement of the pose, which gives each measurement its errors.

Over any stretch, the distance by the pose and the distance by the twist must agree to within the
declared errors. They count as disagreeing only if they do so in the same direction over two
stretches in a row, because a localiser's correction falls into just one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...scenario import Scenario
from ...signals import Array, Indices, Mask, Notice, Points
from ..capabilities import Capabilities
from ..records import SensorRecord, SpeedCheckRecord, comparison_spans
from ..thresholds import (
    CONFIRMATION_TIME,
    SAFETY_FACTOR,
    SCATTER_MESSAGES,
    SPEED_SCALE_TOLERANCE,
    SPEED_TOLERANCE,
)
from .odometry import Readings

# What is kept of each message. The last two are sums since the first: by how much the pose has run
# ahead of the twist, and how much of that the declared errors explain, m.
_TIME, _X, _Y, _YAW, _SPEED, _DRIFT, _SLACK = range(7)


class Measurements(NamedTuple):
    """One tick's readings with their errors, as arrays over all vehicles."""

    #: The vehicles that have a reading. The other arrays mean nothing for the rest.
    new: Mask
    stamp: Array
    progress: Array
    position_error: Array
    #: The speed to believe, with its sign, and its error, which is infinite if there is none.
    velocity: Array
    speed_error: Array
    #: How much farther the twist says that it has come than the pose does, m.
    pose_deficit: Array
    #: The speed is the twist's own, in a good message whose pose is not the same as before.
    twist_counts: Mask
    twist_doubted: Mask
    #: The pose stands still or nearly so, while the twist says that the vehicle moves.
    pose_lags: Mask
    #: As in ``Readings``, except that a first message counts as relocated.
    doubtful: Mask
    untimed: Mask
    relocated: Mask
    twist_jumped: Mask
    #: The speed now comes from the twist where it came from the pose, or the other way round.
    source_changed: Mask


class SpeedCheck:
    """Says for each new message which speed to believe, and with which errors."""

    def __init__(
        self, record: SpeedCheckRecord, found: SensorRecord, scenario: Scenario, fleet: Capabilities
    ) -> None:
        self._record, self._found = record, found
        self._spans = np.outer((0, 1, 2), comparison_spans(fleet.period))
        self.configure(scenario, fleet)

    def configure(self, scenario: Scenario, fleet: Capabilities) -> None:
        """Take over changed parameters."""
        self._fleet, self._tolerance = fleet, SPEED_TOLERANCE * fleet.speed_scale
        #: The widest change of the acceleration, m/s².
        self._agility = fleet.hardest_brake + fleet.accel_max
        #: By how much a twist that lags the pose may differ from the speed, m/s.
        self._lag_error = np.maximum(fleet.hardest_brake, fleet.accel_max) * fleet.speed_latency
        self._timeout: float = scenario["odometry.timeout"]
        self._longest_step = max(self._timeout, 1.0)
        #: Without stamps, a pose may be this much older than it seems, s.
        self._mistiming = 0.0 if scenario["odometry.use_stamps"] else fleet.usual_age

    @property
    def position_error(self) -> Array:
        """The declared error of each pose, or the measured one where it plainly scatters more."""
        return np.maximum(2 * self._found.scatter * self._found.noisy, self._fleet.position_error)

    def measure(self, readings: Readings) -> Measurements:
        """Compare the readings with the earlier ones."""
        fleet, found, everyone = self._fleet, self._found, readings.vehicles
        numbers = np.zeros((6, fleet.count))
        stamp, progress, extra_error, velocity, speed_error, deficit = numbers
        numbers[:4, everyone] = (
            readings.messages[_TIME], readings.progress, readings.extra_error,
            readings.messages[_SPEED],
        )  # fmt: skip
        flags = np.zeros((6, fleet.count), dtype=bool)
        flags[0, everyone] = True
        flags[1:, everyone] = (
            readings.doubtful, readings.untimed, readings.repeated,
            readings.first | readings.relocated, readings.twist_jumped,
        )  # fmt: skip
        new, doubtful, untimed, repeated, relocated, twist_jumped = flags
        twist, was_doubted = velocity.copy(), found.twist_doubted.copy()
        speed_error += fleet.twist_error(twist)
        # A coarse pose repeats at a crawl too, while it is still within its error.
        crawl = max(self._tolerance, 2 * fleet.position_error / self._timeout)
        pose_lags = repeated & (np.abs(twist) > fleet.speed_error + self._lag_error + crawl)

        self._record.messages[..., relocated] = np.nan
        if len(vehicles := everyone[good := ~readings.doubtful]):
            rows = self._append(vehicles, readings.messages[:, good])
            self._measure_scatter(vehicles, rows)
            wrong, deficit[vehicles] = self._disagreement(vehicles, rows)
            wrong |= twist_jumped[vehicles]
            if wrong.any() or found.twist_doubted.any():
                by_pose, spread = self._speed_by_pose(vehicles, rows, readings.path_heading[good])
                lags = self._judge_twist(vehicles, rows, wrong, by_pose, spread)
                doubted = found.twist_doubted[vehicles]
                pose_lags[vehicles] |= lags
                velocity[vehicles[doubted]] = by_pose[doubted]
                speed_error[vehicles[doubted]] = spread[doubted]
        unknown = np.isnan(velocity) | (doubtful & found.twist_doubted)
        velocity[unknown], speed_error[unknown] = 0.0, np.inf
        return Measurements(
            new=new,
            stamp=stamp,
            progress=progress,
            position_error=self.position_error + extra_error,
            velocity=velocity,
            speed_error=speed_error,
            pose_deficit=deficit * ~found.twist_doubted,
            twist_counts=~(found.twist_doubted | repeated | doubtful),
            twist_doubted=found.twist_doubted.copy(),
            pose_lags=pose_lags,
            doubtful=doubtful | twist_jumped | (speed_error == np.inf),
            untimed=untimed,
            relocated=relocated,
            twist_jumped=twist_jumped,
            source_changed=was_doubted != found.twist_doubted,
        )

    def _append(self, vehicles: Indices, messages: Array) -> Array:
        """Return the vehicles' rows, newest first."""
        fleet, rows = self._fleet, self._record.messages[:, :, vehicles]
        step, dx, dy, turn, _ = messages - rows[:_DRIFT, 0]
        turn = turn - 2 * np.pi * np.round(turn / (2 * np.pi))
        heading = messages[_YAW] - turn / 2
        mean = (messages[_SPEED] + rows[_SPEED, 0]) / 2
        drift = dx * np.cos(heading) + dy * np.sin(heading) - mean * step
        rate = fleet.twist_error(mean) + self._lag_error[vehicles] + self._tolerance
        rate += self._agility[vehicles] * step / 8
        slack = (rate + (SPEED_SCALE_TOLERANCE + turn**2 / 8) * np.abs(mean)) * step
        slack += np.abs(turn) * fleet.position_error
        sums = rows[_DRIFT:, 0] + (drift, slack)
        rows[:, 1:] = rows[:, :-1]
        rows[:_DRIFT, 0], rows[_DRIFT:, 0] = messages, sums
        first = ~(step <= self._longest_step)
        if first.any():
            rows[:, 1:, first], rows[_DRIFT:, 0, first] = np.nan, 0.0
        self._record.messages[:, :, vehicles] = rows
        return rows

    def _disagreement(self, vehicles: Indices, rows: Array) -> tuple[Mask, Array]:
        """Whether pose and twist disagree, and by how much the pose has lately fallen behind."""
        ends = rows[_DRIFT:, self._spans]
        drift, slack = ends[:, :2] - ends[:, 1:]
        slack += 2 * np.maximum(self._fleet.position_error, 2 * self._found.scatter[vehicles])
        slack += self._mistiming * np.abs(rows[_SPEED, 0])
        deficit = np.fmax.reduce(-drift[0] - slack[0], axis=0, initial=0.0)
        # A wrong speed drifts alike over both stretches; noise that nobody declared does not.
        slack += np.abs(drift[0] - drift[1])
        wrong = ((drift > slack).all(axis=0) | (drift < -slack).all(axis=0)).any(axis=0)
        return wrong, deficit

    def _judge_twist(
        self, vehicles: Indices, rows: Array, wrong: Mask, by_pose: Array, spread: Array
    ) -> Mask:
        """Doubt the twist until it has agreed for a while, and return where the pose lags it."""
        found, twist = self._found, rows[_SPEED, 0]
        margin = (
            spread + self._fleet.twist_error(twist) + self._lag_error[vehicles] + self._tolerance
        )
        close = np.abs(by_pose - twist) <= margin + SPEED_SCALE_TOLERANCE * np.abs(twist)
        step = np.nan_to_num(rows[_TIME, 0] - rows[_TIME, 1])
        agreeing_time = (found.agreeing_time[vehicles] + step) * (close & ~wrong)
        began = wrong & ~found.twist_doubted[vehicles]
        doubted = (found.twist_doubted[vehicles] | wrong) & (agreeing_time < CONFIRMATION_TIME)
        found.agreeing_time[vehicles], found.twist_doubted[vehicles] = agreeing_time, doubted
        found.doubted_since[vehicles[began]] = rows[_TIME, 0, began]
        shown = (began | ~close) & doubted & (spread < np.inf)
        found.disagreement[:, vehicles[shown]] = twist[shown], by_pose[shown]
        return np.asarray(doubted & (2 * np.maximum(by_pose, 0.0) + margin < twist))

    def _measure_scatter(self, vehicles: Indices, rows: Array) -> None:
        """Measure the noise of the pose, and say whether it is plainly more than declared."""
        fleet, found = self._fleet, self._found
        # The median is dear, and cannot grow unless the newest messages scatter.
        if not (found.scatter.any() or (self._unexplained(vehicles, rows[:, :3]) > 0).any()):
            return
        # The median of a second difference of uniform noise is about the bound of that noise.
        differences = self._unexplained(vehicles, rows[:, :SCATTER_MESSAGES])
        known = np.count_nonzero(~np.isnan(differences), axis=0)
        noise = np.sort(differences, axis=0)[known // 2, np.arange(len(vehicles))]
        noise[known <= len(differences) // 2] = np.nan
        fading = np.exp(-np.nan_to_num(rows[_TIME, 0] - rows[_TIME, 1]) / CONFIRMATION_TIME)
        scatter = found.scatter[vehicles] = np.fmax(noise, found.scatter[vehicles] * fading)
        was_noisy = found.noisy[vehicles]
        floor = fleet.clearance * np.where(was_noisy, 0.5, 1.0)
        noisy = found.noisy[vehicles] = scatter > 2 * SAFETY_FACTOR * fleet.position_error + floor
        # That explains an earlier disagreement. One that is real shows again at once.
        found.twist_doubted[vehicles[noisy & ~was_noisy]] = False

    def _unexplained(self, vehicles: Indices, rows: Array) -> Array:
        """The second differences of the pose, beyond what the twist and its errors explain, m."""
        changes = rows[:, :-1] - rows[:, 1:]
        steps, drifts = changes[_TIME], changes[_DRIFT]
        rates, step = drifts / steps, np.minimum(steps[1:], steps[:-1])
        explained = 2 * self._fleet.twist_error(rows[_SPEED, 0])
        explained = explained + self._agility[vehicles] * (step / 2 + self._fleet.speed_latency)
        unexplained = (np.abs(rates[1:] - rates[:-1]) - explained) * step
        return np.asarray(unexplained - 2 * self._mistiming * np.abs(rows[_SPEED, 0]))

    def _speed_by_pose(self, vehicles: Indices, rows: Array, along: Points) -> tuple[Array, Array]:
        """The speed by the pose and its error, over the span for which that error is least."""
        agility, columns = self._agility[vehicles], np.arange(len(vehicles))

        def over(newer: Array, older: Array) -> tuple[Array, Array]:
            span, dx, dy = newer - older
            moved: Points = (dx + 1j * dy) * along.conj()
            speed = np.copysign(np.abs(moved), moved.real) / span
            noise = 2 * self.position_error[vehicles] + self._mistiming * np.abs(speed)
            return speed, noise / span + agility * span / 2

        speeds, spreads = over(rows[:_YAW, :1], rows[:_YAW, 1 : SCATTER_MESSAGES // 2 + 1])
        best = np.nan_to_num(spreads, nan=np.inf).argmin(axis=0)
        speed, spread = speeds[best, columns], spreads[best, columns]
        # A step of the pose is no speed. It shows in that the span before gives another one.
        earlier, earlier_spread = over(*(rows[:_YAW, k * (best + 1), columns] for k in (1, 2)))
        step = np.abs(speed - earlier) > spread + earlier_spread + self._tolerance
        unknown = step | np.isnan(speed)
        return np.where(unknown, 0.0, speed), np.where(unknown, np.inf, spread)

    def notices(self, pose_frozen: Mask) -> list[Notice]:
        """Name the sensors that are doubted now."""
        notices, found, names = [], self._found, self._fleet.names
        for i in (found.twist_doubted | pose_frozen).nonzero()[0].tolist():
            twist, by_pose = found.disagreement[:, i]
            if pose_frozen[i]:
                text = (
                    "its twist said that it moves, but its pose did not follow. Neither is trusted "
                    "meanwhile. Check the localiser and the unit of the speed; if this stays once "
                    "they are right, call lqgame_mpc/reset"
                )
            else:
                text = (
                    f"its twist said {twist:.3g} m/s while its pose moved at {by_pose:.3g}. The "
                    "speed is taken from the pose; twist.linear.x must be the forward speed in the "
                    "child frame, to within safety.speed_error, safety.speed_scale_error and "
                    "safety.speed_latency"
                )
            notices.append(Notice("speed_mismatch", names[i], text))
        for i in found.noisy.nonzero()[0].tolist():
            text = (
                "its pose or its stamps scatter more than declared; raise safety.position_error. "
                f"{self.position_error[i]:.2g} m is assumed meanwhile"
            )
            notices.append(Notice("position_noise", names[i], text))
        return notices
