"""SUMO's vehicles cross a junction of a SUMO network: under the node, and under SUMO's control.

The node is a process of its own and is known only by its topics. SUMO moves the vehicles, with all
its checks off for those that the node commands, and reports the contacts. Delay is the time from
a vehicle's scheduled arrival to the end of its exit, less that distance at the reference speed.
Needs the `ros`, `maps` and `sumo` extras.
"""

from __future__ import annotations

import argparse
import cmath
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import libsumo
import numpy as np
import rclpy
import sumo
from geometry_msgs.msg import AccelStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String
from sumo_traffic import UNCHECKED, Figures, Traffic, pooled

from lqgame_mpc.errors import LQGameError
from lqgame_mpc.ros.loopback import private_graph
from lqgame_mpc.ros.topics import Inbox, qos
from lqgame_mpc.traffic.road.junction import junction_of
from lqgame_mpc.traffic.scenario import Scenario, load_scenario
from lqgame_mpc.traffic.scenario.parameter_file import parse_setting
from lqgame_mpc.traffic.signals import Sample

#: SUMO's vehicles cut corners, since both their ends are on the lane's centre line.
SETTINGS = {"use_sim_time": True, "vehicles.count": 70, "safety.position_error": 0.3}
# A time limit would make the result depend on what else the machine is doing.
SETTINGS["solver.time_limit"] = 0
OURS = "lqgame_mpc, {:.0%} on SUMO's model"
#: Other controls that are tried on the same junction, by netconvert's options.
REBUILT = {
    "actuated": ("--tls.rebuild", "--tls.default-type", "actuated"),
    "delay-based": ("--tls.rebuild", "--tls.default-type", "delay_based"),
}


class Fleet:
    """Gives SUMO's vehicles names from the pool, and applies the commands for those."""

    def __init__(self, traffic: Traffic, scenario: Scenario) -> None:
        self._traffic, self.scenario, self.ticks = traffic, scenario, 0
        observed = scenario["vehicles.observed"]
        self._free = {
            outside: deque(name for name in scenario.names if (name in observed) == outside)
            for outside in (False, True)
        }
        self._names: dict[str, str] = {}

    def exchange(self, samples: list[Sample], awaited: set[str]) -> dict[str, float]:
        """Return the accelerations for these states, at least those of the ``awaited``."""
        raise NotImplementedError

    def steer(self) -> None:
        """Do one tick, between two of SUMO's steps."""
        trips, junction, car = self._traffic.trips, self._traffic.junction, libsumo.vehicle
        self.ticks += 1
        for vehicle in sorted(self._names.keys() - set(car.getIDList())):
            self._free[trips[int(vehicle)].outside].append(self._names.pop(vehicle))
        for vehicle in libsumo.simulation.getDepartedIDList():
            if not (free := self._free[trips[int(vehicle)].outside]):
                raise SystemExit("the names are used up; raise vehicles.count")
            self._names[vehicle] = free.popleft()
            car.setLaneChangeMode(vehicle, 0)
        samples, awaited, period = [], set(), self.scenario["period"]
        for vehicle, name in self._names.items():
            _, path, outside = trips[int(vehicle)]
            # SUMO gives the front bumper, and a compass bearing.
            yaw = math.radians(90 - car.getAngle(vehicle))
            at = complex(*car.getPosition(vehicle)) - cmath.rect(car.getLength(vehicle) / 2, yaw)
            state = at.real, at.imag, yaw, car.getSpeed(vehicle)
            route = "" if outside else junction.names[path]
            samples.append(Sample(name, self.ticks * period, *state, "map", route))
            past = junction.project(np.array(path), np.array(at)) - junction.length[path]
            if not outside and past < self.scenario["intersection.exit"] - 1:
                awaited.add(name)
        commands = self.exchange(samples, awaited)
        for vehicle, name in self._names.items():
            if name in commands:
                car.setSpeedMode(vehicle, UNCHECKED)
                car.setSpeed(vehicle, max(car.getSpeed(vehicle) + commands[name] * period, 0.0))


