"""Simulated vehicles: actuators and motion. None of the controller's models is used here."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..scenario import Scenario
from ..signals import Array, Mask
from .drivetrain import Drivetrain

#: Longest step of the integration, which matters only while a lagging vehicle stops or starts.
_LONGEST_STEP = 0.1
_EPSILON = 1e-9


def _order(accelerations: Array, speeds: Array | None = None) -> Array:
    order = np.empty((4, len(accelerations)))
    order[0], order[1:] = accelerations, np.nan if speeds is None else speeds
    return order


class Plant:
    """Point masses behind a dead time and an actuator: a first-order lag, or a ``Drivetrain``.

    Accelerations are applied as they come, unclipped, so that a controller's excess shows. Until
    its first command a vehicle has a driver, who keeps its speed.
    """

    def __init__(self, scenario: Scenario, position: Array, speed: Array) -> None:
        self.time = 0.0
        self.position, self.speed = position.astype(float), speed.astype(float)
        self._dead_time: float = scenario["plant.dead_time"]
        self._lag: float = scenario["plant.lag"]
        self._drivetrain = Drivetrain(scenario)
        self._order = _order(np.zeros(len(speed)))
        self._force, self._limited, self._measured = np.zeros((3, len(speed)))
        self._gearbox = np.full((2, len(speed)), [[np.nan], [0.0]])
        self._commanded = np.zeros(len(speed), dtype=bool)
        self._queue: deque[tuple[float, Array]] = deque()

    @property
    def acceleration(self) -> Array:
        """The true acceleration now; that of a drivetrain is its mean over the last advance."""
        self._apply_due()
        if self._drivetrain.flawed:
            return self._measured
        return np.where((self.speed <= 0) & (self._force < 0), 0.0, self._force)

    def command(self, values: Array, delay: float = 0.0, speeds: Array | None = None) -> None:
        """Send accelerations, NaN for none, which reach the vehicles after ``delay``, in order.

        ``speeds`` has three rows for a speed loop: the speed, and its limits on the acceleration.
        """
        due = self.time + delay + self._dead_time
        due = max(due, self._queue[-1][0]) if self._queue else due
        self._queue.append((due, _order(values, speeds)))

    def override(self, vehicles: Mask, values: Array) -> None:
        """Force accelerations on some vehicles at once, and drop what was on its way to them."""
        self._order[:, vehicles] = _order(values[vehicles])
        self._force[vehicles] = self._limited[vehicles] = values[vehicles]
        self._commanded[vehicles] = False
        for _, queued in self._queue:
            queued[0, vehicles] = np.nan

    def rearrange(self, sources: list[int], position: Array, speed: Array) -> None:
        """Change the set of vehicles: ``sources`` has each one's old index, or -1 if it is new."""
        self.position, self.speed = position, speed
        self._order, self._commanded = self._order[:, sources], self._commanded[sources]
        self._force, self._limited = self._force[sources], self._limited[sources]
        self._measured, self._gearbox = self._measured[sources], self._gearbox[:, sources]
        self._queue = deque((due, order[:, sources]) for due, order in self._queue)
        self.override(np.array(sources) < 0, np.zeros(len(sources)))

    def advance(self, until: float) -> None:
        """Integrate up to the time ``until``."""
        flawed = self._drivetrain.flawed
        longest, move = (Drivetrain.STEP, self._drive) if flawed else (_LONGEST_STEP, self._move)
        start, speed = self.time, self.speed
        while self.time < until - _EPSILON:
            self._apply_due()
            end = min(until, self._queue[0][0] if self._queue else until)
            if end > self.time + longest + _EPSILON:
                end = self.time + longest
            move(end - self.time)
            self.time = end
        if flawed and self.time > start:
            self._measured = (self.speed - speed) / (self.time - start)
        self.time = max(self.time, until)

    def _apply_due(self) -> None:
        while self._queue and self._queue[0][0] <= self.time + _EPSILON:
            order = self._queue.popleft()[1]
            sent = ~np.isnan(order[0])
            self._order = np.where(sent, order, self._order)
            self._commanded |= sent
        if not (self._lag or self._drivetrain.flawed):
            self._force = self._order[0].copy()

    def _drive(self, step: float) -> None:
        drivetrain = self._drivetrain
        load = drivetrain.load(self.position, self.speed)
        demand = drivetrain.demand(self._order, self.speed, load, step)
        most_drive = drivetrain.most_drive(self.speed, self._gearbox, step)
        force = drivetrain.actuate(demand, most_drive, self._limited, self._force, step)
        force = np.where(self._commanded, force, self._order[0])
        speed = drivetrain.roll(force, self.speed, load * self._commanded, step)
        self.position, self.speed = self.position + (self.speed + speed) * (step / 2), speed

    def _move(self, step: float) -> None:
        wanted = self._order[0]
        gain, travel = wanted * step, self.speed * step + wanted * step**2 / 2
        if self._lag:
            excess, faded = self._force - wanted, -math.expm1(-step / self._lag)
            gain += excess * self._lag * faded
            travel += excess * self._lag * (step - self._lag * faded)
            self._force = wanted + excess * (1 - faded)
        stops = self.speed + gain < 0
        if stops.any():
            travel[stops] = self.speed[stops] ** 2 * step / (-2 * gain[stops])
        self.position = self.position + np.maximum(travel, 0.0)
        self.speed = np.maximum(self.speed + gain, 0.0)
