"""How a vehicle drives each route when it is alone: its speeds, their limits and its times."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ....road.conflicts import Conflicts, conflicts_for, first_routes
from ....scenario import Scenario
from ....signals import Array, Indices, Mask
from ...fleet import Fleet

_SAMPLES = 1000
#: Shares of a speed limit that are aimed at and enforced. Both are closed in on from above.
_AIM, _ENFORCED = 0.96, 0.99
#: Share of the sure braking with which the enforced limit comes down before a slow stretch.
_LIMIT_BRAKING = 0.65
#: Speed changes are planned with this share of what is comfortable, to leave room for control.
_BRISKNESS = 0.9
#: The aim is reached this long before a slow stretch, besides the vehicle's delay, and kept for
#: this long after it, s.
_SETTLE, _LINGER = 0.3, 0.3
#: Half the time over which a ramp of the speed ends, s.
_ROUNDING = 0.7
#: That rounding may lift the speed to this share of the aim, still short of what is enforced.
_MOST_LIFT = 1.027
#: The tables reach at most this many sizes of the junction beyond it, so that they stay fine.
_LONGEST_RUN_UP = 10
#: Keeps times finite when the reference speed is zero, as a share of the top speed.
_CREEP = 1e-4


class Tables(NamedTuple):
    """Rows are routes, and columns are samples of the progress."""

    #: The speed that may not be exceeded, and the one that is wanted.
    limit: Array
    speed: Array
    #: When the free run is there, counted from the edge of the junction.
    time: Array


def per_route(values: Array, conflicts: Conflicts, first_routes: Indices, pick: np.ufunc) -> Array:
    """Return for each route the least or the largest value among the vehicles of its size."""
    values = np.broadcast_to(values, first_routes.shape)
    by_size = [pick.reduce(values[first_routes == first]) for first in np.unique(first_routes)]
    return np.array(by_size)[conflicts.size]


def _widened(speeds: Array, after: int, before: int) -> Array:
    """Hold each speed for so many samples after and before its place."""
    padded = np.pad(speeds, (after, before), mode="edge")
    return np.asarray(sliding_window_view(padded, after + before + 1).min(axis=1))


class FreeRun:
    """Tables for the weakest vehicle of each size."""

    def __init__(
        self, scenario: Scenario, fleet: Fleet, conflicts: Conflicts, first_routes: Indices
    ) -> None:
        def weakest(values: Array) -> Array:
            return per_route(values, conflicts, first_routes, np.minimum)[:, None]

        junction, top = conflicts.junction, weakest(fleet.speed_max)
        cruise = np.clip(scenario["reference_speed"], _CREEP * top, top)
        comfortable = np.minimum(fleet.comfort_brake, fleet.sure_brake / 2)
        rate = _BRISKNESS * weakest(np.minimum(comfortable, fleet.accel_max))
        #: The acceleration and the braking with which each route's speed changes.
        self.rate: Array = rate[:, 0]
        delay = -weakest(-(fleet.worst_delay + fleet.period))
        run_up = (cruise**2 / (2 * rate) + cruise * (_SETTLE + 2 * delay)).max()
        run_up = min(run_up, _LONGEST_RUN_UP * (conflicts.end.max() - conflicts.start))
        lanes = np.where(np.isfinite(junction.before), junction.before, 0.0).max()
        start = min(conflicts.start, -min(lanes, scenario["intersection.approach"])) - run_up
        s = self.progress = np.linspace(start, conflicts.end.max() + run_up, _SAMPLES)
        self._step = s[1] - s[0]

        paths = conflicts.path[:, None]
        # A sample stands for a step to each side, so that none of a slow stretch is missed.
        near = (s + self._step * share for share in (-1, -0.5, 0, 0.5, 1))
        posted = np.min([junction.speed_limit(scenario.values, paths, x) for x in near], axis=0)
        # The dip at a kink in a map can lie between those, and be deeper than our margin.
        places = junction.sharpest_places(conflicts.path)
        dips, columns = junction.speed_limit(scenario.values, paths, places), self.sample(places)
        for column in (columns, columns + 1):
            missed = dips < _ENFORCED * np.take_along_axis(posted, column, axis=1)
            missed &= (s[0] <= places) & (places <= s[-1])
            np.minimum.at(posted, (missed.nonzero()[0], column[missed]), dips[missed])
        #: The highest and the lowest speed limit along each route.
        self.fastest: Array = posted.max(axis=1)
        self.slowest: Array = posted.min(axis=1)
        limit = self._approaching(_ENFORCED * posted, _LIMIT_BRAKING * weakest(fleet.sure_brake))
        aim = np.minimum(_AIM * posted, _ENFORCED * posted - 3 * fleet.speed_error)
        aim -= 2 * fleet.speed_scale_error * np.minimum(posted, top)
        aim = np.minimum(np.maximum(aim, posted / 2), cruise)
        headings = junction.pose(paths, s)[1]
        bent = np.abs(np.gradient(headings, axis=1)) > 1e-9
        in_curves = np.where(bent & (aim < aim.max(axis=1, keepdims=True)), aim, cruise)
        speed, for_curves = (self._smooth(each, rate, delay) for each in (aim, in_curves))
        #: Where the wanted speed is less than the reference speed, and whether a curve is why.
        self.slowed: Mask = speed < 0.99 * cruise
        self.curved: Mask = for_curves < (speed + cruise) / 2

        time = np.cumsum(self._step / speed, axis=1) - self._step / speed / 2
        time -= np.array([[np.interp(0.0, s, row)] for row in time])
        self.tables = Tables(np.minimum(limit, 2 * fleet.speed_max.max()), speed, time)

    def _approaching(self, speed: Array, rate: Array) -> Array:
        """The fastest from which braking at ``rate`` keeps to all that follows."""
        gain = 2 * rate * self.progress
        least = np.minimum.accumulate((speed**2 + gain)[:, ::-1], axis=1)[:, ::-1]
        return np.sqrt(np.maximum(least - gain, 0.0))

    def _smooth(self, aim: Array, rate: Array, delay: Array) -> Array:
        """Widen the slow stretches, join them by ramps, and round the corners off."""
        speeds = np.empty_like(aim)
        for route, row in enumerate(aim):
            times = _LINGER, _SETTLE + delay[route, 0], _ROUNDING
            after, before, half = (round(row.min() * time / self._step) for time in times)
            held = _widened(row, after, before)
            speed = self._rounded(held, rate[route], half)
            # Rounding lifts the bottom of a short slow stretch, unless that is made as wide.
            if (lifted := speed > _MOST_LIFT * row).any():
                held = np.minimum(held, _widened(np.where(lifted, row, np.inf), half, half))
                speed = self._rounded(held, rate[route], half)
            # The faster it is, the farther ahead the enforced limit looks.
            ahead = self.progress + (speed - row.min()) * delay[route, 0]
            speeds[route] = np.minimum(speed, np.interp(ahead, self.progress, speed))
        return speeds

    def _rounded(self, held: Array, rate: Array, half: int) -> Array:
        """Ramps between the ``held`` speeds, averaged over ``half`` samples to each side."""
        gain = 2 * rate * self.progress
        leaving = np.minimum.accumulate(held**2 - gain) + gain
        squares = np.minimum(self._approaching(held[None], rate)[0] ** 2, leaving)
        squares = sliding_window_view(np.pad(squares, half, mode="edge"), 2 * half + 1)
        return np.asarray(np.sqrt(np.maximum(squares.mean(axis=1), held.min() ** 2)))

    def sample(self, progress: Array) -> Indices:
        """Return the column of the tables that is last before ``progress``."""
        column = (progress - self.progress[0]) / self._step
        return np.minimum(np.maximum(column, 0), _SAMPLES - 2).astype(np.intp)

    def _read(self, table: Array, route: Indices, progress: Array, beyond: bool = False) -> Array:
        column = self.sample(progress)
        share = (progress - self.progress[column]) / self._step
        if not beyond:
            share = np.minimum(np.maximum(share, 0.0), 1.0)
        column = column + route * _SAMPLES
        low = table.take(column)
        return low + share * (table.take(column + 1) - low)

    def limit(self, route: Indices, progress: Array) -> Array:
        """Return the speed that may not be exceeded there."""
        return self._read(self.tables.limit, route, progress)

    def speed(self, route: Indices, progress: Array) -> Array:
        """Return the speed of the free run."""
        return self._read(self.tables.speed, route, progress)

    def slows_at(self, progress: Array) -> Mask:
        """Return for each route whether the free run slows within 1.5 s of ``progress``."""
        routes = np.arange(len(progress))[:, None]
        way = self.speed(routes, progress[:, None]) * np.linspace(-1.5, 1.5, 7)
        speeds = self.speed(routes, progress[:, None] + way)
        return np.asarray((speeds[:, 1:] < 0.99 * speeds[:, :-1]).any(axis=1))

    def time(self, route: Indices, progress: Array) -> Array:
        """Return how long after passing the edge of the junction the free run is there."""
        return self._read(self.tables.time, route, progress, beyond=True)


@lru_cache(maxsize=2)
def free_run_for(scenario: Scenario) -> FreeRun:
    """Return the free runs of a scenario. They are cached."""
    return FreeRun(scenario, Fleet(scenario), conflicts_for(scenario), first_routes(scenario))
