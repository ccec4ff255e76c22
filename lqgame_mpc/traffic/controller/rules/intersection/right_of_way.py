"""The rules of the road intersection.

Every vehicle gives way to every conflicting one that goes before it. The timetable gives it a
speed at which it arrives as its way clears. Should the other be late, it may either stay able to
stop at the stop point, or follow the other at the offset (see ``conflicts``), and takes whichever
lets it go faster. All pairs together decide where it must be able to stop.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ....road.conflicts import conflicts_for, first_routes, swapped
from ....scenario import Scenario
from ....signals import Array, Indices, Mask, Notice, Points
from ...fleet import Fleet
from ...orders import Orders
from ...sensing.estimate import Estimate
from ...sensing.odometry import Sightings
from ...status import STOPPED
from .admission import Admission
from .approach import Approach
from .free_run import free_run_for
from .gaps import GapAcceptance
from .outside import OutsideVehicles
from .pairs import Pairs
from .precedence import Precedence
from .timetable import NEVER, Timetable, slots


@lru_cache(maxsize=2)
def _timetable_for(scenario: Scenario) -> Timetable:
    """Cached, so that a change of parameters that was prepared costs a tick nothing."""
    conflicts, routes = conflicts_for(scenario), first_routes(scenario)
    return Timetable(free_run_for(scenario), Fleet(scenario), conflicts, routes)


class RightOfWay:
    """Orders for the vehicles that ``Admission`` has queued."""

    usual_parents: Indices | None = None
    follows_trail = False

    def __init__(self, scenario: Scenario, fleet: Fleet) -> None:
        self._scenario, self._fleet = scenario, fleet
        self.start_over()

    def start_over(self) -> None:
        """Forget who is there, on which path, and who goes first."""
        self._admission = Admission(self._scenario)
        self._routing, self._zones = self._admission.routing, 0
        self.expected, self.served = self._admission.expected, self._admission.ours
        self.configure(self._scenario, self._fleet)

    def configure(self, scenario: Scenario, fleet: Fleet) -> None:
        """Take over changed parameters."""
        self._scenario, self._fleet = scenario, fleet
        self._conflicts, self._first_routes = conflicts_for(scenario), first_routes(scenario)
        if self._zones != self._conflicts.zones:
            # New sizes can join two zones or part them, and then the order is found anew.
            self._zones = self._conflicts.zones
            self._outside = OutsideVehicles(fleet.count, self._zones)
            self._gaps = GapAcceptance(fleet.count)
            self._admission.newcomers[:] = self._admission.queue
        routes, start = np.arange(len(self._conflicts.line)), np.array(self._conflicts.start)
        begins = self._conflicts.by_zone(routes[:, None], routes, start).stop_point
        self._stop_lines = np.vstack([self._conflicts.line, *begins])
        self._run, self._timetable = free_run_for(scenario), _timetable_for(scenario)
        self._routing.configure(scenario, self._run.slowest)
        self._slows_at_end = self._run.slows_at(self._admission.end[self._conflicts.path])
        self._reference: float = scenario["reference_speed"]
        self._lost_time: float = scenario["intersection.lost_time"]
        self._max_yields = scenario["intersection.max_yields"] * scenario["intersection.continuous"]

    @property
    def released(self) -> Mask:
        """The vehicles past the exit that still count as obstacles."""
        return self._admission.released

    @property
    def stop_lines(self) -> Array:
        """For each vehicle: the edge of the junction, then where each conflict begins."""
        return self._stop_lines[:, self._first_routes + self._routing.path]

    def locate(self, seen: Sightings) -> tuple[Array, Points, Points]:
        """Return progress along the paths, with the paths' points and headings there."""
        return self._routing.locate(seen)

    def pose(self, vehicle: int, progress: Array) -> tuple[Points, Points]:
        """Return points and headings along one vehicle's path."""
        return self._routing.junction.pose(self._routing.path[vehicle], progress)

    def departures(self, state: Estimate, fleet: Fleet) -> list[int]:
        """Take newcomers in, let go of those that have left, and return the latter."""
        before_bend = self._slows_at_end[self._first_routes + self._routing.path]
        return self._admission.departures(state, fleet, self._lost_time, before_bend)

    def orders(self, state: Estimate, fleet: Fleet) -> Orders:
        """Return the orders for this tick."""
        admission, routing = self._admission, self._routing
        orders = Orders(
            players=[],
            parent=np.full(fleet.count, -1),
            gap=np.zeros(fleet.count),
            error=np.zeros(fleet.count),
            gap_floor=np.full(fleet.count, -np.inf),
            reference=np.zeros(fleet.count),
            target_speed=np.zeros(fleet.count),
            target_distance=np.zeros(fleet.count),
            stop_limit=np.full(fleet.count, np.inf),
            speed_limit=fleet.speed_max.copy(),
        )
        vehicles = admission.present()
        if len(vehicles):
            pairs = self._pairs(state, fleet, vehicles)
            interval = pairs.largest(self._timetable.interval)
            interval[~pairs.clash] = -np.inf
            held = self._held(orders, state, fleet, pairs)
            first, slot = self._arrange(state, fleet, pairs, interval, held)

            approach = Approach(orders, state, fleet, pairs, self._run, self._reference)
            approach.keep_slots(self._timetable, slot, np.where(first, interval, -np.inf))
            approach.give_way(first, held)
            orders.notices += self._outside.notices(pairs, state, fleet)
            going = (state.planned & admission.ours).tolist()
            orders.players = [i for i in admission.queue if going[i]]
        orders.notices += admission.notices + routing.notices(state.known)
        return orders

    def _pairs(self, state: Estimate, fleet: Fleet, vehicles: Indices) -> Pairs:
        routing = self._routing
        parts = vehicles, state, fleet, routing, self._conflicts, self._first_routes
        pairs = Pairs(*parts)
        if routing.changing:
            can_wait = vehicles[pairs.gentle_stop <= pairs.line].tolist()
            if accepted := [i for i in routing.changing if i in can_wait]:
                for i in accepted:
                    routing.accept_change(i)
                return Pairs(*parts)
        return pairs

    def _held(self, orders: Orders, state: Estimate, fleet: Fleet, pairs: Pairs) -> Mask:
        """Return who has to wait before the junction whatever the traffic, and say why."""
        routing, names, vehicles = self._routing, fleet.names, pairs.vehicles
        held = (~routing.announced | routing.astray)[vehicles] & self.served[vehicles]
        if held.any():
            # One that can no longer stay out of the junction does better to clear it.
            held &= (
                state.least_progress[vehicles]
                + (state.least_speed**2 / (2 * fleet.hardest_brake))[vehicles]
                <= pairs.line + fleet.gap_min[vehicles]
            )
            for i in vehicles[held].tolist():
                orders.reasons[i] = "off its path" if routing.astray[i] else "no manoeuvre"
                if not routing.astray[i]:
                    text = "has to wait: no manoeuvre that fits its lane is known"
                    orders.notices.append(Notice("manoeuvre", names[i], text))

        # A listed vehicle that was never heard from may be anywhere on its path.
        for unheard in np.flatnonzero(self.expected & ~state.known).tolist():
            path = routing.listed[unheard]
            waits = self._conflicts.clash[self._first_routes[unheard] + path, pairs.route]
            waits &= (vehicles > unheard) & (state.least_progress[vehicles] <= 0)
            held |= waits
            for i in vehicles[waits].tolist():
                text = f"has to wait for {names[unheard]}, which was never heard from"
                orders.notices.append(Notice("held", names[i], text))
                orders.reasons[i] = f"giving way to {names[unheard]}"
                if routing.junction.entry[routing.path[i]] == routing.junction.entry[path]:
                    orders.stop_limit[i] = -np.inf
        return held

    def _arrange(
        self, state: Estimate, fleet: Fleet, pairs: Pairs, interval: Array, held: Mask
    ) -> tuple[Mask, Array]:
        """Return where the row gives the column a limit, and each vehicle's slot."""
        outsiders, vehicles = self._outside, pairs.vehicles
        progress = np.where(state.fresh, state.progress, state.least_progress)[vehicles]
        earliest = self._timetable.earliest(pairs.route, progress, state.speed[vehicles])
        waiting, outside = outsiders.waiting(state, fleet), ~state.obeying[vehicles]
        stuck = STOPPED[state.status] | (waiting & ~(state.steered & self.served))
        stuck = stuck[vehicles] | held
        if outside.any():
            stuck |= outsiders.held_up(pairs, state)
        first = self._order(state, pairs, earliest, interval, stuck)
        earliest = np.where(stuck, NEVER, earliest)
        if not outside.any():
            first &= ~pairs.inside
            return first, slots(earliest, interval, first)

        def timed(gives_way: Mask) -> tuple[Mask, Array]:
            among_ours = first & ~outside[:, None] & ~outside & ~pairs.inside
            # An outside vehicle keeps no slot, but one of them that we command is told its limits.
            told = outside & ~swapped(gives_way) & ~pairs.inside & (first | ~outside[:, None])
            return among_ours | gives_way | told, slots(earliest, interval, among_ours | gives_way)

        before = outsiders.given_way(pairs, state)
        found = timed(before)
        now = outsiders.decide(pairs, state, fleet, self._run, waiting, found[1], interval)
        return found if (now == before).all() else timed(now)

    def _order(
        self, state: Estimate, pairs: Pairs, earliest: Array, interval: Array, stuck: Mask
    ) -> Mask:
        """Return where the row goes before the column."""
        admission, routing, outsiders = self._admission, self._routing, self._outside
        obeying, newcomers = state.obeying[pairs.vehicles], admission.newcomers.copy()
        outsiders.forget(newcomers)
        # For each that obeys again: those that it has been giving way to.
        recovered = {
            i: ~outsiders.gives_way[0, i, pairs.vehicles] & obeying
            for i in np.flatnonzero(outsiders.were & state.obeying).tolist()
        }
        outsiders.forget(list(recovered))
        outsiders.were, rerouted = state.known & ~state.obeying, sorted(routing.rerouted)
        admission.newcomers.clear()
        routing.rerouted.clear()
        unsettled = [*newcomers, *recovered, *rerouted]
        if pairs.roundabout:
            timing = np.where(stuck, NEVER, earliest), interval
            outside = obeying, outsiders.given_way(pairs, state)
            return self._gaps.order(pairs, unsettled, *timing, *outside, self._max_yields > 0)

        precedence = Precedence(admission, pairs, state)
        for i, had_priority in recovered.items():
            precedence.insert(i, had_priority)
        if rerouted:
            precedence.send_back(rerouted)
        # One that has slid into the path of a vehicle that was to go first can no longer give way.
        slid = np.triu(pairs.inside[0])[obeying].any(axis=0) & obeying
        unsettled += pairs.vehicles[slid].tolist()
        feasible = bool(unsettled) and precedence.make_feasible(unsettled)
        if stopped := pairs.vehicles[stuck].tolist():
            precedence.send_back(stopped)
        if feasible and self._max_yields:
            precedence.improve(earliest, interval, stopped, self._max_yields)
        return precedence.conclude()
