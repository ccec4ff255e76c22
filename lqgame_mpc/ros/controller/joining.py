"""Holding back a change of parameters until the vehicles that it adds have been heard.

A vehicle without a state counts as lost, and those behind it would be stopped.
"""

from __future__ import annotations

import time

import numpy as np
from rclpy.task import Future

from ...bags import wire
from ...bags.recorder import Input
from ...traffic.controller import Prepared
from ...traffic.controller.rules.platoon import Platoon
from ...traffic.controller.sensing.frames import Frames
from ...traffic.controller.sensing.odometry import Locate, Sightings, first_message_faults
from ...traffic.signals import Array, Points
from ..topics import Inbox

#: Seconds on the steady clock after which the change is refused.
PATIENCE = 5.0


def _anywhere(seen: Sightings) -> tuple[Array, Points, Points]:
    return np.zeros(len(seen.centres)), seen.centres, seen.headings


class Joining:
    """A built change, the odometry topics that it adds, and the future that its author awaits."""

    def __init__(self, prepared: Prepared, inboxes: dict[str, Inbox], outcome: Future) -> None:
        self.prepared, self.outcome = prepared, outcome
        self._inboxes = inboxes
        self._deadline = time.monotonic() + PATIENCE
        self._held: dict[str, tuple[float, Input]] = {}
        self._refusals: dict[str, str] = {}
        self.needs_transforms = False
        scenario = prepared.scenario
        on_laid_road = scenario.kind == "platoon" and not (
            scenario["road.follow_leader"] or scenario["road.topic"]
        )
        self._locate: Locate = _anywhere
        if on_laid_road:
            self._locate = Platoon(scenario, prepared.fleet).locate

    def arrivals(self, now: float, frames: Frames) -> list[Input] | None:
        """Return a usable message of every newcomer, or None while one is missing."""
        scenario = self.prepared.scenario
        for name, inbox in self._inboxes.items():
            for data, _ in inbox.messages():
                samples, notices = frames.preview(now, wire.decode_odometry(name, data))
                self.needs_transforms |= bool(notices)
                notices += first_message_faults(scenario, now, samples, self._locate)
                if notices:
                    self._refusals[name] = notices[0].text
                else:
                    self._held[name] = now, (name, inbox.topic, data, "")
        recent = scenario["odometry.timeout"] / 2
        self._held = {name: at for name, at in self._held.items() if 0 <= now - at[0] <= recent}
        if len(self._held) < len(self._inboxes):
            return None
        return [message for _, message in self._held.values()]

    def overdue(self) -> str:
        """Return why the change is refused, or nothing while there is still time."""
        if time.monotonic() < self._deadline:
            return ""
        name = next(name for name in self._inboxes if name not in self._held)
        inbox = self._inboxes[name]
        return (
            f"{name} cannot join: no usable odometry on {inbox.topic} within {PATIENCE:g} s; "
            f"{self._refusals.get(name) or inbox.diagnosis()}"
        )
