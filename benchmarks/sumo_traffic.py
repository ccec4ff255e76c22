"""A scenario's arrivals at a junction of a SUMO network, driven by SUMO or by somebody else."""

from __future__ import annotations

import itertools
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import libsumo
import numpy as np
import sumo

from lqgame_mpc.traffic.controller.rules.intersection.free_run import free_run_for
from lqgame_mpc.traffic.maps.reading import read_junction
from lqgame_mpc.traffic.road.junction import junction_of
from lqgame_mpc.traffic.scenario import Scenario, load_scenario
from lqgame_mpc.traffic.simulation.arrivals import arrivals

#: SUMO's vehicles cut corners, since both their ends are on the lane's centre line.
SETTINGS = {"use_sim_time": True, "vehicles.count": 70, "safety.position_error": 0.3}
# A time limit would make the result depend on what else the machine is doing.
SETTINGS["solver.time_limit"] = 0
#: SUMO's speed mode without any check of gaps, limits or right of way.
UNCHECKED = 32
#: A driver of SUMO's who has stood inside the junction for this long is taken off the road, s.
GRIDLOCK = 60


class Trip(NamedTuple):
    due: float
    path: int
    #: Whether SUMO's own model drives it among commanded vehicles.
    outside: bool


class Figures(NamedTuple):
    delay: float
    throughput: float
    #: Vehicles that had not got through after twice the duration. Their wait so far counts.
    stuck: int
    contacts: list[str]
    #: Drivers taken off the road to end a gridlock.
    removed: int


def pooled(runs: list[Figures]) -> Figures:
    """Return the mean delay and throughput of several runs, and the sums of the rest."""
    delay, throughput, stuck, contacts, removed = zip(*runs, strict=True)
    return Figures(
        np.mean(delay), np.mean(throughput), sum(stuck), [*itertools.chain(*contacts)], sum(removed)
    )


def scenario_for(file: str, centre: list[float], values: dict) -> Scenario:
    """Return the scenario, with an exit that ends before the map's shortest exit lane does."""
    place = {"map.file": str(Path(file).resolve()), "map.center": centre}
    scenario = load_scenario("intersection", {**SETTINGS, **place, **values})
    room = junction_of(scenario.values).after.min() - scenario["vehicles.length"] - 0.5
    return scenario.replace({"intersection.exit": min(scenario["intersection.exit"], int(room))})


def rebuilt(network: Path | str, kind: str, folder: Path) -> Path:
    """Return a copy of the network whose signals netconvert has made anew, of SUMO's ``kind``."""
    file = folder / f"{kind}.net.xml"
    command = [Path(sumo.SUMO_HOME) / "bin" / "netconvert", "-s", network, "-o", file]
    options = ["--tls.rebuild", "--tls.default-type", kind, "--offset.disable-normalization"]
    subprocess.run([*command, *options], check=True, capture_output=True)
    return file


