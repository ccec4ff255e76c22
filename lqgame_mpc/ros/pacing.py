"""The two ways in which simulated time passes: by the wall, or in step with the controller."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from itertools import groupby

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from ..analysis import wire
from .metronome import Metronome
from .stage import Stage
from .topics import STATUS, Inbox, advertise, qos
from .vehicle_ports import Received

#: Seconds that lock-step waits for a controller before it lets time go on without it.
_PATIENCE = 3.0
#: Seconds between ticks while a controller answers but discovery is not complete. Each of them
#: is a tick on a frozen world, which shows in the statistics and in a recording.
_DISCOVERY_PAUSE = 0.5
#: Commands that arrive within one such interval are applied together, s.
_GRAIN = 2e-3


class RealTime:
    """Steps on the steady clock. A command acts from the moment at which it arrived."""

    def __init__(self, node: Node, stage: Stage, before_step: Callable[[], None]) -> None:
        self._stage, self._before_step, self._clock = stage, before_step, node.get_clock()
        self._period: float = stage.world.scenario["period"]
        self._status: Inbox | None = Inbox(node, DiagnosticArray, STATUS, qos(1, "best_effort"))
        self._pending: list[Received] = []
        self._metronome = Metronome(node, self._period, self._beat)

    def poll(self) -> float:
        """Return how long the executor may wait."""
        return math.inf

    def _beat(self) -> None:
        stage, period = self._stage, self._period
        due_ns = self._clock.now().nanoseconds - self._metronome.lateness_ns
        self._before_step()
        self._pending += stage.ports.read()
        if self._status:
            if not stage.may_start(self._pending, any(self._status.messages())):
                self._pending.clear()
                stage.hold(due_ns)
                return
            self._status.close()  # an unwatched status costs the controller nothing
            self._status = None
            stage.judge()
        assert stage.step is not None
        # Taken anew every beat, so that stamps follow a step of the wall clock.
        epoch_ns = due_ns - round((stage.step + self._metronome.periods) * period * 1e9)
        for remaining in reversed(range(self._metronome.periods)):
            if not stage.done:
                self._obey_until((stage.step + 1) * period, epoch_ns, last=not remaining)
                stage.advance()
                stage.judge()
        stage.sense(epoch_ns)

    def _obey_until(self, end: float, epoch_ns: int, last: bool) -> None:
        world = self._stage.world

        def arrival(command: Received) -> float:
            return round((command.arrival_ns - epoch_ns) * 1e-9 / _GRAIN) * _GRAIN

        # What seems to come from beyond the next step arrived before the wall clock was set back.
        horizon = end + self._period if last else math.inf
        commands = self._pending
        self._pending = [each for each in commands if end <= arrival(each) < horizon]
        due = [each for each in commands if not end <= arrival(each) < horizon]
        for when, together in groupby(due, arrival):
            world.advance(min(max(when, world.time), end))
            self._stage.obey(list(together))


class LockStep:
    """Publishes /clock, and moves it on once every controller has finished its tick.

    A controller's status follows its commands, and comes even when it has none to give. Without
    an answer, time passes as on the wall, so that vehicles time out and brake.
    """

    def __init__(self, node: Node, stage: Stage, before_step: Callable[[], None]) -> None:
        self._stage, self._before_step = stage, before_step
        scenario = stage.world.scenario
        self._period: float = scenario["period"]
        self._pace = self._period / scenario["speedup"] if scenario["speedup"] else 0.0
        self._clock = advertise(node, Clock, "/clock", qos(1))
        self._status = node.create_subscription(
            DiagnosticArray, STATUS, self._hear, qos(200, "best_effort"), raw=True
        )
        self._time_ns = 0
        self._first: dict[str, Received] = {}
        #: The controllers that answered this step, and those that answered the last.
        self._answered: set[str] = set()
        self._expected: set[str] = set()
        self._asked = self._repeated = self._earliest = time.monotonic()

    def _hear(self, data: bytes) -> None:
        for status in wire.decode_diagnostics(data)[:1]:
            if status.values.get("time_ns") == str(self._time_ns):
                self._answered.add(status.name)

    def poll(self) -> float:
        """Take a step if it is time to, and return how long the executor may wait."""
        now = time.monotonic()
        if self._stage.step is None and self._answered and self._answered >= self._expected:
            self._try_start(now)
        if now >= self._due():
            self._step(now)
        elif now - self._repeated >= self._period and not self._answered >= self._expected:
            self._publish_clock()  # subscribers to it are best-effort
        return max(min(self._due() - time.monotonic(), self._period), 0.0)

    def _due(self) -> float:
        if not self._answered >= self._expected:
            return self._asked + _PATIENCE
        if not self._answered:
            return self._asked + max(self._period, self._pace)
        if self._stage.step is None:
            return self._asked + _DISCOVERY_PAUSE
        return self._earliest

    def _try_start(self, now: float) -> None:
        commands = self._stage.ports.read()
        self._first.update((command.vehicle, command) for command in commands)
        if self._stage.may_start(commands, bool(self._answered)):
            self._earliest = now + self._pace

    def _step(self, now: float) -> None:
        self._before_step()
        stage = self._stage
        if stage.step is None:
            self._try_start(now)
        if stage.step is not None:
            stage.obey([*self._first.values(), *stage.ports.read()])
            self._first.clear()
            stage.judge()
            if stage.done:
                return
        self._time_ns += round(self._period * 1e9)
        self._expected, self._answered, self._asked = self._answered, set(), now
        self._earliest = max(self._earliest + self._pace, now)
        if stage.step is None:
            stage.hold(self._time_ns)
        else:
            stage.advance()
            stage.sense(self._time_ns - round(stage.world.time * 1e9))
        self._publish_clock()

    def _publish_clock(self) -> None:
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(self._time_ns, 1_000_000_000)
        self._clock.publish(message)
        self._repeated = time.monotonic()
