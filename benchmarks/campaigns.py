"""Seeded random episodes that look for contacts, broken limits and false alarms.

`platoon` draws fleets, plants, networks and leaders inside the assumptions of docs/safety.md, and
`intersection` eight vehicles, some of them side by side; both at three scales. `flow` draws short
spells of continuous traffic, up to a jam. `traffic` is an hour of arrivals.
Contacts are counted with Shapely as well as by the simulator. Exits with 1 if a protected episode
has a contact, breaks a limit, rolls back too far, raises a false alarm or leaves a vehicle behind.
"""

from __future__ import annotations

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import shapely
from episodes import flow_episode, intersection_episode, platoon_episode, traffic_episode

from lqgame_mpc.traffic.judge.run import Run
from lqgame_mpc.traffic.signals import BROKEN_ASSUMPTIONS
from lqgame_mpc.traffic.simulation import simulate


def clearance(run: Run) -> float:
    """Return the least distance between two footprints, or infinity if none come near."""
    length, width = (run.scenario.each(f"vehicles.{size}") for size in ("length", "width"))
    centres, least = run.x + 1j * run.y, np.inf
    corners = np.outer(length / 2, [1, -1, -1, 1]) + 1j * np.outer(width / 2, [1, 1, -1, -1])

    def outlines(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        turned = corners[columns] * np.exp(1j * run.yaw[rows, columns, None])
        points = centres[rows, columns, None] + turned
        return shapely.polygons(np.stack([points.real, points.imag], axis=-1))

    for i in range(len(run.names) - 1):
        rows, others = np.nonzero(abs(centres[:, i + 1 :] - centres[:, [i]]) < length.max() + 3)
        if len(rows):
            pairs = outlines(rows, np.full(len(rows), i)), outlines(rows, others + i + 1)
            least = min(least, shapely.distance(*pairs).min())
    return float(least)


EPISODES = {
    "platoon": (platoon_episode, 20_000),
    "intersection": (intersection_episode, 2000),
    "flow": (flow_episode, 300),
    "traffic": (traffic_episode, 1),
}
FAULTS = ("contact", "broken limit", "rolled back", "false alarm", "left behind", "needs reset")


def judge(kind: str, protected: bool, seed: int) -> dict[str, Any]:
    """Run one episode, and return what went wrong and how close it came."""
    scenario = EPISODES[kind][0](seed).replace({"safety.enabled": protected})
    outcome = simulate(scenario)
    summary, run = outcome.summary, outcome.run
    closest = clearance(run)
    # In continuous traffic, only those that came in the last two minutes may still be there.
    overdue = run.vehicle[-1200] if run.scenario["intersection.flow"] else run.vehicle[0]
    stayed = np.intersect1d(overdue[overdue >= 0], run.vehicle[-1])
    # A stall, or a watchdog that brakes because commands were lost, does hold a vehicle back.
    may_be_held = scenario["events.stall"] or scenario["plant.message_loss"]
    alarms = {*BROKEN_ASSUMPTIONS, "jump", "speed", "off_road", "" if may_be_held else "held_back"}
    broken = {violation["limit"] for violation in summary["violations"]}
    if "speed_min" in broken:
        alarms.remove("reversing")
    left_behind = kind != "platoon" and len(stayed) > 0 and summary["crossed"] < summary["entered"]
    # After a stall close to the junction there may be no room for an attempt to start.
    needs_reset = bool(
        left_behind and scenario["events.stall"] and "not starting" in run.reason[-1]
    )
    return {
        "false alarm": any(event.kind in alarms for event in run.events),
        "contact": closest == 0 or summary["collisions"] > 0,
        "broken limit": bool(broken - {"speed_min"}),
        "rolled back": "speed_min" in broken,
        "left behind": left_behind and not needs_reset,
        "needs reset": needs_reset,
        "clearance": closest / scenario["limits.gap_min"],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=EPISODES)
    parser.add_argument("--episodes", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--unprotected", action="store_true", help="set safety.enabled to false")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first, args.first + (args.episodes or EPISODES[args.kind][1]))
    faults, closest = Counter(dict.fromkeys(FAULTS, 0)), np.inf
    with ProcessPoolExecutor(args.jobs) as pool:
        verdicts = pool.map(partial(judge, args.kind, not args.unprotected), seeds, chunksize=10)
        for seed, verdict in zip(seeds, verdicts, strict=True):
            closest = min(closest, verdict.pop("clearance"))
            found = [fault for fault, happened in verdict.items() if happened]
            faults.update(found)
            if found and not args.unprotected:
                print(f"seed {seed}: {', '.join(found)}", flush=True)
    counts = ", ".join(f"{fault}: {count}" for fault, count in faults.items())
    print(f"{len(seeds)} episodes; {counts}; closest footprints {closest:.3f} gap_min")
    return int(faults.total() > 0 and not args.unprotected)


if __name__ == "__main__":
    raise SystemExit(main())
