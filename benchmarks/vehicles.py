"""Vehicles and a closed loop that share no code with the package's simulator."""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from lqgame_mpc.traffic.controller import Controller
from lqgame_mpc.traffic.scenario import Scenario
from lqgame_mpc.traffic.signals import Command, Sample, TickResult

STEP = 0.01


@dataclass
class Car:
    """A point mass behind an actuator. A negative force is a brake, which only opposes motion."""

    position: float
    speed: float
    dead_time: float = 0.0
    #: Time constants while the force rises and falls.
    throttle_lag: float = 0.0
    brake_lag: float = 0.0
    #: The share of a braking command that the brakes give.
    brakes: float = 1.0
    #: The most acceleration that the engine gives.
    most_drive: float = math.inf
    #: Takes the speed, and returns limits on the command's size and on its rate.
    gate: Callable[[float], tuple[float, float]] | None = None
    grade: float = 0.0
    drag: float = 0.0
    #: If not 0, the time constant with which it follows a speed, within ``limits``.
    speed_loop: float = 0.0
    speed_gain: float = 1.0
    dead_band: float = 0.0
    limits: tuple[float, float] = (-6.0, 2.5)
    #: It takes an unsigned acceleration as a further limit.
    unsigned: bool = False
    #: Takes the time, and returns the acceleration that a driver forces, or None.
    driver: Callable[[float], float | None] | None = None
    _queue: deque[tuple[float, Command]] = field(default_factory=deque)
    _command: Command | None = None
    _gated: float = 0.0
    _force: float = 0.0

    def receive(self, now: float, command: Command) -> None:
        self._queue.append((now + self.dead_time, command))

    def step(self, now: float) -> None:
        while self._queue and self._queue[0][0] <= now + 1e-9:
            self._command = self._queue.popleft()[1]
        forced = self.driver(now) if self.driver else None
        if forced is not None or self._command is None:
            self._force = self._gated = forced or 0.0
            self.move(self._force, 0.0)
            return
        target = self._demand(self._command)
        lag = self.throttle_lag if target > self._force else self.brake_lag
        self._force = target + (self._force - target) * (math.exp(-STEP / lag) if lag else 0.0)
        load = 9.81 * math.sin(math.atan(self.grade)) + self.drag * self.speed * abs(self.speed)
        self.move(self._force, load)

    def _demand(self, command: Command) -> float:
        wanted = command.acceleration
        if self.speed_loop:
            target = self.speed_gain * command.speed * (command.speed >= self.dead_band)
            most = abs(wanted) if self.unsigned else math.inf
            wanted = (target - self.speed) / self.speed_loop
            wanted = min(max(wanted, self.limits[0], -most), self.limits[1], most)
        if self.gate:
            size, rate = self.gate(self.speed)
            change = min(max(wanted, -size), size) - self._gated
            wanted = self._gated = self._gated + min(max(change, -rate * STEP), rate * STEP)
        return wanted * self.brakes if wanted < 0 else min(wanted, self.most_drive)

    def move(self, force: float, load: float) -> None:
        free = self.speed + (max(force, 0.0) - load) * STEP
        speed = math.copysign(max(abs(free) + min(force, 0.0) * STEP, 0.0), free)
        self.position += (self.speed + speed) / 2 * STEP
        self.speed = speed


def autoware_gate(speed: float) -> tuple[float, float]:
    """The nominal limits of Autoware's vehicle_cmd_gate."""
    speeds = (0.1, 0.3, 20, 30)
    return np.interp(speed, speeds, (5, 5, 5, 4)), np.interp(speed, speeds, (80, 5, 5, 4))


def script(*changes: tuple[float, float | None]) -> Callable[[float], float | None]:
    """Return a driver who applies each (time, acceleration) from then on; None lets go."""
    return lambda now: next((a for t, a in reversed(changes) if now >= t - 1e-9), None)


@dataclass
class Drive:
    """A row a tick, and a column a vehicle; ``gap`` has one for each follower."""

    time: np.ndarray
    position: np.ndarray
    speed: np.ndarray
    gap: np.ndarray
    results: list[TickResult]

    @property
    def commands(self) -> np.ndarray:
        """The commanded accelerations, with a column for each vehicle that gets any."""
        return np.array([[c.acceleration for c in result.commands] for result in self.results])

    @property
    def reasons(self) -> np.ndarray:
        """The reasons of those commands."""
        return np.array([[c.reason for c in result.commands] for result in self.results])

    def named(self, *kinds: str) -> dict[tuple[str, str], float]:
        """Return when each notice, of these kinds or of any, first came for each vehicle."""
        return {
            (notice.kind, notice.vehicle): result.time
            for result in reversed(self.results)
            for notice in result.notices
            if notice.kind in kinds or not kinds
        }


def drive(
    scenario: Scenario,
    cars: Sequence[Car],
    duration: float,
    sense: Callable[[Sample], Sample | None] = lambda sample: sample,
    heading: float = 0.0,
    radius: float = 0.0,
    before_tick: Callable[[Controller, float], object] = lambda controller, now: None,
) -> Drive:
    """Drive on a line or a circle through the origin. ``sense`` may spoil or drop each sample."""
    controller = Controller(scenario.replace({"solver.time_limit": 0}))
    period, rows, results = scenario["period"], [], []
    by_name = dict(zip(scenario.names, cars, strict=True))
    for tick in range(round(duration / period)):
        now, samples = tick * period, []
        for name, car in by_name.items():
            turn = car.position / radius if radius else 0.0
            point = 1j * radius * (1 - cmath.exp(1j * turn)) if radius else car.position
            point *= cmath.exp(1j * heading)
            sample = Sample(name, now, point.real, point.imag, heading + turn, car.speed, "map")
            samples.append(sense(sample))
        before_tick(controller, now)
        results.append(controller.tick(now, [sample for sample in samples if sample]))
        rows.append([(car.position, car.speed) for car in cars])
        for command in results[-1].commands:
            by_name[command.vehicle].receive(now, command)
        for step in range(round(period / STEP)):
            for car in cars:
                car.step(now + step * STEP)
    position, speed = np.array(rows).transpose(2, 0, 1)
    length = scenario.each("vehicles.length")
    gap = -np.diff(position) - (length[1:] + length[:-1]) / 2
    return Drive(np.arange(len(rows)) * period, position, speed, gap, results)
