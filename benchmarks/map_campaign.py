"""Traffic through every junction that `lqgame-mpc junctions` lists in some maps.

A junction is clean if its run has no contact, broken limit, lock-up, notice or Python warning, and
vehicles get through. Junctions with the same paths are run once. A map in degrees gets the origin
that `junctions` suggests. Exits with 1 if a junction that was not refused is not clean.
"""

from __future__ import annotations

import argparse
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from junction_campaign import DEADLOCK

from lqgame_mpc.cli.junctions import list_junctions
from lqgame_mpc.errors import ScenarioError
from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.scenario.parameter_file import parse_setting
from lqgame_mpc.traffic.simulation import simulate


def faults(values: dict[str, Any]) -> list[str]:
    """Simulate, and return what went wrong."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        outcome = simulate(load_scenario("intersection", values))
    summary, run = outcome.summary, outcome.run
    stay = np.bincount(run.vehicle[run.vehicle >= 0]).max(initial=0) * run.scenario["period"]
    found = [each["limit"] for each in summary["violations"]]
    found += ["lock-up"] * bool(summary["lock_up"] or stay > DEADLOCK or not summary["crossed"])
    found += [f"notice {event.kind}" for event in run.events]
    found += [f"warning: {each.message}" for each in warned]
    return list(dict.fromkeys(found))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", type=Path, nargs="+", help="counted by the folder they are in")
    parser.add_argument("--flow", type=float, default=900)
    parser.add_argument("--duration", type=float, default=300)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    traffic = {"intersection.flow": args.flow, "duration": args.duration}
    traffic |= {key: value for text in args.set for key, value in parse_setting(text).items()}

    counts: dict[str, Counter[str]] = defaultdict(Counter)
    places: dict[tuple[tuple[str, ...], float], list[tuple[Path, list[float]]]] = defaultdict(list)
    for file in args.maps:
        counts[file.parent.name]["maps"] += 1
        try:
            listing = list_junctions(file, traffic)
        except ScenarioError as error:
            counts[file.parent.name]["maps refused"] += 1
            print(error, flush=True)
            continue
        for each in listing.junctions:
            counts[file.parent.name]["junctions"] += 1
            if each.refused:
                counts[file.parent.name]["refused"] += 1
                print(f"{file.name} {each.center} is refused: {each.refused}", flush=True)
            else:
                places[each.found.paths, each.found.lane_width].append((file, each.center))

    runs = [{"map.paths": paths, "map.lane_width": width, **traffic} for paths, width in places]
    with ProcessPoolExecutor(args.jobs) as pool:
        for alike, found in zip(places.values(), pool.map(faults, runs), strict=True):
            for file, center in alike:
                counts[file.parent.name]["with a fault" if found else "clean"] += 1
                if found:
                    print(f"{file.name} {center}: {', '.join(found)}", flush=True)
    columns = ("maps", "maps refused", "junctions", "clean", "refused", "with a fault")
    print(f"\n| folder | {' | '.join(columns)} |\n" + "|---" * (len(columns) + 1) + "|")
    for folder, count in {**counts, "all": sum(counts.values(), Counter())}.items():
        print(f"| {folder} |", *(f"{count[column]} |" for column in columns))
    return int(any(count["with a fault"] for count in counts.values()))


if __name__ == "__main__":
    raise SystemExit(main())