class Bridge(Fleet):
    """SUMO's side of the topics. SUMO steps when the commands have come."""

    def __init__(self, traffic: Traffic, scenario: Scenario) -> None:
        super().__init__(traffic, scenario)
        self.node = node = rclpy.create_node("sumo_bridge")
        kept = qos(1, "reliable", "transient_local")
        names = scenario.names
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._odometry = {n: node.create_publisher(Odometry, f"{n}/odometry", 10) for n in names}
        self._routes = {n: node.create_publisher(String, f"{n}/manoeuvre", kept) for n in names}
        self._present: set[str] = set()
        #: Ticks in which a command did not come, so that its vehicle kept its speed.
        self.missed = 0
        ours = [name for name in names if name not in scenario["vehicles.observed"]]
        self._inboxes = {n: Inbox(node, AccelStamped, f"{n}/accel_cmd", qos(10)) for n in ours}
        deadline = time.monotonic() + 120
        while not (
            all(each.get_subscription_count() for each in (self._clock, *self._odometry.values()))
            and all(inbox.has_publisher() for inbox in self._inboxes.values())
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

    def exchange(self, samples: list[Sample], awaited: set[str]) -> dict[str, float]:
        commands: dict[str, float] = {}
        if samples and not self._present:
            time.sleep(0.5)  # on an empty road, the clock has run ahead of the node
        for sample in samples:
            if sample.vehicle not in self._present and sample.manoeuvre:
                self._routes[sample.vehicle].publish(String(data=sample.manoeuvre))
            message = Odometry()
            message.header.stamp, message.header.frame_id = self._now().to_msg(), sample.frame
            position, turn = message.pose.pose.position, message.pose.pose.orientation
            position.x, position.y, message.twist.twist.linear.x = sample.x, sample.y, sample.speed
            turn.z, turn.w = math.sin(sample.yaw / 2), math.cos(sample.yaw / 2)
            self._odometry[sample.vehicle].publish(message)
        self._present = {sample.vehicle for sample in samples}
        self._clock.publish(Clock(clock=self._now().to_msg()))
        # With nobody to command, the node is given a moment to keep up.
        deadline = time.monotonic() + (5.0 if awaited else 0.01 * bool(samples) + 0.001)
        while not (awaited and awaited <= set(commands)) and time.monotonic() < deadline:
            time.sleep(0.001)
            commands.update(self._answers(self._present - set(commands)))
        self.missed += bool(awaited - set(commands))
        return commands


def with_outsiders(scenario: Scenario, share: float) -> Scenario:
    """Return the scenario with more names, for the vehicles that SUMO's model drives."""
    outside = [f"outside_{k}" for k in range(len(scenario.names) // 2 if share else 0)]
    names = [*scenario.names, *outside]
    return scenario.replace({"vehicles.names": names, "vehicles.observed": outside})


def under_node(scenario: Scenario, share: float, folder: Path) -> Figures:
    """Start the node, and let it command all but ``share`` of the vehicles, with signals off."""
    traffic, scenario = Traffic(scenario, share), with_outsiders(scenario, share)
    (folder / "node.yaml").write_text(scenario.to_yaml(effective=False))
    command = [sys.executable, "-m", "lqgame_mpc.ros", "controller_node", "--ros-args"]
    with ExitStack() as stack:
        node = subprocess.Popen(
            [*command, "--params-file", folder / "node.yaml"], stdout=sys.stderr
        )
        stack.enter_context(node)
        stack.callback(node.terminate)
        rclpy.init()
        stack.callback(rclpy.try_shutdown)
        bridge = Bridge(traffic, scenario)
        stack.callback(bridge.node.destroy_node)
        figures = traffic.run(scenario["map.file"], ("--tls.all-off",), steer=bridge.steer)
    print(f"{bridge.missed} of {bridge.ticks} ticks lacked a command", file=sys.stderr)
    return figures


def under_sumo(scenario: Scenario, folder: Path) -> dict[str, Figures]:
    """Return the figures of SUMO's controls, whose drivers may change lanes."""
    traffic, file = Traffic(scenario), scenario["map.file"]
    found = {
        "as shipped": traffic.run(file, curves=False),
        "the map's": traffic.run(file),
        "no signal": traffic.run(file, ("--tls.all-off",)),
    }
    for name, options in REBUILT.items():
        netconvert = Path(sumo.SUMO_HOME) / "bin" / "netconvert"
        command = [netconvert, "-s", file, "-o", folder / "rebuilt.net.xml", *options]
        subprocess.run(
            [*command, "--offset.disable-normalization"], check=True, capture_output=True
        )
        found[name] = traffic.run(folder / "rebuilt.net.xml")
    return found


def scenario_for(file: str, centre: list[float], values: dict) -> Scenario:
    """Return the scenario, with an exit that ends before the map's shortest exit lane does."""
    place = {"map.file": str(Path(file).resolve()), "map.center": centre}
    scenario = load_scenario("intersection", {**SETTINGS, **place, **values})
    room = junction_of(scenario.values).after.min() - scenario["vehicles.length"] - 0.5
    return scenario.replace({"intersection.exit": min(scenario["intersection.exit"], int(room))})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("centre", type=float, nargs=2)
    parser.add_argument("--flow", type=float, default=1200)
    parser.add_argument("--shares", type=float, nargs="*", default=[0, 0.1, 0.3])
    parser.add_argument("--duration", type=float, default=600)
    parser.add_argument("--seeds", type=int, default=1, help="how many, from the scenario's on")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    try:
        values = {"intersection.flow": args.flow, "duration": args.duration}
        values |= {key: value for text in args.set for key, value in parse_setting(text).items()}
        scenario = scenario_for(args.network, args.centre, values)
    except LQGameError as error:
        parser.error(str(error))

    runs, alone = defaultdict(list), []
    with tempfile.TemporaryDirectory() as name, private_graph(Path(name)) as environment:
        os.environ.clear()
        os.environ.update(environment)
        for k in range(args.seeds):
            seeded = scenario.replace({"seed": scenario["seed"] + k})
            alone.append(Traffic(seeded).alone())
            for share in args.shares:
                runs[OURS.format(share)].append(under_node(seeded, share, Path(name)))
            for control, figures in under_sumo(seeded, Path(name)).items():
                runs[f"SUMO, {control}"].append(figures)
    rows = {control: pooled(each) for control, each in runs.items()}
    print("| control | delay | throughput | stuck | contacts | removed |\n" + "|---" * 6 + "|")
    for control, (delay, served, stuck, contacts, removed) in rows.items():
        counts = f"{stuck} | {len(contacts)} | {removed}"
        print(f"| {control} | {delay:.1f} s | {served:.0f}/h | {counts} |")
    print(f"\nOn empty roads, curves and speed limits would delay ours by {np.mean(alone):.1f} s.")
    for control, figures in rows.items():
        print("".join(f"- {control}: {contact}\n" for contact in figures.contacts), end="")
    ours = rows.get(OURS.format(0))
    return int(bool(ours and (ours.contacts or ours.stuck)))


if __name__ == "__main__":
    raise SystemExit(main())
