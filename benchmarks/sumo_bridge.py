"""The controller node as a process of its own, and the topics that tie it to SUMO's steps."""

from __future__ import annotations

import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from lqgame_mpc.ros.loopback import private_graph
from lqgame_mpc.ros.topics import STATUS, Inbox, qos
from lqgame_mpc.traffic.scenario import Scenario
from lqgame_mpc.traffic.signals import Sample


class Link:
    """A way to a controller, which ticks once for each exchange."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.ticks = scenario, 0
        #: How often a notice of each kind began.
        self.notices: Counter[str] = Counter()
        self._lasting: set[tuple[str, str]] = set()

    @property
    def time(self) -> float:
        """The controller's time at the next exchange, s."""
        return (self.ticks + 1) * self.scenario["period"]

    def exchange(self, samples: list[Sample], awaited: set[str]) -> dict[str, float]:
        """Return the accelerations for these states, at least those of the ``awaited``, m/s²."""
        raise NotImplementedError

    def note(self, notices: Iterable[tuple[str, str]]) -> None:
        """Take in one tick's notices, each as its kind and its vehicle."""
        before, self._lasting = self._lasting, set(notices)
        self.notices.update(kind for kind, _ in self._lasting - before)


class Bridge(Link):
    """SUMO's side of the topics. SUMO steps when the commands have come."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.node = node = rclpy.create_node("sumo_bridge")
        kept = qos(1, "reliable", "transient_local")
        names = scenario.names
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._odometry = {n: node.create_publisher(Odometry, f"{n}/odometry", 10) for n in names}
        self._routes = {n: node.create_publisher(String, f"{n}/manoeuvre", kept) for n in names}
        #: The manoeuvre of each vehicle in the last exchange.
        self._present: dict[str, str] = {}
        #: Ticks in which a command did not come, so that its vehicle kept its speed.
        self.missed = 0
        ours = [name for name in names if name not in scenario["vehicles.observed"]]
        self._inboxes = {n: Inbox(node, AccelStamped, f"{n}/accel_cmd", qos(10)) for n in ours}
        self._status = Inbox(node, DiagnosticArray, STATUS, qos(100))
        deadline = time.monotonic() + 120
        while not (
            all(each.get_subscription_count() for each in (self._clock, *self._odometry.values()))
            and all(inbox.has_publisher() for inbox in (self._status, *self._inboxes.values()))
        ):
            if time.monotonic() > deadline:
                raise SystemExit("the controller does not answer")
            time.sleep(0.1)
        time.sleep(2)

    def _now(self) -> Time:
        return Time(nanoseconds=self.ticks * round(self.scenario["period"] * 1e9))

    def _answers(self, names: set[str]) -> Iterator[tuple[str, float]]:
        for name in names & self._inboxes.keys():
            for data, _ in self._inboxes[name].messages():
                command = deserialize_message(data, AccelStamped)
                if command.header.stamp == self._now().to_msg():
                    yield name, command.accel.linear.x

    def _publish(self, sample: Sample) -> None:
        if sample.manoeuvre and sample.manoeuvre != self._present.get(sample.vehicle):
            self._routes[sample.vehicle].publish(String(data=sample.manoeuvre))
        message = Odometry()
        message.header.stamp, message.header.frame_id = self._now().to_msg(), sample.frame
        position, turn = message.pose.pose.position, message.pose.pose.orientation
        position.x, position.y, message.twist.twist.linear.x = sample.x, sample.y, sample.speed
        turn.z, turn.w = math.sin(sample.yaw / 2), math.cos(sample.yaw / 2)
        self._odometry[sample.vehicle].publish(message)

    def exchange(self, samples: list[Sample], awaited: set[str]) -> dict[str, float]:
        self.ticks += 1
        if samples and not self._present:
            time.sleep(0.5)  # on an empty road, the clock has run ahead of the node
        for sample in samples:
            self._publish(sample)
        self._present = {sample.vehicle: sample.manoeuvre for sample in samples}
        self._clock.publish(Clock(clock=self._now().to_msg()))
        for data, _ in self._status.messages():
            _, *notices = deserialize_message(data, DiagnosticArray).status
            self.note((notice.name, notice.hardware_id) for notice in notices)
        # With nobody to command, the node is given a moment to keep up.
        deadline = time.monotonic() + (5.0 if awaited else 0.01 * bool(samples) + 0.001)
        commands: dict[str, float] = {}
        while not (awaited and awaited <= set(commands)) and time.monotonic() < deadline:
            time.sleep(0.001)
            commands.update(self._answers(self._present.keys() - commands.keys()))
        self.missed += bool(awaited - set(commands))
        return commands


@contextmanager
def running_node(scenario: Scenario) -> Iterator[Bridge]:
    """Start the node in a graph of its own on loopback, and yield the bridge to it."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        environment = stack.enter_context(private_graph(folder))
        stack.enter_context(mock.patch.dict(os.environ, environment, clear=True))
        (folder / "node.yaml").write_text(scenario.to_yaml(effective=False))
        command = [sys.executable, "-m", "lqgame_mpc.ros", "controller_node", "--ros-args"]
        node = subprocess.Popen(
            [*command, "--params-file", folder / "node.yaml"], stdout=sys.stderr
        )
        stack.enter_context(node)
        stack.callback(node.terminate)
        rclpy.init()
        stack.callback(rclpy.try_shutdown)
        bridge = Bridge(scenario)
        stack.callback(bridge.node.destroy_node)
        yield bridge
    print(f"{bridge.missed} of {bridge.ticks} ticks lacked a command", file=sys.stderr)
