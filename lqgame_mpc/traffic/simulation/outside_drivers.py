"""The drivers of simulated vehicles that we do not command at an intersection.

They follow by Gipps's safe speed, and go by order of arrival among themselves. To a vehicle of
ours they give way only if it could no longer stop with half of its braking, and they themselves
still can.
"""

from __future__ import annotations

import numpy as np

from ..controller.rules.intersection.free_run import free_run_for
from ..road.conflicts import conflicts_for, swapped
from ..scenario import Scenario
from ..signals import Array, Indices, Mask

#: The time for which a driver plans to go on before it would brake, s.
_REACTION = 0.6


class OutsideDrivers:
    """Remembers whom each driver has begun to give way to."""

    def __init__(self, scenario: Scenario) -> None:
        self._conflicts, self._run = conflicts_for(scenario), free_run_for(scenario)
        self._brake = -scenario.each("limits.accel_min")
        self._hardest = self._brake + scenario.each("safety.resistance")
        self._throttle = scenario.each("limits.accel_max")
        self._spare = scenario.each("spacing.standstill") - scenario.each("limits.gap_min")
        self._period: float = scenario["period"]
        self._outside: Mask = ~scenario.commanded
        self._gives_way = np.zeros((self._conflicts.zones, *self._brake.shape * 2), dtype=bool)

    def forget(self, vehicle: int) -> None:
        """Start anew with a name."""
        self._gives_way[:, vehicle] = self._gives_way[..., vehicle] = False

    def accelerations(
        self, number: Indices, route: Indices, position: Array, speed: Array
    ) -> Array:
        """Return what each driver would do. Names with a negative ``number`` have no vehicle."""
        here = np.flatnonzero(number >= 0)
        number, route, s, v = number[here], route[here], position[here], speed[here]
        conflicts, gentle = self._conflicts, self._brake[here] / 2
        # The row is the other vehicle, and the column the driver, in each conflict zone.
        stop_point, offset, obstacle = conflicts.by_zone(route[:, None], route, s[:, None])
        clash = (stop_point < np.inf) & (np.inf > swapped(stop_point)) & (here[:, None] != here)
        lane = conflicts.junction.entry[conflicts.path[route]]
        same_lane, trailing = lane[:, None] == lane, s <= s[:, None] - offset
        rolled = s + v**2 / (2 * self._hardest[here])
        limit = np.maximum(stop_point, np.where(trailing, rolled[:, None] - offset, -np.inf))
        can_stop = s + v**2 / (2 * gentle) <= limit

        earlier = np.where(self._outside[here, None], number[:, None] < number, ~swapped(can_stop))
        able = self._gives_way[:, here[:, None], here] | can_stop | (trailing & ~swapped(trailing))
        gives_way = clash & np.where(same_lane, s[:, None] > s, earlier & able)
        self._gives_way[:, here[:, None], here] = gives_way

        line = conflicts.line[route]
        waits = ~same_lane & (s + v**2 / (2 * gentle) <= line) & (limit == stop_point)
        waits &= conflicts.zones == 1
        limit = np.where(waits, np.minimum(limit, line), limit)
        in_front = (s <= obstacle) & (here[:, None] != here) & ~same_lane
        limit = np.where(gives_way, limit, np.where(in_front, obstacle, np.inf))
        limit = limit.min(axis=(0, 1))
        room = np.maximum(limit - self._spare[here] - s, 0.0)
        reaction = max(_REACTION, 2 * self._period)
        safe = np.sqrt((gentle * reaction) ** 2 + 2 * gentle * room) - gentle * reaction
        wanted = np.minimum(safe, self._run.speed(route, s + v * self._period))
        accelerations = np.zeros(len(position))
        accelerations[here] = (wanted - v) / self._period
        return np.clip(accelerations, -self._brake, self._throttle)