class Traffic:
    """The same trips for every run: from the start of the approach to just past the exit."""

    def __init__(self, scenario: Scenario, share: float = 0.0) -> None:
        self.scenario, self.junction = scenario, junction_of(scenario.values)
        lanes = read_junction(scenario["map.file"], scenario["map.center"]).lanes
        self._lanes = [[x for x in lanes[name] if x[0] != ":"] for name in self.junction.names]
        due = itertools.takewhile(lambda x: x.time < scenario["duration"], arrivals(scenario))
        random = np.random.default_rng([scenario["seed"], 7])
        self.trips = [Trip(*arrival, random.random() < share) for arrival in due]
        #: The progress of a vehicle's front at which its trip starts and ends, on each path.
        length = scenario["vehicles.length"]
        self.start = length - np.minimum(scenario["intersection.approach"], self.junction.before)
        self.end = self.junction.length + scenario["intersection.exit"] + length

    def alone(self) -> float:
        """Return the mean delay that curves and speed limits would cause ours on empty roads."""
        paths, run = np.array([trip.path for trip in self.trips]), free_run_for(self.scenario)
        way = np.array([self.start, self.end])[:, paths] - self.scenario["vehicles.length"] / 2
        start, end = run.time(paths, way) - way / self.scenario["reference_speed"]
        return float(np.mean(end - start))

    def run(
        self,
        network: Path | str,
        options: tuple[str, ...] = (),
        curves: bool = True,
        steer: Callable[[], None] | None = None,
    ) -> Figures:
        """Run until all are through. With ``curves``, SUMO's lanes get our speeds in curves."""
        scenario, period = self.scenario, self.scenario["period"]
        libsumo.start([
            "sumo", "-n", str(network), "--no-warnings", "--step-length", str(period),
            "--step-method.ballistic", "--time-to-teleport", "-1", "--collision.action", "warn",
            "--collision.check-junctions", "--collision.mingap-factor", "0", *options,
        ])  # fmt: skip
        try:
            self._add_trips(bool(steer))
            if curves:
                self._limit_curves()
            arrived, contacts, stood, removed = {}, {}, {}, 0
            for step in range(1, round(2 * scenario["duration"] / period)):
                libsumo.simulationStep()
                arrived |= dict.fromkeys(libsumo.simulation.getArrivedIDList(), step * period)
                present = libsumo.vehicle.getIDList()
                stood |= dict.fromkeys(
                    filter(libsumo.vehicle.getWaitingTime, present), step * period
                )
                for vehicle in filter(self._blocks, present):
                    libsumo.vehicle.remove(vehicle)
                    arrived[vehicle], removed = step * period, removed + 1
                for hit in libsumo.simulation.getCollisions():
                    pair = frozenset((hit.collider, hit.victim))
                    contacts.setdefault(
                        pair, self._describe(hit, step * period, stood, bool(steer))
                    )
                if len(arrived) == len(self.trips):
                    break
                if steer:
                    steer()
        finally:
            libsumo.close()
        ends = np.array([arrived.get(str(k), step * period) for k in range(len(self.trips))])
        free = (self.end - self.start) / scenario["reference_speed"]
        delays = ends - [trip.due + free[trip.path] for trip in self.trips]
        served = 3600 * np.sum(ends <= scenario["duration"]) / scenario["duration"]
        stuck = len(ends) - len(arrived)
        return Figures(delays.mean(), served, stuck, list(contacts.values()), removed)

    @staticmethod
    def _blocks(vehicle: str) -> bool:
        car = libsumo.vehicle
        standing = car.getWaitingTime(vehicle) > GRIDLOCK and car.getLaneID(vehicle)[0] == ":"
        ahead = standing and car.getLanePosition(vehicle) > car.getLength(vehicle)
        return ahead and car.getTypeID(vehicle) != "commanded"

    def _add_trips(self, steered: bool) -> None:
        # Perfect drivers at our headway, who brake harder in ordinary driving than we aim to.
        scenario, kind = self.scenario, libsumo.vehicletype
        for change, value in (
            (kind.setLength, scenario["vehicles.length"]),
            (kind.setWidth, scenario["vehicles.width"]),
            (kind.setMinGap, scenario["limits.gap_min"]),
            (kind.setTau, scenario["spacing.headway"]),
            (kind.setAccel, scenario["limits.accel_max"]),
            (kind.setMaxSpeed, scenario["reference_speed"]),
            (kind.setImperfection, 0.0),
            (kind.setSpeedDeviation, 0.0),
        ):
            change("DEFAULT_VEHTYPE", value)
        # A commanded vehicle's minGap only decides when SUMO lets it on to the approach.
        kind.copy("DEFAULT_VEHTYPE", "commanded")
        kind.setMinGap("commanded", scenario["spacing.standstill"] + 1)
        ways = []
        for path, lanes in enumerate(self._lanes):
            (first, start), (last, end) = (
                self._place(path, x[path]) for x in (self.start, self.end)
            )
            edges = [libsumo.lane.getEdgeID(lane) for lane in lanes[first : last + 1]]
            libsumo.route.add(str(path), edges)
            ways.append({
                "departLane": lanes[first].rpartition("_")[2], "departPos": str(start),
                "arrivalLane": lanes[last].rpartition("_")[2], "arrivalPos": str(end),
            })  # fmt: skip
        for number, (due, path, outside) in enumerate(self.trips):
            way = {"depart": f"{due:.3f}", "departSpeed": "max", **ways[path]}
            driver = "commanded" if steered and not outside else "DEFAULT_VEHTYPE"
            libsumo.vehicle.add(str(number), str(path), driver, **way)

    def _place(self, path: int, progress: float) -> tuple[int, float]:
        """Which of a path's lanes is at that progress, and SUMO's position on it."""
        for number, lane in enumerate(self._lanes[path]):
            ends = np.array([complex(*libsumo.lane.getShape(lane)[k]) for k in (0, -1)])
            start, end = self.junction.project(np.array(path), ends)
            if progress <= end:
                return number, max((progress - start) / (end - start), 0) * libsumo.lane.getLength(
                    lane
                )
        raise SystemExit(f"the exit lane of {self.junction.names[path]} is too short")

    def _limit_curves(self) -> None:
        """Give each lane in the junction the mean of our limit on the path on it or beside it."""
        junction, paths = self.junction, np.arange(len(self.junction.names))[:, None]
        for lane in libsumo.lane.getIDList():
            shape = np.array([complex(*point) for point in libsumo.lane.getShape(lane)])
            shape = np.interp(np.linspace(0, len(shape) - 1, 20), range(len(shape)), shape)
            progress = junction.project(paths, shape)
            misfit = np.abs(junction.pose(paths, progress)[0] - shape).max(axis=1)
            path = np.where(progress[:, -1] > progress[:, 0], misfit, np.inf).argmin()
            inside = (progress[path] > 0) & (progress[path] < junction.length[path])
            if misfit[path] < 1.5 * junction.lane_width and inside.mean() > 0.5:
                limit = junction.speed_limit(self.scenario.values, path, progress[path])
                mean = 1 / np.mean(1 / limit)
                libsumo.lane.setMaxSpeed(lane, min(mean, libsumo.lane.getMaxSpeed(lane)))

    def _describe(
        self, hit: libsumo.TraCICollision, time: float, stood: dict[str, float], steered: bool
    ) -> str:
        def party(name: str, speed: float) -> str:
            trip = self.trips[int(name)]
            driver = "ours" if steered and not trip.outside else "SUMO's"
            start = f" ({time - stood[name]:.1f} s after it last stood)" if name in stood else ""
            return f"{driver} on {self.junction.names[trip.path]} at {speed:.1f} m/s{start}"

        one, other = party(hit.collider, hit.colliderSpeed), party(hit.victim, hit.victimSpeed)
        return f"seed {self.scenario['seed']}, {time:.1f} s, {hit.type}: {one} and {other}"
