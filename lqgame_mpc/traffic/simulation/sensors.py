"""Simulated odometry: when each vehicle measures itself, what it gets wrong, and what is lost."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..scenario import Scenario
from ..signals import Array, Indices, Mask, Points

#: A vehicle with a clock of its own measures up to this share more or less often than the ticks.
_RATE_SPREAD = 0.03
#: The share of the time that bursts of loss take up.
_BURST_SHARE = 0.02
#: Gaussian noise is cut off at its bound, which is this many standard deviations.
_CUT_OFF = 3.0
#: Above its threshold, a twist comes in this many steps per threshold.
_STEPS = 5


class Measured(NamedTuple):
    """The newest measurement of each vehicle."""

    #: The vehicles that have taken one since the last call, and did not lose it in a burst.
    sent: Mask
    #: When it was taken, and the time that it states, s.
    time: Array
    stamp: Array
    #: The true progress at that time, and the error of the reported position as x + iy, m.
    position: Array
    position_error: Points
    speed: Array


class Sensors:
    """Call ``measure`` once a period."""

    def __init__(self, scenario: Scenario, noise: np.random.Generator) -> None:
        # The other flaws draw from a stream of their own, so that each leaves the noise as it is.
        self._scenario, self._noise = scenario, noise
        self._random = np.random.default_rng([scenario["seed"], 6])
        self._vehicles: Indices = np.empty(0, dtype=np.intp)
        #: When each vehicle next measures, its time between two, and when its burst of loss ends.
        self._due: Array = np.empty(0)
        self._interval = self._burst_ends = self._due
        #: The correlated noise, in standard deviations.
        self._wander: Array = np.empty((3, 0))
        remembered = 4 + math.ceil(scenario["plant.speed_latency"] / scenario["period"])
        self._past: deque[tuple[float, Array]] = deque(maxlen=remembered)

    def measure(self, now: float, vehicles: Indices, position: Array, speed: Array) -> Measured:
        """Return what the ``vehicles``, given by their numbers, report up to the time ``now``."""
        scenario, count = self._scenario, len(vehicles)
        self._remember(now, vehicles, speed)
        stamp = time = np.full(count, now)
        sent = self._outside_bursts(now)
        if jitter := scenario["plant.stamp_jitter"]:
            sent &= self._due <= now
            time = self._due + np.floor((now - self._due) / self._interval) * self._interval
            self._due = time + self._interval
            stamp = time + self._random.uniform(-jitter, jitter, count)
            position = position - (speed + self._speed_at(time)) / 2 * (now - time)
        if jitter or scenario["plant.speed_latency"]:
            speed = self._speed_at(time - scenario["plant.speed_latency"])

        # Too high behind too low is the worst case for a gap.
        speed = speed * (1 + scenario["plant.speed_scale_error"] * (2 * (vehicles % 2) - 1))
        noise = self._unit_noise(count)
        speed = speed + scenario["plant.speed_noise"] * noise[2]
        if threshold := scenario["plant.speed_threshold"]:
            step = threshold / _STEPS
            speed = np.round(speed / step) * step * (np.abs(speed) >= threshold) + 0.0
        error = scenario["plant.position_noise"] * (noise[0] + 1j * noise[1])
        return Measured(sent, time, stamp, position, error, speed)

    def _remember(self, now: float, vehicles: Indices, speed: Array) -> None:
        """Keep the recent speeds. A newcomer is taken to have had its present one."""
        count, period = len(vehicles), self._scenario["period"]
        if count != len(self._vehicles):
            self._past.clear()
            self._vehicles = vehicles
            self._interval = period * (1 + self._random.uniform(-1, 1, count) * _RATE_SPREAD)
            self._due = now - self._random.random(count) * self._interval
            self._wander = self._random.normal(size=(3, count))
            self._burst_ends = np.full(count, -np.inf)
        if (new := vehicles != self._vehicles).any():
            for _, earlier in self._past:
                earlier[new] = speed[new]
        self._vehicles = vehicles.copy()
        self._past.append((now, speed.copy()))

    def _speed_at(self, times: Array) -> Array:
        known, speeds = zip(*self._past, strict=True)
        columns = zip(times.tolist(), np.array(speeds).T, strict=True)
        return np.array([np.interp(time, known, column) for time, column in columns])

    def _outside_bursts(self, now: float) -> Mask:
        period, longest = self._scenario["period"], self._scenario["plant.outage"]
        if longest:
            chance, share = self._random.random((2, len(self._vehicles)))
            # Messages get through between two bursts, so that none is longer than stated.
            begins = now >= self._burst_ends + 2 * period
            begins &= chance < _BURST_SHARE * period / (longest / 2)
            lost_messages = np.floor(share * (longest / period + 1e-9) + 0.5)
            lost_messages = np.minimum(lost_messages, math.floor(longest / period + 1e-9))
            ends = now + (lost_messages - 0.5) * period
            self._burst_ends = np.where(begins, ends, self._burst_ends)
        return np.asarray(now >= self._burst_ends)

    def _unit_noise(self, count: int) -> Array:
        """Rows for x, y and the speed, between -1 and 1."""
        scenario = self._scenario
        if not (scenario["plant.position_noise"] or scenario["plant.speed_noise"]):
            return np.zeros((3, count))
        if not scenario["plant.noise_time"]:
            return self._noise.uniform(-1, 1, (3, count))
        kept = math.exp(-scenario["period"] / scenario["plant.noise_time"])
        fresh = self._noise.normal(size=(3, count))
        self._wander = kept * self._wander + math.sqrt(1 - kept**2) * fresh
        return np.asarray(np.clip(self._wander / _CUT_OFF, -1, 1))
