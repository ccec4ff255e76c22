"""How well healthy, honestly declared vehicles drive with real sensors and a real network.

Each episode is five minutes of twelve followers with all flaws at once, behind an outside leader
that wanders gently between a crawl and top speed, and sometimes stops. Episodes take road cars,
1:10 cars and table-top robots in turn, and every second one of each has hills. Exits with 1 if a
limit is broken, or a rate is 0.1 per vehicle-hour or more.
"""

from __future__ import annotations

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from episodes import SCALES, Scale, scale_of, sensor_flaws

from lqgame_mpc.traffic.judge.run import Run
from lqgame_mpc.traffic.scenario import Scenario, load_scenario
from lqgame_mpc.traffic.simulation import simulate

FOLLOWERS, DURATION = 12, 300.0
#: For road cars, in m/s and m/s². At any scale, a crawl is at least a ninth of a length a second.
CRAWL, TOP_SPEED, LEADER_RATES = 0.5, 33.0, (0.4, 1.5)
#: Half of full braking, and twice the leader's hardest.
HARD_BRAKING = 3.0
#: A stop is unplanned if the vehicle ahead has been moving for this long, and still is, s.
MOVING_TIME = 5.0
RATES = ("false notices", "hard brakings", "unplanned stops", "abrupt commands")


class Result(NamedTuple):
    """One episode: what happened how often, and the time gaps held above half of top speed."""

    counts: Counter[str]
    time_gaps: np.ndarray
    details: list[str]


def leader_profile(random: np.random.Generator, scale: Scale) -> list[float]:
    """Draw ramps to a stop, a crawl, any speed or top speed, each followed by a steady stretch."""
    _, metre, pace, push = scale
    crawl, top = CRAWL * max(metre, pace), TOP_SPEED * pace
    profile = [0.0, random.uniform(crawl, top)]
    while profile[-2] < DURATION:
        speeds = 0.0, random.uniform(1, 3) * crawl, random.uniform(crawl, top), top
        speed = random.choice(speeds, p=(0.15, 0.2, 0.45, 0.2))
        ramp = max(abs(speed - profile[-1]) / (push * random.uniform(*LEADER_RATES)), 2.0)
        time = profile[-2] + ramp
        profile += [time, speed, time + random.uniform(15, 50), speed]
    return profile


def episode(seed: int) -> Scenario:
    """Draw a platoon whose declarations all follow from its plant."""
    random = np.random.default_rng([seed, 7])
    _, metre, pace, push = scale = scale_of(seed)
    values: dict[str, Any] = {
        "seed": seed,
        "duration": DURATION,
        "reference_speed": TOP_SPEED * pace,
        "vehicles.count": FOLLOWERS + 1,
        "vehicles.length": 4.5 * metre,
        "vehicles.width": 1.8 * metre,
        "spacing.standstill": 4 * metre,
        "limits.accel_min": -6 * push,
        "limits.accel_max": 2.5 * push,
        "limits.speed_max": 40 * pace,
        "limits.gap_min": 2 * metre,
        "comfort.hold": 0.5 * push,
        "leader.profile": leader_profile(random, scale),
        "plant.dead_time": random.uniform(0.05, 0.15),
        "plant.lag": random.uniform(0.1, 0.3),
        "plant.gain": random.uniform(0.9, 1.05),
        "plant.drag": 3e-4 * push / pace**2,
        "plant.position_noise": random.uniform(0.05, 0.2) * metre,
        "plant.speed_noise": random.uniform(0.03, 0.1) * pace,
        "plant.message_delay": random.uniform(0, 0.05),
        **sensor_flaws(random, scale),
    }
    if hilly(seed):
        values["plant.grade"] = random.uniform(0.02, 0.05) * push
    return load_scenario("platoon", values)


