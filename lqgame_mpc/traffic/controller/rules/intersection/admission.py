"""Who is at the intersection: taking vehicles in, handing them over and letting them go."""

from __future__ import annotations

import numpy as np

from ....scenario import Scenario
from ....signals import Array, Indices, Mask, Notice
from ...fleet import Fleet
from ...sensing.estimate import Estimate
from .routing import Routing

#: A vehicle slower than this share of its top speed is not driving away.
_CRAWL = 0.05
#: Nor is one that brakes harder than these shares of ``comfort.deceleration``.
_COASTING, _FOR_A_BEND = 0.5, 1.5


class Admission:
    """Newcomers join the end of the queue, but never behind those that follow in their lane."""

    def __init__(self, scenario: Scenario) -> None:
        count = len(scenario.names)
        self.routing = Routing(scenario)
        junction = self.routing.junction
        #: The progress on each path at which the commands stop.
        self.end: Array = junction.handover(scenario.values)
        #: The vehicles taken in, outside ones too, in the order in which they may cross.
        self.queue: list[int] = []
        #: Those that have joined the queue since its order was last settled.
        self.newcomers: list[int] = []
        #: How many later, conflicting arrivals each vehicle has had to let go first.
        self.yields = np.zeros(count, dtype=np.intp)
        #: Rises with the time at which each vehicle joined the end of the queue.
        self.arrival = np.zeros(count, dtype=np.intp)
        #: Listed vehicles that have not left yet.
        self.expected = np.full(count, not scenario["intersection.continuous"])
        #: Vehicles that get commands: those expected or taken in, until they are handed over.
        self.ours = self.expected & scenario.commanded
        self.notices: list[Notice] = []
        self._queued = np.zeros(count, dtype=bool)
        self._handed_over = np.zeros(count, dtype=bool)
        self._driving_off = np.zeros(count, dtype=bool)
        self._away = np.zeros(count, dtype=bool)
        self._age: Array = np.zeros(count)
        #: The speed that each vehicle would have if it had lately braked no more than gently.
        self._unbraked = np.zeros(count)

    def departures(
        self, state: Estimate, fleet: Fleet, patience: float, before_bend: Mask
    ) -> list[int]:
        """Take newcomers in, hand over those past the end, and return those that are gone.

        A vehicle that was handed over still counts as an obstacle, until it is out of reach of
        those that we command, or falls silent while it drives away. Any other that may have left
        unheard counts for ``patience`` seconds more. A vehicle that is handed over ``before_bend``
        brakes because we told it to, and is driving away all the same.
        """
        end = self.end[self.routing.path]
        # Only a measurement hands a vehicle over, not what it must have driven since.
        beyond = np.minimum(state.least_progress, state.measured_progress) - end
        speed = state.measured_speed
        gentle = np.where(before_bend, _FOR_A_BEND, _COASTING) * fleet.comfort_brake
        self._unbraked = np.maximum(speed, self._unbraked - gentle * fleet.period)
        slowest = np.maximum(
            self._unbraked - 2 * fleet.twist_error(self._unbraked), _CRAWL * fleet.speed_max
        )
        heard, self._age = state.age < self._age + fleet.period / 2, state.age
        self._driving_off = (beyond >= 0) & np.where(heard, speed >= slowest, self._driving_off)
        self._away = self._driving_off & ~heard & (state.age > fleet.usual_age)

        top = fleet.speed_max
        stopping = top * (fleet.worst_delay + top / (2 * fleet.sure_brake))
        reach = (stopping + fleet.standstill).max() + fleet.length.max()
        left = np.where(state.heard, beyond >= reach, self._driving_off)
        self.notices = []
        if (lost := ~state.heard & ~left & (state.age > patience)).any():
            # One of ours that could have stopped short of the end was told to, and is still there.
            earliest_stop = state.least_progress + state.least_speed**2 / (2 * fleet.hardest_brake)
            lost &= (earliest_stop >= end) | ~fleet.commanded
            left |= lost
            text = (
                f"is taken to have left, after {patience:g} s of silence (intersection.lost_time)"
            )
            self.notices = [Notice("lost", fleet.names[i], text) for i in np.flatnonzero(lost)]

        gone: list[int] = np.flatnonzero(left).tolist()
        for i in (*gone, *self.routing.arrived):
            if self._queued[i]:
                self.queue.remove(i)
                self._queued[i], self._unbraked[i] = False, 0.0
        self.routing.arrived.clear()
        for i in gone:
            self.routing.forget(i)
        if (new := state.known & ~left & ~self._queued).any():
            # Rounding lets the list decide between vehicles that are side by side.
            places = (state.progress[new] / fleet.size_scale).round(3)
            for i in np.flatnonzero(new)[np.argsort(-places, kind="stable")].tolist():
                self.newcomers.append(i)
                self.send_back(i, state.least_progress)
            self._queued[new], self.yields[new] = True, 0
        self._handed_over = (self._handed_over & ~new) | left | (beyond >= 0)
        self.expected[self._handed_over] = False
        self.ours[:] = (self.expected | self._queued) & fleet.commanded & ~self._handed_over
        return gone

    @property
    def released(self) -> Mask:
        """The vehicles that were handed over, and are still in the queue."""
        return self._handed_over & self._queued

    def present(self) -> Indices:
        """Return the queue, less those that drove away past the end and have stopped reporting."""
        queue = np.array(self.queue, dtype=np.intp)
        return queue[~self._away[queue]]

    def with_followers(self, vehicle: int, progress: Array) -> list[int]:
        """Return a vehicle and those that are queued behind it in its lane."""
        lanes = self.routing.junction.entry[self.routing.path]
        behind = ((lanes == lanes[vehicle]) & (progress < progress[vehicle])).tolist()
        return [vehicle, *(i for i in self.queue if behind[i])]

    def send_back(self, vehicle: int, progress: Array) -> None:
        """Put a vehicle at the end of the queue, with those that are behind it in its lane."""
        moved = self.with_followers(vehicle, progress)
        self.queue = [i for i in self.queue if i not in moved] + moved
        self.arrive(moved)

    def arrive(self, vehicles: list[int]) -> None:
        """Count these as the latest arrivals."""
        self.arrival[vehicles] = self.arrival.max() + 1 + np.arange(len(vehicles))
