"""The game beside Ploeg's CACC, the IDM and a tuned linear law, all under our guard."""

from __future__ import annotations

import argparse
from dataclasses import astuple
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from control_laws import CONTROLLERS, Gains, Linear
from scipy.optimize import minimize
from string_stability import TRACES, rms

from lqgame_mpc.traffic.judge.comfort import iso_usage
from lqgame_mpc.traffic.judge.monitor import Monitor
from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.simulation import make_world
from lqgame_mpc.traffic.trace import Trace, read_trace

PLANT = {
    "plant.dead_time": 0.1,
    "plant.lag": 0.3,
    "plant.position_noise": 0.1,
    "plant.speed_noise": 0.05,
}
PLATOON = {**PLANT, "vehicles.count": 8, "spacing.headway": 1.2}
RAMPS = Trace(
    np.array([0.0, 5, 25, 40, 50, 60, 70, 85, 97, 105, 125, 140]),
    np.array([0.0, 0, 28, 28, 14, 14, 25, 25, 8, 8, 0, 0]),
)
EMERGENCY_STOP = Trace(np.array([0.0, 5, 10, 30]), np.array([30.0, 30, 0, 0]))
#: The UDDS, which is used if the folder has it.
CITY_CYCLE = "udds.csv"
CURVE_RADIUS = 20.0
#: Rolling resistance, m/s², and drag over the squared speed, 1/m, for the energy alone.
ROLLING, DRAG = 0.1, 3e-4


class Record(NamedTuple):
    """A row a tick and a column a vehicle, and the verdict."""

    time: np.ndarray
    position: np.ndarray
    speed: np.ndarray
    acceleration: np.ndarray
    gap: np.ndarray
    vehicle: np.ndarray
    summary: dict[str, Any]

    @property
    def jerk(self) -> np.ndarray:
        return np.diff(self.acceleration, axis=0) / np.diff(self.time)[:, None]

    @property
    def iso(self) -> float:
        columns = zip(self.speed.T[1:], self.acceleration.T[1:], strict=True)
        return max(iso_usage(self.time, *column) for column in columns)


def drive(controller: type, values: dict[str, Any], trace: Trace | None = None) -> Record:
    if trace:
        values = {"duration": trace.duration, "vehicles.observed": ["vehicle_0"], **values}
    scenario = load_scenario(values.get("scenario", "platoon"), {**values, "solver.time_limit": 0})
    world, ticker, monitor = make_world(scenario, trace), controller(scenario), Monitor(scenario)
    truths = []
    for step in range(round(scenario["duration"] / scenario["period"])):
        world.advance(step * scenario["period"])
        world.receive(ticker.tick(world.time, world.sense()).commands)
        truths.append(world.snapshot())
        monitor.observe(truths[-1])
    columns = (np.array([getattr(truth, name) for truth in truths]) for name in Record._fields[:-1])
    return Record(*columns, {**monitor.summary(), **world.figures()})


def following(controller: type, trace: Trace, seed: int = 0) -> dict[str, float]:
    """Return the figures of seven followers behind a leader that drives ``trace``."""
    # The reference speed would otherwise cap how fast a gap is closed.
    run = drive(controller, {**PLATOON, "reference_speed": 40, "seed": seed}, trace)
    speed, shaking = run.speed[:, 1:], rms(run.acceleration)
    pull = np.maximum(run.acceleration[:, 1:] + ROLLING + DRAG * speed**2, 0.0)
    return {
        "gap error": float(rms((run.gap[:, 1:] - 4 - 1.2 * speed).ravel())),
        "jerk": float(rms(run.jerk[:, 1:].ravel())),
        "string gain": float((shaking[1:] / shaking[:-1]).max()),
        "energy": float((pull * speed).sum() / speed.sum() / 3.6e-3),
        "smallest gap": float(np.nanmin(run.gap)),
        "ISO": run.iso,
    }


def cut_in(controller: type) -> dict[str, float]:
    values = {"leader.profile": [0, 25], "events.cut_in": [3, 20, 22], "vehicles.count": 8}
    run = drive(controller, values)
    return {
        "hardest braking, m/s²": -run.acceleration[:, 1:].min(),
        "speed lost below the new leader's, m/s": 22 - run.speed.min(),
    }


