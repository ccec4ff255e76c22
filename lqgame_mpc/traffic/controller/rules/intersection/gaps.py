"""Who goes first on a roundabout: gap acceptance, zone by zone.

No one order of the vehicles will do, since each may join the ring in front of the next. Instead a
newcomer gives way everywhere, and then takes the first gap in the timetable that delays nobody. So
there is always a timetable that keeps every priority, and vehicles cannot lock the ring.
"""

from __future__ import annotations

import numpy as np

from ....road.conflicts import swapped
from ....signals import Array, Mask
from .pairs import Pairs
from .timetable import NEVER, WORTHWHILE, slots


class GapAcceptance:
    """Remembers, for each zone, where the row goes before the column."""

    def __init__(self, count: int) -> None:
        self._first = np.zeros((2, count, count), dtype=bool)

    def order(
        self,
        pairs: Pairs,
        unsettled: list[int],
        earliest: Array,
        interval: Array,
        obeying: Mask,
        gives_way: Mask,
        eager: bool,
    ) -> Mask:
        """Return where the row goes first. Ours give way to outside vehicles by ``gives_way``.

        Unless ``eager``, a gap is taken only in front of vehicles that are stuck.
        """
        first, new = self._first[pairs.block], np.isin(pairs.vehicles, unsettled)
        undecided = new[:, None] | new | (first == swapped(first))
        shortfall = np.where(first & ~undecided & ~pairs.inside, 0.0, pairs.shortfall)
        rank = new.argsort(kind="stable").argsort()
        first = (np.where(undecided, rank[:, None] < rank, first) | pairs.leads) & ~pairs.leads.T

        ours = obeying & obeying[:, None]

        def timed(first: Mask) -> Array | None:
            binding = (first & ours) | gives_way
            slot = slots(earliest, interval, binding)
            return None if (slot[:, None] + interval > slot)[binding].any() else slot

        slot = timed(first)
        if slot is None or shortfall[first].any():
            first = _found_anew(shortfall, np.where(ours, pairs.offset, -np.inf), pairs.progress)
            slot = timed(first)
        if slot is not None:
            may_pass = (
                ours & (swapped(pairs.shortfall) == 0) & (eager | (slot > NEVER / 2))[:, None]
            )
            _take_a_gap(first, (first & ours) | gives_way, may_pass, earliest, slot, interval)
        self._first[pairs.block] = first
        return first


def _found_anew(shortfall: Array, offset: Array, progress: Array) -> Mask:
    """Return priorities that all can keep, as is needed after a restart.

    Where there is a choice, the one that has come farthest goes first, which empties the ring. But
    it may not if that closes a circle of vehicles whose offsets add up to more than nothing: each
    of those would wait for the next.
    """
    first, free = shortfall < swapped(shortfall), shortfall == swapped(shortfall)
    # By how much the column must stay behind the row, through any chain of vehicles.
    chain = np.where(first, offset, -np.inf).max(axis=0)
    np.fill_diagonal(chain, 0.0)
    for k in range(len(chain)):
        chain = np.maximum(chain, chain[:, k, None] + chain[k])
    for k in np.argsort(-progress).tolist():
        free[:, k, k] = False
        closes = free[:, k] & (offset[:, k] + chain[:, k] > 0)
        first[:, k] |= free[:, k] & ~closes
        first[::-1, :, k] |= closes
        free[..., k] = False
        behind = np.where(first[..., k], offset[..., k], -np.inf).max(axis=0)
        ahead = np.where(first[:, k], offset[:, k], -np.inf).max(axis=0)
        behind[k] = ahead[k] = 0.0
        through = (chain + behind).max(axis=1)[:, None] + (ahead[:, None] + chain).max(axis=0)
        chain = np.maximum(chain, through)
    return first


def _take_a_gap(
    first: Mask, waits: Mask, may_pass: Mask, earliest: Array, slot: Array, interval: Array
) -> None:
    """Move one vehicle to its soonest slot that is clear of the rows that it ``waits`` for.

    It is one a tick, since two might take the same gap.
    """
    after = np.where(waits, slot[:, None] + interval, -np.inf)
    before = np.where(may_pass, slot[:, None] - swapped(interval), -np.inf)
    soonest = earliest
    while (taken := (before < soonest) & (soonest < after)).any():
        soonest = np.maximum(soonest, np.where(taken, after, -np.inf).max(axis=(0, 1)))
    for k in np.flatnonzero(soonest < slot - WORTHWHILE)[:1]:
        passed = soonest[k] < after[..., k]
        first[..., k] &= ~passed
        first[::-1, k] |= passed
