"""The trips of a SUMO route file cross a junction: under the node, and under SUMO's control.

SUMO's driver brings a vehicle to one of the junction's entry lanes, slowly enough to stop before
the junction. From there to `intersection.exit` the node commands its speed, with all of SUMO's
checks off, and then the driver has it back. SUMO makes the lane changes that a route needs, and no
others on our lanes; until then the vehicle announces nothing, so the node holds it before the
junction. A vehicle that uses our lanes without crossing keeps its driver, as an outside vehicle.

The pose that is reported is the point of the vehicle's path half a length behind SUMO's front
bumper, with the path's heading there. SUMO's own footprint is the chord between two points of the
lane's centre line, which in a U-turn is over a metre inside of that. SUMO judges collisions by its
own footprint, and counts a gap below the vehicle type's minGap as one too.

Departures are the route file's in every row. Where it says nothing, SUMO 1.28 picks a lane that
suits the route, and that lane's mean speed. Except "as shipped", every row has the node's period as
its step, and drivers who all aim at exactly the speed limit, since time loss is counted against
that aim. Needs the `ros`, `maps` and `sumo` extras.
"""

from __future__ import annotations

import argparse
import cmath
import math
import tempfile
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import libsumo
import numpy as np
from sumo_bridge import Link, running_node
from sumo_traffic import UNCHECKED, rebuilt, scenario_for

from lqgame_mpc.errors import LQGameError
from lqgame_mpc.traffic.maps.reading import read_junction
from lqgame_mpc.traffic.road.junction import junction_of
from lqgame_mpc.traffic.scenario import Scenario, load_scenario
from lqgame_mpc.traffic.scenario.parameter_file import parse_setting
from lqgame_mpc.traffic.signals import Sample

#: SUMO's usual speed mode and lane change mode, and the mode with only a route's lane changes.
CHECKED, ANY_CHANGE, NEEDED_CHANGES = 31, 1621, 513
#: The lateral acceleration by which netconvert limits the speed in turns by default, m/s².
LATERAL = 5.5
#: More than the width of a lane, m.
LANE_CHANGE = 4.5
#: A run is given up this long after the last departure was due, s.
OVERTIME = 600
#: Names for vehicles that use our lanes without crossing the junction.
OUTSIDE = [f"outside_{k}" for k in range(5)]
#: The keys that the row with the default comfort takes from the shipped scenario.
COMFORT = (
    "comfort.acceleration", "comfort.deceleration", "comfort.lateral_acceleration", "limits.jerk",
)  # fmt: skip


class Outcome(NamedTuple):
    #: SUMO's means over the trips that began, s. An unfinished one counts as far as it got.
    time_loss: float
    depart_delay: float
    ended: int
    #: One line for each pair of vehicles that collided.
    collisions: list[str]
    teleports: int