def weak_truck(controller: type) -> dict[str, float]:
    """Four cars and a truck with 0.3 m/s² left on a 5% climb go from 15 to 25 m/s."""
    values = {
        **PLANT,
        "spacing.headway": 1.5,
        "limits.accel_max": [2.5, 2.5, 0.8, 2.5, 2.5],
        "vehicles.length": [4.5, 4.5, 16, 4.5, 4.5],
        "plant.grade": 0.05,
        "initial.speeds": 15,
        "duration": 70,
    }
    run = drive(controller, values)
    error = np.abs(run.gap - 4 - 1.5 * run.speed)[:, 1:]
    return {
        "largest gap error, m": error.max(),
        "time until all drive 24.5 m/s, s": run.time[(run.speed.min(axis=1) > 24.5).argmax()],
    }


def curve_road() -> list[float]:
    """Return 600 m of straight road, a quarter turn, and straight on."""
    angles = np.linspace(0, np.pi / 2, 32)
    arc = 600 + CURVE_RADIUS * (np.sin(angles) + 1j * (1 - np.cos(angles)))
    points = np.concatenate(([0], arc, [arc[-1] + 2000j]))
    return np.column_stack([points.real, points.imag]).ravel().tolist()


def curve(controller: type) -> dict[str, float]:
    values = {**PLATOON, "road.waypoints": curve_road(), "initial.speeds": 25, "duration": 70}
    run = drive(controller, values)
    turning = (run.position > 600) & (run.position < 600 + CURVE_RADIUS * np.pi / 2)
    return {
        "largest lateral acceleration, m/s²": run.speed[turning].max() ** 2 / CURVE_RADIUS,
        "RMS jerk, m/s³": rms(run.jerk.ravel()),
        "RMS gap error, m": rms((run.gap - 4 - 1.2 * run.speed)[:, 1:].ravel()),
    }


def intersection(controller: type) -> dict[str, float]:
    values = {**PLANT, "scenario": "intersection", "intersection.flow": 1200, "duration": 900}
    run = drive(controller, values)
    vehicle = np.where(run.vehicle[1:] == run.vehicle[:-1], run.vehicle[1:], -1)
    jerk = np.abs(run.jerk)
    peaks = [jerk[vehicle == number].max() for number in np.unique(vehicle[vehicle >= 0])]
    return {
        "mean delay, s": run.summary["mean_delay"],
        "RMS jerk, m/s³": rms(jerk[vehicle >= 0]),
        "peak jerk of the 95th percentile, m/s³": np.percentile(peaks, 95),
    }


SCENES = {"cut-in": cut_in, "weak truck": weak_truck, "curve": curve, "intersection": intersection}


def tune() -> None:
    """Print the linear law's gains with the least gap error on the ramps, at the game's jerk."""
    allowed = following(CONTROLLERS["game"], RAMPS)["jerk"]

    def cost(logarithms: np.ndarray) -> float:
        Linear.gains = Gains(*np.exp(logarithms))
        found = following(Linear, RAMPS)
        return np.log(found["gap error"]) + 20 * max(found["jerk"] / allowed - 1, 0)

    start = np.log(astuple(Gains()))
    options = {"maxfev": 35, "initial_simplex": start + 0.2 * np.eye(6, 5)}
    best = minimize(cost, start, method="Nelder-Mead", options=options).x
    print(Gains(*np.exp(best).round(2).tolist()))


def line(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help=f"holds {', '.join(TRACES)}")
    parser.add_argument("--tune", action="store_true", help="search for the linear law's gains")
    args = parser.parse_args()
    if args.tune:
        tune()
        return
    traces = {"ramps": RAMPS, "emergency stop": EMERGENCY_STOP}
    if args.folder:
        traces |= {name: read_trace(args.folder / name, **TRACES[name]) for name in TRACES}
        if (args.folder / CITY_CYCLE).exists():
            traces[CITY_CYCLE] = read_trace(args.folder / CITY_CYCLE)

    digits = {"gap error": 3, "jerk": 3, "string gain": 2, "energy": 1, "smallest gap": 2, "ISO": 2}
    line("leader", "controller", *digits)
    line(*["---"] * (2 + len(digits)))
    for title, trace in traces.items():
        for row, (name, controller) in enumerate(CONTROLLERS.items()):
            found = following(controller, trace)
            line("" if row else title, name, *(f"{found[k]:.{n}f}" for k, n in digits.items()))

    print()
    line("scene", "figure", *CONTROLLERS)
    line(*["---"] * (2 + len(CONTROLLERS)))
    for title, scene in SCENES.items():
        # The CACC and the IDM are laws for following, and know no timetable.
        entered = list(CONTROLLERS.values())[: 2 if scene is intersection else None]
        results = [scene(controller) for controller in entered]
        for row, figure in enumerate(results[0]):
            cells = [f"{each[figure]:.2f}" for each in results]
            line("" if row else title, figure, *cells, *[""] * (len(CONTROLLERS) - len(cells)))


if __name__ == "__main__":
    main()
