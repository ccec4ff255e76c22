"""How much of the odometry gets lost."""

from __future__ import annotations

import numpy as np

from ....signals import Array
from ...thresholds import AVERAGING_TIME


class Losses:
    """Counts the intervals between measurements that are longer than usual, over all vehicles."""

    def __init__(self, period: float) -> None:
        #: The share of messages lost, and the time between two that follow each other, s.
        self.share, self.interval = 0.0, period
        self._recent = 0.0

    def count(self, intervals: Array) -> None:
        """Take in the time since the measurement before, for each vehicle that has a new one."""
        shortest = float(intervals.min())
        # The share is averaged twice, so that the gaps that follow from it move gently.
        weight = min(self.interval / AVERAGING_TIME, 1.0)
        self.interval += (min(shortest, 2 * self.interval) - self.interval) * 0.1
        missed = int(np.count_nonzero(intervals > 1.5 * self.interval)) / len(intervals)
        self._recent += (missed - self._recent) * weight
        self.share += (self._recent - self.share) * weight
