"""The simulated road intersection, where vehicles come and go."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..controller.fleet import Fleet
from ..controller.rules.intersection.free_run import free_run_for
from ..road.conflicts import conflicts_for, first_routes
from ..road.junction import junction_of
from ..scenario import Scenario
from ..scenario.intersection_checks import listed_paths
from ..signals import Array, Command, Mask, Points, Sample
from .arrivals import HANDOVER, Arrival, arrivals, crossing_start, first_places
from .outside_drivers import OutsideDrivers
from .plant import Plant
from .start import first_arrival, formation_gaps
from .world import World

#: What its own driver does once a vehicle is let go, as a share of its strongest acceleration.
_DRIVING_OFF = 0.2
#: The time that a newcomer is given to put its brakes on smoothly, s.
_EASING = 0.5


class IntersectionWorld(World):
    """The listed vehicles, then the flow. Arrivals wait outside while their lane is full."""

    def __init__(self, scenario: Scenario) -> None:
        self._junction = junction = junction_of(scenario.values)
        listed = np.array(listed_paths(scenario, junction.names), dtype=np.intp)
        count = len(scenario.names)
        self._path = np.append(listed, np.zeros(count - len(listed), dtype=np.intp))
        routes = first_routes(scenario)[: len(listed)] + listed
        allowed = free_run_for(scenario).speed(
            routes, np.full(len(listed), first_arrival(scenario))
        )
        allowed = np.minimum(allowed, scenario["reference_speed"])
        position, speed = np.zeros((2, count))
        position[: len(listed)], speed[: len(listed)] = crossing_start(scenario, listed, allowed)
        random = np.random.default_rng(scenario["seed"])
        super().__init__(scenario, Plant(scenario, position, speed), random)
        self.vehicle[len(listed) :] = -1
        self._entered = len(listed)
        self._freed = np.full(count, -np.inf)
        #: The progress on each path at which the controller lets a vehicle go.
        self._end = junction.handover(scenario.values)
        #: Whether the controller has yet to hear that a vehicle is past the end.
        self._awaited = np.zeros(count, dtype=bool)
        #: When each vehicle was, or would have been, at progress zero at the reference speed.
        self._due = -position / max(scenario["reference_speed"], 1e-9)
        # One stream a lane, each read only as far as the lane has room: a queue outside costs
        # no memory however long it grows.
        self._streams = [self._stream(lane) for lane in range(junction.entry.max() + 1)]
        self._next = [next(stream, None) for stream in self._streams]
        self._crossed, self._total_delay, self._longest_delay = 0, 0.0, 0.0
        self._total_wait, self._outside_crossed, self._outside_delay = 0.0, 0, 0.0
        self._started_at = position.copy()

    def _adopt(self, scenario: Scenario) -> None:
        super()._adopt(scenario)
        self._fleet, self._run = Fleet(scenario), free_run_for(scenario)
        self._first_routes, self._conflicts = first_routes(scenario), conflicts_for(scenario)
        self._first_places = first_places(scenario)
        self._drivers = OutsideDrivers(scenario)

    def _stream(self, lane: int) -> Iterator[tuple[Arrival, bool]]:
        """A lane's arrivals, and whether each is an outside vehicle."""
        random = np.random.default_rng([self.scenario["seed"], 5, lane])
        share = self.scenario["intersection.outside_share"]
        for arrival in arrivals(self.scenario) if lane in self._junction.entry else ():
            if self._junction.entry[arrival.path] == lane:
                yield arrival, random.random() < share

    @property
    def finished(self) -> bool:
        return not self.scenario["intersection.flow"] and bool((self.vehicle < 0).all())

    def figures(self) -> dict[str, float]:
        """Delay is the time taken beyond that of the whole way at the reference speed.

        The wait is the part of it that a lone vehicle would not lose to curves and speed limits.
        """
        figures: dict[str, float] = {"entered": self._entered, "crossed": self._crossed}
        if self._crossed:
            figures["mean_delay"] = self._total_delay / self._crossed
            figures["mean_wait"] = self._total_wait / self._crossed
            figures["max_delay"] = self._longest_delay
            figures["throughput"] = 3600 * self._crossed / self.time
        if self._outside_crossed:
            figures["outside_crossed"] = self._outside_crossed
            figures["outside_mean_delay"] = self._outside_delay / self._outside_crossed
        return figures

    def _pose(self, position: Array) -> tuple[Points, Points]:
        return self._junction.pose(self._path, position)

    def _manoeuvre(self, i: int) -> str:
        return str(self._junction.names[self._path[i]]) if self._fleet.commanded[i] else ""

    def _speed_limits(self) -> Array:
        limit = self._junction.speed_limit(self.scenario.values, self._path, self._plant.position)
        return np.minimum(self._speed_max, limit)

    def _unattended(self) -> Array:
        released = self._plant.position >= self._end[self._path]
        slow = self._plant.speed < self._speed_limits() / 2
        return np.where(released, _DRIVING_OFF * self._fleet.accel_max * slow, self._accel_min)

    def _gaps(self) -> Array:
        """The gap to the nearest vehicle ahead on the same path, entry lane or exit lane."""
        here, junction = np.flatnonzero(self.vehicle >= 0), self._junction
        path, position = self._path[here], self._plant.position[here]
        past, entry, leave = (
            position - junction.length[path],
            junction.entry[path],
            junction.exit[path],
        )
        entering = (entry[:, None] == entry) & (position <= 0)
        leaving = (leave[:, None] == leave) & (past >= 0)[:, None]
        ahead = np.where(leaving, past - past[:, None], position - position[:, None])
        shared = (entering | leaving | (path[:, None] == path)) & (ahead > 0)
        bumpers = (self._length[here][:, None] + self._length[here]) / 2
        gaps = np.full(len(self.vehicle), np.inf)
        gaps[here] = np.where(shared, ahead - bumpers, np.inf).min(axis=1, initial=np.inf)
        return np.where(np.isinf(gaps), np.nan, gaps)

    def sense(self) -> list[Sample]:
        samples, fleet = super().sense(), self._fleet
        if not fleet.commanded.all():
            late = self._plant.speed * self.scenario["plant.message_delay"]
            past = self._plant.position - late - 2 * fleet.position_error >= self._end[self._path]
            for i in (self._index[sample.vehicle] for sample in samples):
                self._awaited[i] = self._awaited[i] if fleet.commanded[i] else not past[i]
        return samples

    def receive(self, commands: Iterable[Command]) -> None:
        commands = list(commands)
        super().receive(commands)
        self._awaited[self._fleet.commanded] = False
        self._awaited[[self._index[c.vehicle] for c in commands if c.vehicle in self._index]] = True

    def advance(self, until: float) -> None:
        plant, present = self._plant, self.vehicle >= 0
        if (driven := present & ~self._fleet.commanded & ~self._stalled).any():
            state = self.vehicle, self._first_routes + self._path, plant.position, plant.speed
            plant.override(driven, self._drivers.accelerations(*state))
        super().advance(until)
        gone = plant.position >= self._end[self._path] + HANDOVER * self._fleet.size_scale
        for i in np.flatnonzero(present & gone & ~self._awaited).tolist():
            self._leave(i)
        waiting = [item for item in self._next if item and item[0].time <= until]
        for arrival, outside in sorted(waiting):
            if self._enter(arrival, outside):
                lane = self._junction.entry[arrival.path]
                self._next[lane] = next(self._streams[lane])

    def _leave(self, i: int) -> None:
        reference = max(self.scenario["reference_speed"], 1e-9)
        way = np.array([self._started_at[i], self._plant.position[i]])
        delay = float(self.time - self._due[i] - way[1] / reference)
        alone = self._run.time(self._first_routes[i] + self._path[i], way) - way / reference
        self._total_wait += max(delay - float(alone[1] - alone[0]), 0.0)
        self._crossed, self._total_delay = self._crossed + 1, self._total_delay + delay
        self._longest_delay = max(self._longest_delay, delay)
        if not self._fleet.commanded[i]:
            self._outside_crossed += 1
            self._outside_delay += delay
        self.vehicle[i], self._freed[i] = -1, self.time

    def _remembered(self) -> Mask:
        """The names whose last bearer has left, but may not yet be given up by the controller."""
        memory = 2 * self.scenario["odometry.timeout"] + self.scenario["plant.message_delay"]
        return np.asarray(self.time - self._freed < memory)

    def _enter(self, arrival: Arrival, outside: bool) -> bool:
        scenario, plant, fleet = self.scenario, self._plant, self._fleet
        freed = np.where((self.vehicle < 0) & (fleet.commanded != outside), self._freed, np.inf)
        i = int(np.argmin(freed))
        if freed[i] == np.inf or self._remembered()[i]:
            return False
        start, speed = self._start(i, arrival.path)
        if speed < 0:
            return False
        plant.speed[i] = speed
        entry = self._junction.entry
        lane = np.flatnonzero((self.vehicle >= 0) & (entry[self._path] == entry[arrival.path]))
        if len(lane):
            last = lane[np.argmin(plant.position[lane])]
            gap = plant.position[last] - start - (self._length[last] + self._length[i]) / 2
            if not self._fits(i, last, gap):
                plant.speed[i] = min(plant.speed[i], plant.speed[last])
                if not self._fits(i, last, gap):
                    return False
        plant.position[i], self._started_at[i], self._path[i] = start, start, arrival.path
        plant.override(np.arange(fleet.count) == i, np.zeros(fleet.count))
        self._drivers.forget(i)
        self.vehicle[i], self._entered = self._entered, self._entered + 1
        self._heard[i], self._command[i] = self.time, np.nan
        self._due[i] = arrival.time - start / max(scenario["reference_speed"], 1e-9)
        return True

    def _start(self, i: int, path: int) -> tuple[float, float]:
        """Where a vehicle appears, and how fast: so that it can gently give way to all.

        The speed is negative while it would appear in another's way, as where a lane branches off.
        """
        scenario, fleet, conflicts = self.scenario, self._fleet, self._conflicts
        route, entry = self._first_routes[i] + path, self._junction.entry
        spare = (fleet.standstill - fleet.gap_min)[i] + 2 * fleet.position_error
        start = self._first_places[path]
        start = max(min(start, conflicts.line[route] - spare), float(conflicts.earliest(route)))
        others = np.flatnonzero((self.vehicle >= 0) | self._remembered())
        routes, places = (self._first_routes + self._path)[others], self._plant.position[others]
        stop = conflicts.look_up(routes, route, places - 2 * fleet.position_error).stop_point
        # Those of its own lane count too, since they may come round past it again.
        if (np.isfinite(stop) & (stop < start + 2 * fleet.position_error)).any():
            return start, -1.0
        stop = stop[entry[self._path[others]] != entry[path]]
        room = max(stop.min(initial=conflicts.line[route]) - spare - start, 0.0)
        rate, late = self._run.rate[route], fleet.worst_delay[i] + fleet.usual_age + _EASING
        stoppable = np.sqrt((rate * late) ** 2 + 2 * rate * room) - rate * late
        # It appears without braking, so no faster than it may be by the time that it brakes.
        way = self._run.speed(route, np.array(start)) * np.linspace(0, late, 5)
        wanted = self._run.speed(route, start + way).min()
        return start, float(min(wanted, max(stoppable, 0.0), scenario["reference_speed"]))

    def _fits(self, i: int, last: int, gap: float) -> bool:
        """Whether a newcomer can follow the last vehicle of its lane without hard braking."""
        speeds, fleet = self._plant.speed, self._fleet
        wanted = formation_gaps(fleet, np.array([last]), np.array([i]), speeds)[0]
        closing = max(speeds[i] ** 2 - speeds[last] ** 2, 0.0) / (2 * fleet.sure_brake[i])
        return bool(gap >= wanted + closing)