class Demand:
    """The trips that depart from ``begin`` to before ``end``, s. Files go to ``folder``."""

    def __init__(self, routes: Path | str, begin: float, end: float, folder: Path) -> None:
        self.folder, tree = folder, ElementTree.parse(routes)
        root = tree.getroot()
        if root.find(".//flow") is not None:
            raise ValueError("it has flows; let duarouter turn them into single vehicles")
        departs = {x: float(x.get("depart", "")) for x in root if x.tag in ("trip", "vehicle")}
        trips = {trip: due for trip, due in departs.items() if begin <= due < end}
        if not trips:
            raise ValueError("no trip departs in that time")
        root[:] = [x for x in root if x in trips or x not in departs]
        self.count, self.first, self.last = len(trips), min(trips.values()), max(trips.values())
        self._types = {trip.get("type", "DEFAULT_VEHTYPE") for trip in trips}
        self._shipped, self._aligned = folder / "shipped.rou.xml", folder / "aligned.rou.xml"
        tree.write(self._shipped)
        for trip in trips:
            trip.set("speedFactor", "1")
        tree.write(self._aligned)

    def drivers(self, network: Path | str) -> dict[str, float]:
        """Return the node's parameters that hold it to the most modest of SUMO's drivers."""
        libsumo.start(["sumo", "-n", str(network), "-r", str(self._shipped), "--route-steps", "0"])
        try:
            kind, types = libsumo.vehicletype, self._types
            accel, decel = min(map(kind.getAccel, types)), min(map(kind.getDecel, types))
            limit = max(map(libsumo.lane.getMaxSpeed, libsumo.lane.getIDList()))
            speed = min(limit, *map(kind.getMaxSpeed, types))
            gap = max(map(kind.getMinGap, types))
            return {
                "vehicles.length": max(map(kind.getLength, types)),
                "vehicles.width": max(map(kind.getWidth, types)),
                "reference_speed": speed,
                "limits.speed_max": speed,
                "limits.accel_max": accel,
                "limits.accel_min": -decel,
                "limits.gap_min": gap,
                "limits.jerk": 0.0,
                "spacing.standstill": gap + 1,
                "spacing.headway": max(map(kind.getTau, types)),
                "comfort.acceleration": accel,
                "comfort.deceleration": decel,
                "comfort.lateral_acceleration": LATERAL,
            }
        finally:
            libsumo.close()

    def run(
        self,
        network: Path | str,
        period: float | None = None,
        signals: bool = True,
        steer: Callable[[], None] | None = None,
    ) -> Outcome:
        """Run until all trips have ended, in steps of ``period``, s, or else as shipped."""
        log = self.folder / "tripinfo.xml"
        stepping = ["--step-length", str(period), "--step-method.ballistic"] if period else []
        libsumo.start([
            "sumo", "-n", str(network), "-r", str(self._aligned if period else self._shipped),
            "--begin", str(math.floor(self.first)), "--no-warnings", *stepping,
            "--tls.all-off", str(not signals), "--collision.check-junctions",
            "--collision.action", "warn", "--tripinfo-output", str(log),
            "--tripinfo-output.write-unfinished",
        ])  # fmt: skip
        simulation, ended, teleports, collisions = libsumo.simulation, 0, 0, {}
        try:
            while ended < self.count and simulation.getTime() < self.last + OVERTIME:
                libsumo.simulationStep()
                ended += simulation.getArrivedNumber()
                teleports += simulation.getStartingTeleportNumber()
                for hit in simulation.getCollisions():
                    text = f"{hit.type} of {hit.collider} and {hit.victim} on {hit.lane}"
                    pair = frozenset((hit.collider, hit.victim))
                    collisions.setdefault(pair, f"{simulation.getTime():.1f} s, {text}")
                if steer:
                    steer()
        finally:
            libsumo.close()
        trips = ElementTree.parse(log).findall("tripinfo")
        means = (np.mean([float(x.get(key)) for x in trips]) for key in ("timeLoss", "departDelay"))
        return Outcome(*means, ended, list(collisions.values()), teleports)


class Lanes:
    """Ties the junction's paths to the lanes of the network that SUMO has loaded."""

    def __init__(self, scenario: Scenario) -> None:
        self.junction = junction = junction_of(scenario.values)
        place = scenario["map.file"], scenario["map.center"], (), scenario["map.turnarounds"]
        lanes = read_junction(*place).lanes
        #: The paths on each lane, apart from the lanes inside SUMO's nodes.
        self.paths: dict[str, list[int]] = defaultdict(list)
        #: For each entry lane and path, the edges from there to just past the junction.
        self._ways: dict[str, dict[int, tuple[str, ...]]] = defaultdict(dict)
        #: For each edge with entry lanes, the least way from its start to the junction, m.
        self._room: dict[str, float] = {}
        #: The lanes at which the paths end.
        self.last = {lanes[name][-1] for name in junction.names}
        for path, name in enumerate(junction.names):
            own = [lane for lane in lanes[name] if lane[0] != ":"]
            shapes = [libsumo.lane.getShape(lane) for lane in own]
            points = np.array([[complex(*shape[k]) for shape in shapes] for k in (0, -1)])
            starts, ends = junction.project(np.array(path), points)
            leaving = int((ends > junction.length[path]).argmax())
            edges = tuple(map(libsumo.lane.getEdgeID, own[: leaving + 1]))
            for lane in own:
                self.paths[lane].append(path)
            for number, edge in enumerate(edges[:-1]):
                self._ways[own[number]][path] = edges[number:]
                self._room[edge] = min(self._room.get(edge, math.inf), -starts[number])

    def path_from(self, lane: str, route: tuple[str, ...]) -> int | None:
        """Return the path by which the rest of a route crosses the junction from that lane."""
        ways = self._ways.get(lane, {}).items()
        return next((path for path, way in ways if route[: len(way)] == way), None)

    def crosses(self, route: tuple[str, ...]) -> bool:
        """Whether the rest of a route has such a path from any lane."""
        return any(self.path_from(lane, route) is not None for lane in self._ways)

    def way_to_junction(self, vehicle: str) -> float:
        """Return the way from a vehicle's front to the junction, m; infinite if it has none."""
        for edge in _rest_of_route(vehicle)[1:]:
            if edge in self._room:
                return libsumo.vehicle.getDrivingDistance(vehicle, edge, 0) + self._room[edge]
        return math.inf


