"""Layouts whose order is fixed: the platoon, and the paper's virtual platoon at an intersection."""

from __future__ import annotations

import numpy as np

from .conflicts import last_conflicting
from .estimate import Estimate
from .fleet import Fleet
from .guard import earliest_stop
from .junction import junction_of, paths_of
from .layout import Orders
from .road import Road, Trail, laid_road
from .scenario import Scenario
from .signals import Array, Indices, Points
from .spacing import gap_error

#: A follower's wanted speed is at most this many seconds of full acceleration away.
_CATCHING_UP = 1.5


class FixedOrder:
    """Each vehicle follows the same one for as long as both are heard from."""

    #: Length of the circuit, on which the first vehicle may come up behind the last.
    lap: float | None = None

    def __init__(self, scenario: Scenario, fleet: Fleet, parents: Indices) -> None:
        self._fleet = fleet
        self.usual_parents: Indices | None = parents
        self.expected = np.ones(fleet.count, dtype=bool)
        self._parents = parents
        self._behind = np.flatnonzero(parents >= 0)
        self._ahead = parents[self._behind]
        self._bumpers = (fleet.length[self._ahead] + fleet.length[self._behind]) / 2
        self._reference: float = scenario["reference_speed"]
        # Slowing to a new reference speed is no emergency.
        self._slowing = fleet.comfort_brake / fleet.speed_gain

    def departures(self, state: Estimate) -> list[int]:
        """Nobody leaves by driving on."""
        return []

    def orders(self, state: Estimate) -> Orders:
        """Stop the silent and those that follow them, and steer the others."""
        fleet, ahead, behind = self._fleet, self._ahead, self._behind
        going = state.fresh.copy()
        if not going.all():
            for i in behind[fleet.commanded[behind]]:
                going[i] &= going[self._parents[i]]

        gap, error = np.zeros((2, fleet.count))
        gap[behind] = state.progress[ahead] - state.progress[behind] - self._bumpers
        error[behind] = gap_error(fleet, ahead, behind, gap[behind], state.speed[behind])
        distance, reference = error, np.full(fleet.count, self._reference)
        target_speed = reference.copy()
        target_speed[behind] = state.measured_speed[ahead]
        if fleet.comfortable:
            reference = np.maximum(reference, state.speed - self._slowing)
            # Asking a follower for more than it can do would only slow its predecessor.
            most = _CATCHING_UP * fleet.accel_max - (state.speed[self._parents] - state.speed)
            error = np.minimum(error, np.maximum(most * fleet.closing_time, 0.0))

        return Orders(
            players=np.flatnonzero(going & fleet.commanded).tolist(),
            served=fleet.commanded,
            parent=self._parents,
            gap=gap,
            error=error,
            gap_floor=fleet.gap_min,
            reference=reference,
            target_speed=target_speed,
            target_distance=distance,
            stop_limit=self._stop_limit(state),
            speed_limit=fleet.speed_max,
        )

    def _stop_limit(self, state: Estimate) -> Array:
        fleet, ahead, behind = self._fleet, self._ahead, self._behind
        limit = np.full(fleet.count, np.inf)
        limit[behind] = earliest_stop(fleet, state, ahead, behind) - self._bumpers
        if self.lap and fleet.count > 1:
            last, first = np.array([-1]), np.array([0])
            bumpers = (fleet.length[0] + fleet.length[-1]) / 2
            limit[first] = earliest_stop(fleet, state, last, first) + self.lap - bumpers
        # Behind a vehicle that was never heard from this is NaN, which means full braking.
        return limit - fleet.gap_min


class Platoon(FixedOrder):
    """A chain on one road, in the order of ``vehicles.names``."""

    def __init__(self, scenario: Scenario, fleet: Fleet, previous: object = None) -> None:
        super().__init__(scenario, fleet, np.arange(fleet.count) - 1)
        self._tolerance: float = scenario["road.tolerance"]
        self._road: Road
        #: The latest progress by name, which tells a newcomer its lap.
        self._seen: dict[str, float] = {}
        if isinstance(previous, Platoon):
            self._road = previous._road
            self._seen = {name: at for name, at in previous._seen.items() if name in fleet.names}
        else:
            self._road = Trail() if scenario["road.follow_leader"] else laid_road(scenario)
        self.lap = self._road.lap

    def pose(self, vehicle: int, progress: Array) -> tuple[Points, Points]:
        """Return points and headings along the road."""
        return self._road.pose(progress)

    def locate(
        self, vehicles: Indices, points: Points, headings: Points, hints: Array, routes: list[str]
    ) -> tuple[Array, Points, Points]:
        """Return progress along the road, with the road's points and headings there."""
        road = self._road
        road.extend(vehicles, points, headings, hints)
        progress = road.project(points, headings, hints)
        on_road, along = road.pose(progress)
        anew = np.isnan(hints)
        lost = (np.abs(points - on_road) > self._tolerance) | ((headings / along).real <= 0)
        if lost.any():
            anew |= lost
            progress = road.project(points, headings, np.where(anew, np.nan, hints))
            on_road, along = road.pose(progress)
        if self.lap:
            good = np.abs(points - on_road) <= self._tolerance
            for k in np.flatnonzero(good):
                if anew[k]:
                    progress[k] = self._on_its_lap(vehicles[k], progress[k], self.lap)
                self._seen[self._fleet.names[vehicles[k]]] = progress[k]
        return progress, on_road, along

    def _on_its_lap(self, vehicle: int, progress: float, lap: float) -> float:
        """Count laps so that the vehicle is less than one behind those listed before it."""
        names = self._fleet.names
        for name in reversed(names[:vehicle]):
            if name in self._seen:
                return self._seen[name] - (self._seen[name] - progress) % lap
        for name in names[vehicle + 1 :]:
            if name in self._seen:
                return self._seen[name] + (progress - self._seen[name]) % lap
        return progress


class PaperIntersection(FixedOrder):
    """First come, first served: each vehicle follows χ(i), its last conflicting predecessor."""

    def __init__(self, scenario: Scenario, fleet: Fleet, previous: object = None) -> None:
        self._paths = paths_of(scenario["intersection.manoeuvres"])
        self._junction = junction_of(scenario.values)
        super().__init__(scenario, fleet, last_conflicting(self._paths))

    def pose(self, vehicle: int, progress: Array) -> tuple[Points, Points]:
        """Return points and headings along one vehicle's path."""
        return self._junction.pose(self._paths[vehicle], progress)

    def locate(
        self, vehicles: Indices, points: Points, headings: Points, hints: Array, routes: list[str]
    ) -> tuple[Array, Points, Points]:
        """Return progress along the paths, with the paths' points and headings there."""
        progress = self._junction.project(self._paths[vehicles], points)
        return progress, *self._junction.pose(self._paths[vehicles], progress)
