"""Traffic of cars and trucks through many junctions, judged by Shapely for contacts and deadlocks.

`generated` draws junctions with random arms, angles and lanes, and `roundabouts` draws rings.
`maps` takes a folder with the maps that `MAPS` lists, and adds an on-ramp. `tick` times the
controller with 60 vehicles.
Exits with 1 if there is a contact, a broken limit, a notice or a deadlock.
"""

from __future__ import annotations

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from campaigns import clearance

from lqgame_mpc.traffic.controller import Controller
from lqgame_mpc.traffic.maps.generated import on_ramp, random_junction, random_roundabout
from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.simulation import make_world, simulate

MAPS: dict[str, dict[str, Any]] = {
    "two lanes an arm": {"map.file": "two_lane.net.xml", "map.center": [150, 150]},
    "Bologna, roundabout": {"map.file": "bologna.net.xml", "map.center": [458, 538]},
    "Bologna, short approaches": {"map.file": "bologna.net.xml", "map.center": [584, 854]},
    "Autoware, left-hand": {"map.file": "autoware_left_hand.osm", "map.center": [117, 183]},
    "Autoware, small": {"map.file": "autoware_small.osm", "map.center": [3765, 73745]},
    "Karlsruhe": {"map.file": "karlsruhe.osm", "map.center": [1145, 570], "map.origin": [49, 8.4]},
}
#: A vehicle that stays this long is in a deadlock, s.
DEADLOCK = 240.0


def mixed_fleet(count: int = 40) -> dict[str, Any]:
    """Return a pool in which every fifth name is a truck's."""
    truck = np.arange(count) % 5 == 2
    kinds = {
        "vehicles.length": (4.5, 10), "vehicles.width": (1.8, 2.5),
        "limits.accel_min": (-6, -4.5), "limits.accel_max": (2.5, 1.2),
    }  # fmt: skip
    values = {key: np.where(truck, heavy, car) for key, (car, heavy) in kinds.items()}
    return {"vehicles.count": count, **values}


def generated(seed: int, ring: bool = False) -> dict[str, Any]:
    """Return a random junction with its traffic."""
    flow = np.random.default_rng([seed, 6]).uniform(600, 1400)
    paths = random_roundabout(seed) if ring else random_junction(seed)
    return {**paths, **mixed_fleet(), "seed": seed, "intersection.flow": flow}


def judge(values: dict[str, Any]) -> dict[str, Any]:
    """Simulate, and return the summary with the clearance and what went wrong."""
    outcome = simulate(load_scenario("intersection", values))
    summary, run = outcome.summary, outcome.run
    stay = np.bincount(run.vehicle[run.vehicle >= 0]).max() * run.scenario["period"]
    moved = np.nan_to_num(run.speed).max(axis=1) > 0.1
    still = np.diff(np.flatnonzero(np.r_[True, moved | (run.vehicle < 0).all(axis=1), True])).max()
    closest = clearance(run)
    faults = {
        "contact": closest == 0 or summary["collisions"] > 0,
        "broken limit": not summary["limits_held"],
        "notice": summary["solver"]["degraded"] > 0,
        "deadlock": stay > DEADLOCK or still * run.scenario["period"] > 10,
    }
    found = [fault for fault, happened in faults.items() if happened]
    return {**summary, "clearance": closest, "stay": stay, "faults": found}


def tick_times(place: dict[str, Any]) -> list[float]:
    """Return the CPU times of ticks in which 60 to 64 vehicles queue, ms."""
    values = {"intersection.flow": 9000, "intersection.approach": 250, "vehicles.count": 64}
    scenario = load_scenario("intersection", {**place, **values, "solver.time_limit": 0})
    world, controller, times = make_world(scenario), Controller(scenario), []
    while len(times) < 1000:
        world.advance(world.time + scenario["period"])
        samples, start = world.sense(), time.thread_time()
        result = controller.tick(world.time, samples)
        if len(samples) >= 60:
            times.append(1e3 * (time.thread_time() - start))
        world.receive(result.commands)
    return times


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("generated", "roundabouts", "maps", "tick"))
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 200), metavar=("FROM", "TO"))
    parser.add_argument("--duration", type=float, default=1800)
    parser.add_argument("--period", type=float, default=0.1)
    parser.add_argument("--outside", type=float, default=0.0, help="share of outside vehicles")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    if args.kind == "tick":
        print("| junction | median tick | 99th percentile | longest |\n|---|---|---|---|")
        for name, place in (("built-in", {}), ("roundabout", random_roundabout(30, 400))):
            times = np.percentile(tick_times(place), [50, 99, 100])
            print(f"| {name} |", *(f"{each:.1f} ms |" for each in times))
        return 0

    if args.kind == "maps":
        places = {k: v | {"map.file": str(args.folder / v["map.file"])} for k, v in MAPS.items()}
        traffic = {**mixed_fleet(), "intersection.flow": 900}
        cases = {name: v | traffic for name, v in (places | {"on-ramp": on_ramp()}).items()}
    else:
        ring = args.kind == "roundabouts"
        cases = {f"seed {seed}": generated(seed, ring) for seed in range(*args.seeds)}
    common = {"duration": args.duration, "period": args.period}
    common["intersection.outside_share"] = args.outside
    print("| junction | crossed | mean wait | longest stay | closest footprints | faults |")
    print("|---|---|---|---|---|---|")
    failed = 0
    with ProcessPoolExecutor(args.jobs) as pool:
        verdicts = pool.map(judge, [values | common for values in cases.values()])
        for name, found in zip(cases, verdicts, strict=True):
            failed += bool(found["faults"])
            print(
                f"| {name} | {found['crossed']} | {found.get('mean_wait', np.nan):.1f} s "
                f"| {found['stay']:.0f} s | {found['clearance']:.2f} m "
                f"| {', '.join(found['faults']) or 'none'} |",
                flush=True,
            )
    print(f"\n{len(cases)} junctions, {failed} with a fault")
    return int(failed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