def hilly(seed: int) -> bool:
    return bool(seed // len(SCALES) % 2)


def onsets(happens: np.ndarray, pause: int = 20) -> np.ndarray:
    """Return the rows and columns at which something begins, after ``pause`` ticks without it."""
    sums = np.cumsum(np.pad(happens, ((pause + 1, 0), (0, 0))), axis=0)
    return np.argwhere(happens & (sums[pause:-1] == sums[: -pause - 1]))


def at_power_limit(run: Run, name: str, time: float) -> bool:
    """Whether a vehicle was lately told more than its engine gives."""
    rows, i = (run.time > time - 5) & (run.time <= time), run.names.index(name)
    return bool((run.command[rows, i] * run.speed[rows, i] > run.scenario["plant.power"]).any())


def judge(seed: int, duration: float = DURATION) -> Result:
    """Run one episode."""
    scenario, (_, _, pace, push) = episode(seed), scale_of(seed)
    outcome = simulate(scenario.replace({"duration": duration}))
    run, period = outcome.run, scenario["period"]
    speed, reason = run.speed[:, 1:], run.reason[:, 1:]
    standing = run.speed < 0.02 * pace
    ticks = round(MOVING_TIME / period)
    stood = np.cumsum(np.pad(standing[:, :-1], ((ticks, ticks), (0, 0)), "edge"), axis=0)
    ahead_moves = stood[2 * ticks :] == stood[: -2 * ticks]
    stops = standing[:, 1:] & ~np.roll(standing[:, 1:], 1, axis=0) & ahead_moves
    jerk = np.abs(np.diff(run.command[:, 1:], axis=0, prepend=np.nan)) / period
    braking = (run.command[:, 1:] < -HARD_BRAKING * push) & ~standing[:, 1:]
    found = {
        "hard brakings": onsets(braking),
        "unplanned stops": onsets(stops),
        "abrupt commands": onsets(jerk > scenario["limits.jerk"] + 1e-6),
    }
    details = [
        f"{what}: vehicle_{i + 1} at {run.time[row]:.1f} s and {speed[row, i]:.3g} m/s, "
        f"for {reason[row, i]}"
        for what, places in found.items()
        for row, i in places
    ]
    counts = Counter({what: len(places) for what, places in found.items()})
    for event in run.events:
        if event.kind == "weak_drive" and at_power_limit(run, event.name, event.start):
            counts["true notices"] += 1
        elif event.kind != "resumed":
            counts["false notices"] += 1
            details.append(f"false notices: {event.kind} for {event.name} at {event.start:.1f} s")
    for violation in outcome.summary["violations"]:
        counts["broken limits"] += 1
        details.append(f"broken limits: {violation}")
    fast = speed > TOP_SPEED * pace / 2
    beyond = run.gap[:, 1:] - scenario["spacing.standstill"]
    return Result(counts, beyond[fast] / speed[fast], details)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=102, help="each is one vehicle-hour")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.episodes)
    groups: dict[str, list[Result]] = {}
    with ProcessPoolExecutor(args.jobs) as pool:
        for seed, result in zip(seeds, pool.map(judge, seeds), strict=True):
            for line in result.details:
                print(f"seed {seed}: {line}", flush=True)
            road = f"{scale_of(seed).name}, {'hills' if hilly(seed) else 'flat'}"
            groups.setdefault(road, []).append(result)
    groups = dict(sorted(groups.items())) | {"all": list(chain(*groups.values()))}

    print("| vehicles | hours |", " | ".join(RATES), "| time gap held, s |")
    for name, results in groups.items():
        hours = len(results) * FOLLOWERS * DURATION / 3600
        counts = sum((result.counts for result in results), Counter())
        rates = [counts[what] / hours for what in RATES]
        held = np.median(np.concatenate([result.time_gaps for result in results]))
        print(f"| {name} | {hours:g} |", " | ".join(f"{r:.2f}" for r in rates), f"| {held:.2f} |")
    for what in ("true notices", "broken limits"):
        print(f"{what}: {counts[what]}")
    return int(counts["broken limits"] > 0 or max(rates[:3]) >= 0.1)


if __name__ == "__main__":
    raise SystemExit(main())
