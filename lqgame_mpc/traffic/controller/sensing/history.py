"""The commands sent, and the most that they can have done to each vehicle since."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...signals import Array
from ..capabilities import Capabilities
from ..records import HistoryRecord
from ..thresholds import OTHER_CLOCK_AGE


class CommandHistory:
    """The commands sent, and over each tick a ceiling on the acceleration that they caused.

    The ceiling follows the largest command that may be in force. It rises at once, since a throttle
    may be as quick as it likes, and falls through the declared ramp and then the declared lag.
    """

    def __init__(self, record: HistoryRecord, fleet: Capabilities) -> None:
        self._record = record
        self.configure(fleet)
        self.clear()

    def configure(self, fleet: Capabilities) -> None:
        """Take over changed parameters."""
        self._fleet = fleet
        self._ramps = bool(np.isfinite(fleet.braking_jerk).any())

    def clear(self) -> None:
        """Forget all commands."""
        self._record.reset()
        # Row 0 stands for all earlier time: the vehicles were not accelerating when we began.
        self._times = np.full(len(self._record.commands), -np.inf)
        self._size = 1

    @property
    def last(self) -> Array:
        """The latest command of each vehicle."""
        return self._record.commands[self._size - 1]

    def add(self, now: float, commands: Array, speed_setpoints: Array | float = 0.0) -> None:
        """Add the commands of the tick at ``now``."""
        record = self._record
        pending, ramped, lagged = self._falling(now)
        if self._size == len(self._times):
            keep = self._size // 2
            self._times[1 : keep + 1] = self._times[-keep:]
            for table in (record.commands, record.ceilings, record.speed_setpoints):
                table[0] = table[1:-keep].max(axis=0)
                table[1 : keep + 1] = table[-keep:]
            self._size = keep + 1
        record.before_ramp = np.maximum(pending, self._fleet.declared.most(commands))
        record.after_ramp = np.maximum(ramped, record.before_ramp)
        row, self._size = self._size, self._size + 1
        self._times[row], record.commands[row] = now, commands
        record.ceilings[row] = np.maximum(lagged, record.after_ramp)
        record.speed_setpoints[row] = speed_setpoints

    def fill_gap(self, now: float) -> None:
        """Repeat the last commands for ticks that were left out, so that the ceilings can fall."""
        period, last = self._fleet.period, self._times[self._size - 1]
        if self._size > 1 and now - last > 2.5 * period:
            commands = self.last.copy()
            setpoints = self._record.speed_setpoints[self._size - 1].copy()
            for time in np.arange(last + period, min(now, last + OTHER_CLOCK_AGE) - period, period):
                self.add(time, commands, setpoints)

    def _rows_from(self, time: float) -> slice:
        """The rows from the one that was in force at ``time`` on."""
        return slice(int(self._times[: self._size].searchsorted(time, "right")) - 1, self._size)

    def most_accel(self, now: float) -> Array:
        """Return the ceiling that holds until the command of the tick at ``now`` acts."""
        return self._falling(now)[2]

    def most_since(self, since: Array) -> Array:
        """Return each vehicle's highest ceiling since its time ``since``."""
        rows = self._rows_from(since.min())
        ends = np.append(self._times[rows][1:], np.inf)
        ceilings = np.where(ends[:, None] > since, self._record.ceilings[rows], -np.inf)
        return np.asarray(ceilings.max(axis=0))

    def speed_setpoint(self, time: float) -> Array:
        """Return the highest speeds that the speed loops may be heading for from ``time`` on."""
        since = time - self._fleet.latency - self._fleet.period + 1e-6
        return np.asarray(self._record.speed_setpoints[self._rows_from(since)].max(axis=0))

    def least_speed_setpoint(self, since: float) -> Array:
        """Return the lowest speeds that the speed loops have been sent since that time."""
        return np.asarray(self._record.speed_setpoints[self._rows_from(since)].min(axis=0))

    def _falling(self, now: float) -> tuple[Array, Array, Array]:
        """The ceiling at ``now``: before the ramp, after it, and after the lag."""
        fleet, record, last = self._fleet, self._record, self._size - 1
        # The largest command that may still be in force, or yet to reach the actuator.
        pending = record.commands[self._rows_from(now - fleet.latency + 1e-6)].max(axis=0)
        ramped = pending = fleet.declared.most(pending)
        elapsed = min(max(now - self._times[last], 1e-9), OTHER_CLOCK_AGE)
        if self._ramps:
            fallen = record.after_ramp - fleet.braking_jerk * elapsed
            fallen = np.maximum(record.before_ramp, fallen)
            ramped = np.maximum(pending, np.where(fleet.braking_jerk < np.inf, fallen, pending))
        lagged = ramped
        if fleet.lag:
            fading = (record.ceilings[last] - record.after_ramp) * math.exp(-elapsed / fleet.lag)
            lagged = np.maximum(ramped, record.after_ramp + fading)
        return pending, ramped, lagged

    def _integrate(
        self, rows: slice, accelerations: Array, since: Array, until: Array | float, speed: Array
    ) -> tuple[Array, Array]:
        """Distance and final speed under the accelerations of those rows. Brakes do not reverse."""
        times = np.concatenate((self._times[rows], (np.inf,)))
        edges = np.minimum(np.maximum(times[:, None], since), until)
        durations = edges[1:] - edges[:-1]
        speeds = np.empty_like(edges)
        speeds[0] = speed
        speeds[1:] = durations * accelerations
        speeds = speeds.cumsum(axis=0)
        speeds -= np.minimum.accumulate(np.minimum(speeds, 0.0), axis=0)
        return ((speeds[1:] + speeds[:-1]) * durations).sum(axis=0) / 2, speeds[-1]

    def commanded_motion(self, since: Array, now: float, speed: Array) -> tuple[Array, Array]:
        """Return distance and final speed under the commands sent from ``since`` to ``now``."""
        rows = self._rows_from(since.min())
        return self._integrate(rows, self._record.commands[rows], since, now, speed)

    def fastest_motion(
        self,
        since: Array,
        until: Array | float,
        speed: Array,
        assumed: Callable[[Array], Array] | None = None,
    ) -> tuple[Array, Array]:
        """Return the most distance and final speed that the vehicles can have reached.

        They are taken to be as declared, unless ``assumed`` maps the ceilings to higher ones.
        """
        rows = self._rows_from(since.min())
        ceilings = self._record.ceilings[rows]
        return self._integrate(
            rows, assumed(ceilings) if assumed else ceilings, since, until, speed
        )

    def commands_since(self, time: float) -> tuple[Array, Array]:
        """Return the times and rows of the commands, from the one in force at ``time`` on."""
        rows = self._rows_from(time)
        return self._times[rows], self._record.commands[rows]
