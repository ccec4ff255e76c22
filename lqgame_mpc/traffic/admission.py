"""Who is at the intersection, on which path, and in which order they may cross."""

from __future__ import annotations

import numpy as np

from .estimate import Estimate
from .junction import ENTRY, MANOEUVRES, junction_of, paths_of, straight_path
from .scenario import Scenario
from .signals import Array, Indices, Points

#: A vehicle first seen this near to where it would be let go is not taken in, m.
_LEAVING = 5.0
#: A vehicle may change its manoeuvre until it is this many seconds from the junction.
_LAST_CHANGE = 4.0


class Admission:
    """First come, first served, and never ahead of a vehicle in front in the same lane."""

    def __init__(self, scenario: Scenario) -> None:
        count = len(scenario.names)
        self.junction = junction_of(scenario.values)
        self._exit: float = scenario["intersection.exit"]
        self._continuous: bool = scenario["intersection.continuous"]
        self._last_change = -_LAST_CHANGE * scenario.each("limits.speed_max").max()
        self.listed = paths_of(() if self._continuous else scenario["intersection.manoeuvres"])
        #: The vehicles taken in, in the order in which they may cross.
        self.queue: list[int] = []
        self.path = np.zeros(count, dtype=np.intp)
        #: False where the path is a guess, because no manoeuvre that fits was announced.
        self.announced = np.zeros(count, dtype=bool)
        #: Listed vehicles that have not left yet.
        self.expected = np.full(count, not self._continuous)
        self._crossed = np.zeros(count, dtype=bool)

    def locate(
        self, vehicles: Indices, points: Points, headings: Points, hints: Array, routes: list[str]
    ) -> tuple[Array, Points, Points]:
        """Settle each vehicle's path, and return its progress with the path's pose there."""
        for k, (i, route) in enumerate(zip(vehicles.tolist(), routes, strict=True)):
            wanted = MANOEUVRES.index(route) if route in MANOEUVRES else -1
            if not self._continuous:
                wanted = self.listed[i]
            if i in self.queue and not self._may_change(i, wanted, hints[k]):
                continue
            fits = wanted >= 0 and self._fits(wanted, points[k], headings[k])
            if i in self.queue:
                if not fits:
                    continue
                self.queue.remove(i)  # its conflicts have changed, so it queues again
            self.path[i], self.announced[i] = wanted if fits else straight_path(headings[k]), fits
        progress = self.junction.project(self.path[vehicles], points)
        return progress, *self.junction.pose(self.path[vehicles], progress)

    def _may_change(self, i: int, wanted: int, progress: float) -> bool:
        if not self.announced[i]:
            return True
        # Past the junction, a new manoeuvre means a new bearer of the name: the last one left
        # without our seeing it go.
        crossed = progress > self.junction.length[self.path[i]]
        return bool(wanted != self.path[i] and (crossed or progress < self._last_change))

    def _fits(self, path: int, point: complex, heading: complex) -> bool:
        progress = self.junction.project(np.array([path]), np.array([point]))
        on_path, along = self.junction.pose(path, progress)
        near = abs(on_path[0] - point) < self.junction.lane_width
        return bool(near and (heading / along[0]).real > 0.7)

    def departures(self, state: Estimate, brake: Array) -> list[int]:
        """Let go of those past the end, and of the silent ones that cannot have stopped short."""
        end = self.junction.length[self.path] + self._exit
        rolling = np.where(state.fresh, 0.0, state.least_speed**2 / (2 * brake))
        left = state.least_progress + rolling >= end
        new = state.known.copy()
        new[self.queue] = False
        # A crossed vehicle that is back on its entry lane is a new bearer of the name as well.
        back = self._crossed & (state.progress < 0)
        self._crossed = state.progress > self.junction.length[self.path]
        if back.any():
            self.queue = [i for i in self.queue if not back[i]]
            new |= back
        gone: list[int] = np.flatnonzero(left | (new & (state.progress > end - _LEAVING))).tolist()
        if gone:
            self.queue = [i for i in self.queue if i not in gone]
            self.expected[gone] = new[gone] = False
        # Rounding lets the list decide between vehicles that are side by side.
        newcomers = np.flatnonzero(new)
        for i in newcomers[np.argsort(-state.progress[new].round(3), kind="stable")].tolist():
            self._take_in(i, state.progress)
        return gone

    def _take_in(self, vehicle: int, progress: Array) -> None:
        self.expected[vehicle] = not self._continuous
        behind = [i for i in self.queue if progress[i] < progress[vehicle]]
        if progress[vehicle] >= 0 and behind:
            self.queue.insert(self.queue.index(behind[0]), vehicle)  # too late to give way
            return
        stuck = [i for i in behind if ENTRY[self.path[i]] == ENTRY[self.path[vehicle]]]
        self.queue = [i for i in self.queue if i not in stuck] + [vehicle, *stuck]
