"""The simulated world around the plant and its sensors: a lossy network, watchdogs and stalls."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from ..judge.snapshot import Snapshot
from ..scenario import Scenario
from ..signals import Array, Command, Mask, Points, Sample
from .plant import Plant
from .sensors import Sensors


class World(ABC):
    """Call ``sense`` once a period, and ``receive`` and ``advance`` whenever they are due."""

    def __init__(self, scenario: Scenario, plant: Plant, random: np.random.Generator) -> None:
        count = len(scenario.names)
        self._adopt(scenario)
        self._plant, self._random = plant, random
        self._sensors = Sensors(scenario, random)
        #: The number of the vehicle that bears each name, or -1.
        self.vehicle = np.arange(count)
        self._heard = np.zeros(count)
        self._command = np.full(count, np.nan)
        self._stalled = np.zeros(count, dtype=bool)
        self._in_flight: list[tuple[float, Sample]] = []

    def _adopt(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._index = {name: i for i, name in enumerate(scenario.names)}
        self._length = scenario.each("vehicles.length")
        self._offset = scenario.each("vehicles.origin_offset")
        self._accel_min = scenario.each("limits.accel_min")
        self._accel_max = scenario.each("limits.accel_max")
        self._speed_max = scenario.each("limits.speed_max")

    @property
    def time(self) -> float:
        """Simulated seconds since the start."""
        return self._plant.time

    @property
    def finished(self) -> bool:
        """Whether every vehicle has left and no more will come."""
        return False

    def figures(self) -> dict[str, float]:
        """Return what this kind of world adds to the summary."""
        return {}

    def reconfigure(self, scenario: Scenario) -> None:
        """Take over changed limits and sizes."""
        self._adopt(scenario)

    @abstractmethod
    def _pose(self, position: Array) -> tuple[Points, Points]:
        """The centre and the heading of every vehicle, at that progress along its path."""

    @abstractmethod
    def _gaps(self) -> Array:
        """The gap in front of every vehicle, NaN if there is none."""

    def _speed_limits(self) -> Array:
        return self._speed_max

    def _manoeuvre(self, i: int) -> str:
        return ""

    def _unattended(self) -> Array:
        """What each vehicle does when commands stay away."""
        return self._accel_min

    def sense(self) -> list[Sample]:
        """Measure every vehicle, and return the odometry that has got through by now."""
        scenario, random, count = self.scenario, self._random, len(self.vehicle)
        plant = self._plant
        measured = self._sensors.measure(self.time, self.vehicle, plant.position, plant.speed)
        centres, headings = self._pose(measured.position)
        origins = centres - self._offset * headings + measured.position_error
        columns = measured.stamp, origins.real, origins.imag, np.angle(headings), measured.speed
        rows, now, frame = np.array(columns).T.tolist(), self.time, scenario["frame"]
        due = (measured.time + random.random(count) * scenario["plant.message_delay"]).tolist()
        for i in np.flatnonzero((self.vehicle >= 0) & ~self._lost() & measured.sent).tolist():
            stamp, x, y, yaw, speed = rows[i]
            sample = Sample(scenario.names[i], stamp, x, y, yaw, speed, frame, self._manoeuvre(i))
            self._in_flight.append((due[i], sample))
        arrived = sorted((item for item in self._in_flight if item[0] <= now), key=lambda a: a[0])
        self._in_flight = [item for item in self._in_flight if item[0] > now]
        return [sample for _, sample in arrived]

    def _lost(self) -> Mask:
        return self._random.random(len(self.vehicle)) < self.scenario["plant.message_loss"]

    def receive(self, commands: Iterable[Command]) -> None:
        """Put commands on the network. A vehicle ignores one that is not finite."""
        values, speeds = np.full((2, len(self.vehicle)), np.nan)
        for command in commands:
            if command.vehicle in self._index:
                i = self._index[command.vehicle]
                values[i], speeds[i] = command.acceleration, command.speed
        sent = np.isfinite(values) & self.scenario.commanded & (self.vehicle >= 0)
        self._command[sent] = values[sent]
        heard = sent & ~self._lost()
        self._heard[heard] = self.time
        delay = self._random.random() * self.scenario["plant.message_delay"]
        values = np.where(heard & ~self._stalled, values, np.nan)
        self._plant.command(values, delay, self._for_speed_loop(values, speeds))

    def _for_speed_loop(self, values: Array, speeds: Array) -> Array | None:
        if not self.scenario["plant.speed_loop"]:
            return None
        most = np.abs(values) if self.scenario["command.unsigned"] else np.inf
        return np.array([speeds, np.fmax(self._accel_min, -most), np.fmin(self._accel_max, most)])

    def overdue(self, until: float) -> Mask:
        """The vehicles that will brake by themselves before ``until``, for want of a command."""
        # The watchdogs look ahead so that they are never later than their timeout.
        overdue = until - self._heard > self.scenario["plant.command_timeout"] + 1e-6
        return overdue & self.scenario.commanded & (self.vehicle >= 0) & ~self._stalled

    def advance(self, until: float) -> None:
        """Move the world on to the time ``until``."""
        overdue = self.overdue(until)
        if overdue.any():
            self._plant.command(np.where(overdue, self._unattended(), np.nan))
        self._plant.advance(until)
        if self.scenario["events.stall"]:
            vehicle, start, duration = self.scenario["events.stall"]
            self._stalled = (self.vehicle == vehicle) & (start <= until + 1e-9 < start + duration)
            self._plant.override(self._stalled, self._accel_min)

    def snapshot(self) -> Snapshot:
        """Return the truth now."""
        plant, present = self._plant, self.vehicle >= 0
        centres, headings = self._pose(plant.position)
        table = np.array([
            plant.position, plant.speed, plant.acceleration, self._gaps(),
            centres.real, centres.imag, np.angle(headings), self._command,
        ])  # fmt: skip
        table[:, ~present] = np.nan
        position, speed, acceleration, gap, x, y, yaw, command = table
        obedient = present & self.scenario.commanded & ~self._stalled
        return Snapshot(
            self.time, self.vehicle.copy(), position, speed, acceleration, gap, x, y, yaw, command,
            self._speed_limits(), obedient,
        )  # fmt: skip
