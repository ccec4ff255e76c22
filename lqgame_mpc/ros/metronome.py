"""A timer that a step of the wall clock cannot stall, and that counts the beats it missed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node


class Metronome:
    """Calls back once a period: of the node's clock if ``simulated``, else of the steady clock."""

    def __init__(
        self, node: Node, period: float, callback: Callable[[], None], simulated: bool = False
    ) -> None:
        self._node, self._callback = node, callback
        self._period_ns = round(period * 1e9)
        self._clock = node.get_clock() if simulated else Clock(clock_type=ClockType.STEADY_TIME)
        self._next_ns: int | None = None
        #: Periods between this beat and the last: 1 unless beats were missed.
        self.periods = 1
        #: How long after its time this beat came, ns.
        self.lateness_ns = 0
        self._timer: Any = node.create_timer(period, self._beat, clock=self._clock)

    def _beat(self) -> None:
        remaining = self._timer.time_until_next_call()
        next_ns = self._clock.now().nanoseconds + remaining
        if self._next_ns is not None:
            self.periods = max(round((next_ns - self._next_ns) / self._period_ns), 1)
        self._next_ns, self.lateness_ns = next_ns, max(self._period_ns - remaining, 0)
        self._callback()

    def close(self) -> None:
        """Stop for good."""
        self._node.destroy_timer(self._timer)
