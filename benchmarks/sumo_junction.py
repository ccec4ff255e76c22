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
import tempfile
from collections import defaultdict, deque
from pathlib import Path

import libsumo
import numpy as np
from sumo_bridge import Link, running_node
from sumo_traffic import UNCHECKED, Figures, Traffic, pooled, rebuilt, scenario_for

from lqgame_mpc.errors import LQGameError
from lqgame_mpc.traffic.scenario import Scenario
from lqgame_mpc.traffic.scenario.parameter_file import parse_setting
from lqgame_mpc.traffic.signals import Sample

OURS = "lqgame_mpc, {:.0%} on SUMO's model"
#: Other controls that are tried on the same junction, and their types in SUMO.
REBUILT = {"actuated": "actuated", "delay-based": "delay_based"}


class Fleet:
    """Gives SUMO's vehicles names from the pool, and applies the commands for those."""

    def __init__(self, traffic: Traffic, link: Link) -> None:
        self._traffic, self._link, scenario = traffic, link, link.scenario
        observed = scenario["vehicles.observed"]
        self._free = {
            outside: deque(name for name in scenario.names if (name in observed) == outside)
            for outside in (False, True)
        }
        self._names: dict[str, str] = {}

    def steer(self) -> None:
        """Do one tick, between two of SUMO's steps."""
        trips, junction, car = self._traffic.trips, self._traffic.junction, libsumo.vehicle
        scenario = self._link.scenario
        for vehicle in sorted(self._names.keys() - set(car.getIDList())):
            self._free[trips[int(vehicle)].outside].append(self._names.pop(vehicle))
        for vehicle in libsumo.simulation.getDepartedIDList():
            if not (free := self._free[trips[int(vehicle)].outside]):
                raise SystemExit("the names are used up; raise vehicles.count")
            self._names[vehicle] = free.popleft()
            car.setLaneChangeMode(vehicle, 0)
        samples, awaited, period = [], set(), scenario["period"]
        for vehicle, name in self._names.items():
            _, path, outside = trips[int(vehicle)]
            # SUMO gives the front bumper, and a compass bearing.
            yaw = math.radians(90 - car.getAngle(vehicle))
            at = complex(*car.getPosition(vehicle)) - cmath.rect(car.getLength(vehicle) / 2, yaw)
            state = at.real, at.imag, yaw, car.getSpeed(vehicle)
            route = "" if outside else junction.names[path]
            samples.append(Sample(name, self._link.time, *state, "map", route))
            past = junction.project(np.array(path), np.array(at)) - junction.length[path]
            if not outside and past < scenario["intersection.exit"] - 1:
                awaited.add(name)
        commands = self._link.exchange(samples, awaited)
        for vehicle, name in self._names.items():
            if name in commands:
                car.setSpeedMode(vehicle, UNCHECKED)
                car.setSpeed(vehicle, max(car.getSpeed(vehicle) + commands[name] * period, 0.0))


def with_outsiders(scenario: Scenario, share: float) -> Scenario:
    """Return the scenario with more names, for the vehicles that SUMO's model drives."""
    outside = [f"outside_{k}" for k in range(len(scenario.names) // 2 if share else 0)]
    names = [*scenario.names, *outside]
    return scenario.replace({"vehicles.names": names, "vehicles.observed": outside})


def under_node(scenario: Scenario, share: float) -> Figures:
    """Start the node, and let it command all but ``share`` of the vehicles, with signals off."""
    traffic = Traffic(scenario, share)
    with running_node(with_outsiders(scenario, share)) as bridge:
        steer = Fleet(traffic, bridge).steer
        return traffic.run(scenario["map.file"], ("--tls.all-off",), steer=steer)


def under_sumo(scenario: Scenario, folder: Path) -> dict[str, Figures]:
    """Return the figures of SUMO's controls, whose drivers may change lanes."""
    traffic, file = Traffic(scenario), scenario["map.file"]
    found = {
        "as shipped": traffic.run(file, curves=False),
        "the map's": traffic.run(file),
        "no signal": traffic.run(file, ("--tls.all-off",)),
    }
    for name, kind in REBUILT.items():
        found[name] = traffic.run(rebuilt(file, kind, folder))
    return found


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
    with tempfile.TemporaryDirectory() as name:
        for k in range(args.seeds):
            seeded = scenario.replace({"seed": scenario["seed"] + k})
            alone.append(Traffic(seeded).alone())
            for share in args.shares:
                runs[OURS.format(share)].append(under_node(seeded, share))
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
