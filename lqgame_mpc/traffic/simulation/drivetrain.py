"""A simulated vehicle that is not what a controller would like it to be."""

from __future__ import annotations

import math

import numpy as np

from ..scenario import Scenario
from ..scenario.plant_needs import climb
from ..signals import Array


class Drivetrain:
    """Speed loop -> jerk limit -> gain -> engine -> unequal lags, on a slope and against drag.

    A negative force is a brake: it opposes the motion, and holds only what it outweighs.
    """

    #: The step of the integration, s.
    STEP = 0.02
    #: An engine has this many gears, evenly over the speeds, and no drive for this long, s, at each
    #: shift up.
    GEARS, SHIFT_TIME = 5, 0.3

    def __init__(self, scenario: Scenario) -> None:
        self._loop: float = scenario["plant.speed_loop"]
        self._dead_band: float = scenario["plant.dead_band"]
        self._jerk: float = scenario["plant.jerk"]
        self._gain: float = scenario["plant.gain"]
        self._lags: tuple[float, float] = scenario["plant.throttle_lag"], scenario["plant.lag"]
        self._climb = climb(scenario.values)
        self._drag: float = scenario["plant.drag"]
        self._hill_length: float = scenario["plant.hill_length"]
        self._power: float = scenario["plant.power"]
        self._gear_span = float(np.max(scenario["limits.speed_max"])) / self.GEARS
        #: Whether it is more than a first-order lag.
        self.flawed = bool(
            self._loop or self._jerk or self._climb or self._drag or self._power
            or self._gain != 1 or self._lags[0] != self._lags[1]
        )  # fmt: skip

    def load(self, position: Array, speed: Array) -> Array:
        """Return the deceleration by the grade and by drag."""
        hills = np.cos(2 * np.pi * position / self._hill_length) if self._hill_length else 1.0
        return np.asarray(self._climb * hills + self._drag * speed * np.abs(speed))

    def most_drive(self, speed: Array, gearbox: Array, step: float) -> Array | float:
        """Return the most acceleration that the engine gives.

        The rows of ``gearbox`` are the gear and the time left of a shift. They move on in place.
        """
        if not self._power:
            return np.inf
        # It shifts down a quarter of a gear later than up, so that it does not hunt.
        due = speed / self._gear_span
        gear = np.minimum(np.fmax(gearbox[0], np.floor(due)), np.floor(due + 0.25))
        gearbox[:] = gear, np.where(gear > gearbox[0], self.SHIFT_TIME, gearbox[1] - step)
        return np.where(gearbox[1] > 0, 0.0, self._power / np.maximum(speed, 1e-9))

    def demand(self, order: Array, speed: Array, load: Array, step: float) -> Array:
        """Return what is asked of the actuator.

        The rows of ``order`` are an acceleration, a speed or NaN, and the two limits within which
        the speed is followed.
        """
        if not self._loop:
            return order[0]
        target = np.where(order[1] < self._dead_band, 0.0, order[1]) * self._gain
        wanted = (target - speed) * -math.expm1(-step / self._loop) / step
        # Like any with integral action, the loop makes up for the load. At zero it brakes.
        wanted = np.where((target == 0) & (speed <= 0), order[2], np.fmin(wanted, order[3]) + load)
        wanted = np.minimum(np.maximum(wanted, order[2]), order[3])
        return np.where(np.isnan(order[1]), order[0], wanted)

    def actuate(
        self, demand: Array, most_drive: Array | float, limited: Array, force: Array, step: float
    ) -> Array:
        """Move the jerk limiter's output and the force on, in place; return the mean force."""
        if self._jerk:
            most = self._jerk * step
            change = np.minimum(np.maximum(demand - limited, -most), most)
            demand = limited + change / 2
            limited += change
        target = np.minimum(demand if self._loop else demand * self._gain, most_drive)
        excess = force - target
        rising, falling = (math.exp(-step / lag) if lag else 0.0 for lag in self._lags)
        left = np.where(excess < 0, rising, falling)
        force[:] = target + excess * left
        return target + excess * (1 - left) * np.where(excess < 0, *self._lags) / step

    def roll(self, force: Array, speed: Array, load: Array, step: float) -> Array:
        """Return the speed after a step."""
        free = speed + (np.maximum(force, 0.0) - load) * step
        return (
            np.copysign(np.maximum(np.abs(free) + np.minimum(force, 0.0) * step, 0.0), free) + 0.0
        )