@dataclass
class Visit:
    """A vehicle's stay on our lanes."""

    name: str
    lane: str = ""
    #: The path that gives it its pose, and what it announces: nothing while in the wrong lane.
    path: int = 0
    manoeuvre: str = ""


class Handover:
    """Reports the vehicles on our lanes, passing each from SUMO's driver to the node and back."""

    def __init__(self, link: Link) -> None:
        self._link, self._scenario = link, link.scenario
        names, self._outside = link.scenario.names, link.scenario["vehicles.observed"]
        self._free = {
            outside: deque(name for name in names if (name in self._outside) == outside)
            for outside in (False, True)
        }
        self._visits: dict[str, Visit] = {}

    @cached_property
    def _lanes(self) -> Lanes:
        return Lanes(self._scenario)

    def steer(self) -> None:
        """Do one tick, between two of SUMO's steps."""
        car, present = libsumo.vehicle, libsumo.vehicle.getIDList()
        for vehicle in sorted(self._visits.keys() - set(present)):
            self._end_visit(vehicle)
        samples, awaited = [], set()
        for vehicle in present:
            if visit := self._track(vehicle):
                sample, before_exit = self._report(vehicle, visit)
                samples.append(sample)
                if before_exit and visit.name not in self._outside:
                    awaited.add(visit.name)
            else:
                self._approach(vehicle)
        commands = self._link.exchange(samples, awaited)
        for vehicle, visit in self._visits.items():
            if visit.name in commands or visit.name in awaited:
                change = commands.get(visit.name, 0.0) * self._scenario["period"]
                car.setSpeedMode(vehicle, UNCHECKED)
                car.setSpeed(vehicle, max(car.getSpeed(vehicle) + change, 0.0))
            else:
                car.setSpeedMode(vehicle, CHECKED)
                car.setSpeed(vehicle, -1)

    def _track(self, vehicle: str) -> Visit | None:
        """Follow a vehicle on to our lanes, from one to another, and off them."""
        car, lanes, visit = libsumo.vehicle, self._lanes, self._visits.get(vehicle)
        lane = car.getLaneID(vehicle)
        if visit and (lane == visit.lane or (lane[:1] == ":" and visit.lane not in lanes.last)):
            return visit
        if lane not in lanes.paths:
            if visit:
                self._end_visit(vehicle)
                car.setLaneChangeMode(vehicle, ANY_CHANGE)
                car.setSpeedMode(vehicle, CHECKED)
            return None
        route = _rest_of_route(vehicle)
        if not visit:
            if not (free := self._free[not lanes.crosses(route)]):
                raise SystemExit("the names are used up; raise vehicles.count")
            visit = self._visits[vehicle] = Visit(free.popleft())
            car.setLaneChangeMode(vehicle, NEEDED_CHANGES)
        visit.lane = lane
        if (path := lanes.path_from(lane, route)) is not None:
            visit.path, visit.manoeuvre = path, lanes.junction.names[path]
        elif visit.path not in lanes.paths[lane]:
            visit.path = lanes.paths[lane][0]
        return visit

    def _end_visit(self, vehicle: str) -> None:
        name = self._visits.pop(vehicle).name
        self._free[name in self._outside].append(name)

    def _report(self, vehicle: str, visit: Visit) -> tuple[Sample, bool]:
        """Return a vehicle's odometry, and whether it has yet to reach the end of the exit."""
        scenario, junction, path = self._scenario, self._lanes.junction, np.array(visit.path)
        front = junction.project(path, np.array(complex(*libsumo.vehicle.getPosition(vehicle))))
        progress = front - scenario["vehicles.length"] / 2
        at, heading = map(complex, junction.pose(path, progress))
        state = at.real, at.imag, cmath.phase(heading), libsumo.vehicle.getSpeed(vehicle)
        sample = Sample(visit.name, self._link.time, *state, scenario["frame"], visit.manoeuvre)
        return sample, progress < junction.length[path] + scenario["intersection.exit"]

    def _approach(self, vehicle: str) -> None:
        """Hold SUMO's driver to a speed from which the node can stop it before the junction."""
        car, scenario = libsumo.vehicle, self._scenario
        way = self._lanes.way_to_junction(vehicle) - scenario["spacing.standstill"]
        braking = scenario["safety.braking"]
        delay = scenario["safety.reaction"] + 2 * scenario["period"]
        most = math.sqrt((braking * delay) ** 2 + 2 * braking * max(way, 0.0)) - braking * delay
        # A lower top speed would do the same, but SUMO would not count the time that it loses.
        soon = car.getSpeed(vehicle) + car.getAccel(vehicle) * scenario["period"]
        car.setSpeed(vehicle, most if soon > most else -1)


