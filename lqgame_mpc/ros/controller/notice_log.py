"""Logging what the ticks notice, without flooding the log or delaying the next tick."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping

from rclpy.node import Node

from ...traffic.signals import BROKEN_ASSUMPTIONS, Notice, TickResult
from .ports import Outbox, Ports
from .transform_topics import UNHEARD

OK, WARN, ERROR = 0, 1, 2
#: Seconds before the same thing is said again about the same vehicle: at first, and at most while
#: it goes on and on.
_REPEAT, _RAREST = 5.0, 60.0
#: Discovery takes about this long, and until then silence is no news, s.
_DISCOVERY = 2.0
_LINES_PER_TICK = 3
#: Routine on a lossy network.
_QUIET = ("duplicate", "late")
#: What only says that a peer has not been found yet, while the node is new.
_UNDISCOVERED = ("silent", "frame", "road")


def severity(notice: Notice) -> int:
    """Return the level of a notice in a diagnostic message. A broken assumption is an error."""
    if notice.kind in BROKEN_ASSUMPTIONS:
        return ERROR
    return OK if notice.kind in (*_QUIET, "resumed") else WARN


class NoticeLog:
    """Throttles by kind and vehicle, on the steady clock."""

    def __init__(self, node: Node) -> None:
        self._logger = node.get_logger()
        self._began = time.monotonic()
        self._said: dict[tuple[str, str], float] = {}
        self._pauses: dict[tuple[str, str], float] = {}
        self._waiting: dict[tuple[str, str], Notice] = {}
        self._refusals: dict[str, tuple[float, str]] = {}
        self._unreceived: dict[str, float] = {}
        self._turn = 0

    def note(self, result: TickResult, ports: Ports) -> None:
        """Log a few of the notices that are due, the gravest first; the others wait their turn."""
        now = time.monotonic()
        new = now - self._began < _DISCOVERY
        for notice in result.notices:
            key = notice.kind, notice.vehicle
            if notice.text.startswith("odometry refused"):
                self._refusals[notice.vehicle] = now, notice.text
            if new and result.state == "waiting" and notice.kind in _UNDISCOVERED:
                continue
            if notice.kind == "resumed":
                # The end of a fault is news exactly when its start was. The text quotes the kind.
                ended = (notice.text.split("'")[1:] or ["silent"])[0], notice.vehicle
                key = f"resumed {ended[0]}", notice.vehicle
                self._pauses.pop(ended, None)
                if ended[0] == "silent":
                    self._waiting.pop(ended, None)
                if ended in self._waiting or self._last(ended) > self._last(key):
                    self._waiting[key] = notice
            elif self._is_due(key, now):
                self._waiting[key] = notice
        gravest = sorted(self._waiting, key=lambda key: -severity(self._waiting[key]))
        for key in gravest[:_LINES_PER_TICK]:
            pause = self._pauses.get(key, 0.0)
            lasting = now - self._last(key) < 2 * pause
            self._pauses[key] = min(2 * pause, _RAREST) if lasting else _REPEAT
            self._said[key] = now
            self._say(self._waiting.pop(key), ports, now)

    def check_delivery(self, result: TickResult, outboxes: Mapping[str, Outbox]) -> None:
        """See whether one vehicle's commands have a receiver; the next tick takes the next one."""
        now = time.monotonic()
        if not result.commands:
            return
        self._turn = (self._turn + 1) % len(result.commands)
        name = result.commands[self._turn].vehicle
        key, outbox = ("unreceived", name), outboxes.get(name)
        if outbox is None or not self._is_due(key, now):
            return
        complaint = outbox.complaint()
        if not complaint:
            self._unreceived.pop(name, None)
        elif now - self._unreceived.setdefault(name, now) >= _DISCOVERY:
            self._waiting[key] = Notice(*key, complaint)

    def _last(self, key: tuple[str, str]) -> float:
        return self._said.get(key, -math.inf)

    def _is_due(self, key: tuple[str, str], now: float) -> bool:
        return now - self._last(key) >= self._pauses.get(key, _REPEAT)

    def _say(self, notice: Notice, ports: Ports, now: float) -> None:
        text = f"{notice.vehicle}: {notice.text}" if notice.vehicle else notice.text
        if notice.kind == "silent" and notice.vehicle in ports.odometry:
            inbox = ports.odometry[notice.vehicle]
            when, refusal = self._refusals.get(notice.vehicle, (-math.inf, ""))
            cause = refusal if now - when < _REPEAT else inbox.diagnosis()
            # The topic and the cause belong before any advice in brackets.
            fault, bracket, advice = text.partition(" (")
            text = f"{fault} on {inbox.topic}; {cause}{bracket}{advice}"
        elif notice.kind == "halted" and notice.vehicle in ports.steering:
            text += f", so it is stopped; {ports.steering[notice.vehicle].diagnosis()}"
        if "no transform from" in text:
            text += UNHEARD
        # rclpy ties a severity to the line that logs it.
        if notice.kind in _QUIET:
            self._logger.debug(text)
        elif severity(notice) == OK:
            self._logger.info(text)
        elif severity(notice) == WARN:
            self._logger.warning(text)
        else:
            self._logger.error(text)
