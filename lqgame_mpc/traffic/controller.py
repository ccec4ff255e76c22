"""The control tick: odometry -> progress along the path -> game state -> AVI -> safe command.

The node, the offline simulation and bag replay all call ``Controller.tick``, which takes the time
as an argument and reads no clock except to time the solver.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from .crossing import Crossing
from .envelope import speed_bound, stopping_bound, throttle_bound
from .estimate import CommandHistory, Estimate
from .fleet import Fleet
from .formation import Tuning
from .games import Games
from .guard import guard
from .hold import holding
from .layout import Layout, Orders
from .odometry import Tracker
from .planner import Observer, Planner
from .platoon import PaperIntersection, Platoon
from .scenario import Scenario
from .signals import Array, Command, Notice, Points, Sample, TickResult


@dataclass(frozen=True)
class Prepared:
    """A scenario whose games are built, so that switching to it is quick."""

    scenario: Scenario
    fleet: Fleet
    games: Games


def _layout(scenario: Scenario, fleet: Fleet, previous: Layout | None = None) -> Layout:
    if scenario.kind == "platoon":
        return Platoon(scenario, fleet, previous)
    return (PaperIntersection if scenario.paper else Crossing)(scenario, fleet, previous)


def _prepare(scenario: Scenario, games: Games | None = None) -> Prepared:
    fleet = Fleet(scenario)
    parents = _layout(scenario, fleet).usual_parents
    return Prepared(scenario, fleet, Games(fleet, Tuning.of(scenario), parents, games))


class Controller:
    """Commands the vehicles of one scenario."""

    def __init__(self, scenario: Scenario, observer: Observer | None = None) -> None:
        self._observer = observer
        self._prepared = _prepare(scenario)
        self._started = False
        self._reset()

    @property
    def scenario(self) -> Scenario:
        """The parameters in force."""
        return self._prepared.scenario

    def _reset(self) -> None:
        scenario, fleet, games = self.scenario, self._prepared.fleet, self._prepared.games
        games.reset()
        self._layout = _layout(scenario, fleet)
        self._tracker = Tracker(scenario)
        self._history = CommandHistory(fleet)
        self._planner = Planner(scenario, fleet, games)
        self._held = np.zeros(fleet.count, dtype=bool)
        self._silent: set[str] = set()
        self._state: Estimate | None = None
        self._now = -np.inf
        self._began = self._first_heard = np.inf

    def prepare(self, scenario: Scenario) -> Prepared:
        """Do the slow part of a change of parameters. Another thread may tick meanwhile."""
        self.scenario.check_change(scenario)
        return _prepare(scenario, self._prepared.games)

    def reconfigure(self, change: Scenario | Prepared) -> None:
        """Switch parameters between two ticks. Vehicles keep their state, by name."""
        prepared = change if isinstance(change, Prepared) else self.prepare(change)
        held = {
            name for name, at_rest in zip(self.scenario.names, self._held, strict=True) if at_rest
        }
        scenario, fleet = prepared.scenario, prepared.fleet
        self._prepared = prepared
        self._layout = _layout(scenario, fleet, self._layout)
        self._tracker = Tracker(scenario, self._tracker)
        self._history = CommandHistory(fleet, self._history)
        self._planner = Planner(scenario, fleet, prepared.games)
        self._held = np.array([name in held for name in scenario.names])
        self._silent &= set(scenario.names)
        self._state = None

    def tick(
        self,
        now: float,
        samples: Sequence[Sample],
        out_of_time: bool = False,
        send: Callable[[list[Command]], None] | None = None,
    ) -> TickResult:
        """Take in the odometry received since the last tick, and return this tick's commands.

        ``out_of_time`` acts as if the solver had used up its time, as a replay needs. ``send``
        gets the commands as soon as they exist, before the book-keeping.
        """
        result = TickResult(now, "waiting")
        state = self._observe(now, samples, result.notices)
        if not self._ready(now, state):
            return result

        fleet = self._prepared.fleet
        orders = self._layout.orders(state)
        lower, upper = self._first_input_bounds(state, orders)
        wanted, result.solver = self._planner.plan(
            now, state, orders, (lower, upper), out_of_time, self._observer
        )
        wanted = np.minimum(np.maximum(wanted, lower), upper)
        commands = guard(fleet, state, wanted, orders.stop_limit, orders.speed_limit)
        result.commands = self._addressed(state, commands)
        if send:
            send(result.commands)

        self._history.record(now, np.where(self._layout.served, commands, 0.0))
        result.solver.certified = result.solver.status == "solved" and self._planner.certified()
        result.notices += orders.notices
        failed = result.solver.status not in ("solved", "idle")
        if failed:
            text = f"no solution ({result.solver.status}); following the last plan, then braking"
            result.notices.append(Notice("solver", "", text))
        whole = len(orders.players) == len(result.commands) and not orders.notices
        result.state = "driving" if whole and not failed else "degraded"
        return result

    def stop(self, now: float) -> TickResult:
        """Return a last command for every vehicle being served: full braking.

        Nothing will correct it, and only full braking is known to be enough.
        """
        result = TickResult(now, "stopping")
        if self._started:
            fleet = self._prepared.fleet
            served = self._layout.served
            result.commands = [
                Command(fleet.names[i], -float(fleet.brake[i]), 0.0) for i in np.flatnonzero(served)
            ]
            self._history.record(max(now, self._now), np.where(served, -fleet.brake, 0.0))
            self._now = max(now, self._now)
        return result

    def ages(self, now: float) -> dict[str, float]:
        """Return the age of each awaited or present vehicle's state; infinite if it has none."""
        known = ~np.isnan(self._tracker.progress)
        ages = np.where(known, now - self._tracker.stamp, np.inf)
        names = self.scenario.names
        return {names[i]: float(ages[i]) for i in np.flatnonzero(known | self._layout.expected)}

    def predictions(self) -> dict[str, tuple[Points, Points]]:
        """Return each vehicle's centres and headings: at the last tick, then step by step."""
        state, period = self._state, self.scenario["period"]
        if state is None:
            return {}
        paths = {}
        for i in np.flatnonzero(state.known).tolist():
            gains = np.cumsum(np.append(0.0, self._planner.planned(i, self._now))) * period
            speeds = np.maximum(state.speed[i] + gains, 0.0)
            travel = np.append(0.0, np.cumsum(speeds[1:] + speeds[:-1]) * period / 2)
            paths[self.scenario.names[i]] = self._layout.pose(i, state.progress[i] + travel)
        return paths

    def _observe(self, now: float, samples: Sequence[Sample], notices: list[Notice]) -> Estimate:
        if now < self._now:
            text = f"time jumped back by {self._now - now:.3g} s; all stored state is dropped"
            notices.append(Notice("reset", "", text))
            self._reset()
        self._now, self._began = now, min(self._began, now)
        notices += self._tracker.update(now, samples, self._layout.locate)
        if self._tracker.relocated and self.scenario["road.follow_leader"]:
            # The trail may have been laid through where that vehicle never was.
            self._layout = _layout(self.scenario, self._prepared.fleet)
            self._tracker = Tracker(self.scenario)
            self._tracker.update(now, samples, self._layout.locate)
        timeout = self.scenario["odometry.timeout"]
        state = self._history.estimate(now, self._tracker, timeout)
        for i in self._layout.departures(state):
            self._tracker.forget(i)
            self._history.forget(i)
            self._held[i] = state.known[i] = state.fresh[i] = False
        self._state = state

        self._note_silence(now, state, notices)
        return state

    def _note_silence(self, now: float, state: Estimate, notices: list[Notice]) -> None:
        overdue = now - self._began > self.scenario["odometry.timeout"]
        quiet = ~state.fresh & (state.known | (self._layout.expected & overdue))
        silent = set(compress(self.scenario.names, quiet.tolist()))
        notices += [Notice("silent", name, "no usable odometry") for name in sorted(silent)]
        for name in sorted(self._silent - silent):
            if state.fresh[self.scenario.names.index(name)]:
                notices.append(Notice("resumed", name, "odometry is back"))
        self._silent = silent

    def _ready(self, now: float, state: Estimate) -> bool:
        """Start once all are heard, or when those that are have waited a timeout for the rest."""
        if not self._started and state.known.any():
            self._first_heard = min(self._first_heard, now)
            waited = now - self._first_heard >= self.scenario["odometry.timeout"]
            self._started = waited or bool(state.known[self._layout.expected].all())
        return self._started

    def _first_input_bounds(self, state: Estimate, orders: Orders) -> tuple[Array, Array]:
        """Bounds in rising order of rank: comfort, jerk, speed limit, stopping, the brakes."""
        fleet, hold = self._prepared.fleet, self.scenario["comfort.hold"]
        upper = np.minimum(fleet.accel_max, orders.accel_cap)
        if fleet.protected:
            upper = np.minimum(upper, throttle_bound(fleet, state, orders.stop_limit))
        self._held = holding(fleet, state, orders, self._held) & (hold > 0)
        upper = np.where(self._held, np.minimum(upper, -hold), upper)
        last, change = self._history.last, fleet.jerk * fleet.period
        at_rest = state.speed <= fleet.speed_error
        # Letting go of the brakes of a vehicle at rest jolts nobody.
        start = np.where(at_rest, np.maximum(last, -hold), last)
        lower = np.minimum(start - change, fleet.accel_max)
        upper = np.minimum(np.maximum(upper, lower), start + change)
        # While it is held there they are not eased, or noise would pump them.
        upper = np.where(self._held & at_rest, np.minimum(upper, last), upper)
        if fleet.protected or not self.scenario.paper:
            upper = np.minimum(upper, speed_bound(fleet, state, orders.speed_limit))
        if fleet.protected:
            upper = np.minimum(upper, stopping_bound(fleet, state, orders.stop_limit))
        return np.maximum(lower, -fleet.brake), np.maximum(upper, -fleet.brake)

    def _addressed(self, state: Estimate, commands: Array) -> list[Command]:
        fleet = self._prepared.fleet
        speeds = np.minimum(np.maximum(state.speed + commands * fleet.period, 0.0), fleet.speed_max)
        everyone = map(Command, fleet.names, commands.tolist(), speeds.tolist())
        return list(compress(everyone, self._layout.served.tolist()))
