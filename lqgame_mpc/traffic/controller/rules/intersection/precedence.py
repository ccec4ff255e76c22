"""The order of the queue, which holds throughout a junction with one conflict zone.

``Admission`` puts a newcomer at the end. The order then changes if it is too late to give way, or
to save delay. Whoever cannot go on moves back, so as to hold up only its own lane.
"""

from __future__ import annotations

import numpy as np

from ....signals import Array, Mask
from ...sensing.estimate import Estimate
from .admission import Admission
from .pairs import Pairs
from .sequencing import best_order
from .timetable import WORTHWHILE, slots

#: Only the last so many of the queue change places to save delay, which bounds a tick's work.
_MOST_REORDERED = 32


class Precedence:
    """Reorders the queue of ``admission`` in one tick. Places index the rows of ``pairs``."""

    def __init__(self, admission: Admission, pairs: Pairs, state: Estimate) -> None:
        self._admission, self._pairs = admission, pairs
        self._place = {i: place for place, i in enumerate(pairs.vehicles.tolist())}
        self._obeying: Mask = state.obeying[pairs.vehicles]
        #: The places in the order in which their vehicles may cross.
        self.order = list(range(len(pairs.vehicles)))

    def _places(self, vehicles: list[int] | set[int]) -> list[int]:
        return [self._place[i] for i in vehicles if i in self._place]

    def send_back(self, vehicles: list[int] | set[int]) -> None:
        """Move vehicles to the end, and with them all that they could not gently give way to."""
        lacks = self._pairs.shortfall[0] > 0
        for place in self._places(vehicles):
            later, moved = self.order[self.order.index(place) + 1 :], [place]
            for k in later:
                if lacks[k, moved].any():
                    moved.append(k)
            if len(moved) <= len(later):
                self.order = [k for k in self.order if k not in moved] + moved
                self._admission.arrive(self._pairs.vehicles[moved].tolist())

    def insert(self, vehicle: int, after: Mask) -> None:
        """Put a vehicle right behind the last of the places ``after``, and keep it there."""
        for place in self._places([vehicle]):
            self.order.remove(place)
            last = max((n for n, k in enumerate(self.order) if after[k]), default=-1)
            self.order.insert(last + 1, place)
            self._admission.yields[vehicle] = np.iinfo(np.int32).max

    def make_feasible(self, unsettled: list[int] | set[int]) -> bool:
        """Find an order in which all can give way, and return whether the present one was such.

        Next is always the first vehicle that all the rest can give way to, which finds such an
        order if there is one. If not, it is the one that leaves them least short of room. Those
        that gave way to each other before, and are not ``unsettled``, can still do so.
        """
        order = np.array(self.order)
        settled = ~np.isin(order, self._places(unsettled))
        shortfall = self._pairs.shortfall[0][np.ix_(order, order)]
        shortfall[np.triu(settled[:, None] & settled)] = 0.0
        if not np.triu(shortfall).any():
            return True
        self.order = []
        for _ in order:
            best = int(shortfall.max(axis=1).argmin())
            self.order.append(int(order[best]))
            shortfall[:, best], shortfall[best] = 0.0, np.inf
        return False

    def improve(self, earliest: Array, interval: Array, stuck: list[int], most: int) -> None:
        """Take the order with the least delay in which nobody yields more than ``most`` times.

        A vehicle that joins the one before it in its lane costs the others little, so under load
        this forms groups.
        """
        pairs, admission, order = self._pairs, self._admission, np.array(self.order)
        blocked = np.isin(np.arange(len(order)), self._places(stuck))
        blocked |= pairs.leads[blocked].any(axis=0)
        end = int(np.flatnonzero(~blocked[order]).max(initial=-1)) + 1
        start = max(end - _MOST_REORDERED, 0)
        counts = (pairs.clash[0] & self._obeying & self._obeying[:, None]) | pairs.leads
        interval = np.where(counts, interval[0], -np.inf)[np.ix_(order, order)]
        present = np.triu(np.ones(interval.shape, dtype=bool), 1)
        slot = slots(earliest[order], interval[None], present)[:end]
        earliest = earliest[order][start:end]
        if not (slot[start:] > earliest).any():
            return
        due = (slot[:start, None] + interval[:start, start:end]).max(axis=0, initial=-np.inf)

        window, places = (slice(start, end),) * 2, order[start:end]
        block, vehicles = np.ix_(places, places), pairs.vehicles[places]
        before = present[window] & counts[block] & (pairs.shortfall[0][block].T > 0)
        arrival = admission.arrival[vehicles]
        overtakes = counts[block] & (arrival[:, None] > arrival) & ~before
        so_far = (overtakes & present[window]).sum(axis=0)
        past = np.maximum(admission.yields[vehicles] - so_far, 0)
        patience = np.maximum(most - past, so_far)
        best, total = best_order(
            np.maximum(earliest, due), interval[window], before, overtakes, patience
        )
        if total < slot[start:].sum() - WORTHWHILE:
            rank = np.argsort(best)
            admission.yields[vehicles] = past + (overtakes & (rank[:, None] < rank)).sum(axis=0)
            self.order[start:end] = places[best].tolist()

    def conclude(self) -> Mask:
        """Write the order to the queue, and return where the row goes before the column."""
        queue, ordered = self._admission.queue, self._pairs.vehicles[self.order].tolist()
        queue[:] = [i for i in queue if i not in self._place] + ordered
        rank = np.argsort(self.order)
        return (rank[:, None] < rank)[None]