def _rest_of_route(vehicle: str) -> tuple[str, ...]:
    return libsumo.vehicle.getRoute(vehicle)[libsumo.vehicle.getRouteIndex(vehicle) :]


def scenario_of(demand: Demand, network: str, centre: list[float], values: dict) -> Scenario:
    """Return the node's scenario for these trips, with ``values`` set on top."""
    settings = {
        **demand.drivers(network),
        "map.turnarounds": True,
        "intersection.continuous": True,
        # No odometry is lost here, so a vehicle that falls silent has ended its trip.
        "intersection.lost_time": 1.0,
        # SUMO changes lanes within one step.
        "odometry.jump": LANE_CHANGE,
    }
    scenario = scenario_for(network, centre, settings | values)
    names = [*scenario.names, *OUTSIDE]
    return scenario.replace({"vehicles.names": names, "vehicles.observed": OUTSIDE})


def under_controller(demand: Demand, link: Link) -> Outcome:
    """Run with the signals off, and the vehicles commanded through ``link``."""
    scenario, steer = link.scenario, Handover(link).steer
    return demand.run(scenario["map.file"], scenario["period"], signals=False, steer=steer)


def under_sumo(demand: Demand, scenario: Scenario) -> dict[str, Outcome]:
    """Return the outcomes of SUMO's own controls."""
    file, period = scenario["map.file"], scenario["period"]
    return {
        "SUMO as shipped": demand.run(file),
        "SUMO, the map's control": demand.run(file, period),
        "SUMO, actuated signal": demand.run(rebuilt(file, "actuated", demand.folder), period),
        "SUMO, signal off": demand.run(file, period, signals=False),
    }


def with_default_comfort(scenario: Scenario) -> dict[str, Scenario]:
    """Return the scenario by the name of its row, and a gentler one if its comfort was changed."""
    shipped, rows = load_scenario("intersection"), {"lqgame_mpc": scenario}
    if changes := {key: shipped[key] for key in COMFORT if shipped[key] != scenario[key]}:
        rows["lqgame_mpc, default comfort"] = scenario.replace(changes)
    return rows


def print_table(rows: dict[str, Outcome], trips: int) -> None:
    print("| control | time loss | depart delay | trips ended | collisions | teleports |")
    print("|---" * 6 + "|")
    for control, (loss, delay, ended, collisions, teleports) in rows.items():
        counts = f"{ended} of {trips} | {len(collisions)} | {teleports}"
        print(f"| {control} | {loss:.2f} s | {delay:.2f} s | {counts} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("routes")
    parser.add_argument("centre", type=float, nargs=2)
    parser.add_argument("--begin", type=float, default=0, help="of the departures, s")
    parser.add_argument("--end", type=float, default=math.inf, help="of the departures, s")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    args = parser.parse_args()
    ours: dict[str, Outcome] = {}
    notices: dict[str, Counter[str]] = {}
    with tempfile.TemporaryDirectory() as folder:
        try:
            demand = Demand(args.routes, args.begin, args.end, Path(folder))
        except (OSError, ValueError, ElementTree.ParseError) as error:
            parser.error(f"{args.routes}: {error}")
        try:
            values = {key: value for text in args.set for key, value in parse_setting(text).items()}
            scenario = scenario_of(demand, args.network, args.centre, values)
        except (LQGameError, libsumo.TraCIException) as error:
            parser.error(str(error))
        others = under_sumo(demand, scenario)
        for control, variant in with_default_comfort(scenario).items():
            with running_node(variant) as bridge:
                ours[control], notices[control] = under_controller(demand, bridge), bridge.notices
    print_table(ours | others, demand.count)
    for control, outcome in ours.items():
        kinds = ", ".join(f"{count} {kind}" for kind, count in notices[control].most_common())
        print(f"\nNotices of {control}: {kinds or 'none'}.")
        print("".join(f"- {collision}\n" for collision in outcome.collisions), end="")
    return int(any(x.collisions or x.teleports or x.ended < demand.count for x in ours.values()))


if __name__ == "__main__":
    raise SystemExit(main())
