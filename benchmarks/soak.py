"""Run the two nodes for a long time with lost messages, and watch their memory.

    python benchmarks/soak.py [SCENARIO] [--minutes 30] [--loss 0.2] [--speedup 0] [--json]

The exit status is 1 after a contact, a broken limit, a skipped tick or growing memory.
"""

from __future__ import annotations

import argparse
import json
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from lqgame_mpc.ros.loopback import private_graph
from lqgame_mpc.ros.main import NODES
from lqgame_mpc.ros.supervision import Child
from lqgame_mpc.traffic.scenario import Scenario

#: Growth after the warm-up that still counts as flat, MB.
FLAT = 1.0
#: Share of the run in which caches may fill.
WARM_UP = 1 / 3


def resident_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1024


def soak_scenario(args: argparse.Namespace) -> Scenario:
    duration = 60 * args.minutes
    given: dict[str, Any] = {
        "scenario": args.scenario,
        "duration": duration,
        "plant.message_loss": args.loss,
        "use_sim_time": not args.wall_clock,
        "speedup": args.speedup,
    }
    if args.scenario == "intersection":
        return Scenario({**given, "intersection.flow": 1200})
    # Every two minutes the leader cruises, slows, stops hard and pulls away.
    cycle = np.array([[0, 25], [20, 25], [30, 12], [45, 30], [70, 30], [77, 0], [85, 0], [105, 25]])
    profile = [cycle + np.array([start, 0]) for start in np.arange(0, duration, 120)]
    return Scenario({**given, "leader.profile": np.ravel(profile)})


def soak(scenario: Scenario) -> dict[str, Any]:
    """Return the run's summary, with each node's memory after the warm-up and at the end."""
    memory: dict[str, list[float]] = {name: [] for name in NODES}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        environment = stack.enter_context(private_graph(folder))
        controller, simulator = (
            stack.enter_context(closing(Child(name, scenario, environment, folder)))
            for name in NODES
        )
        while "summary" not in simulator.said:
            simulator.read()
            for child in (controller, simulator):
                if "summary" not in simulator.said and child.process.poll() is not None:
                    raise SystemExit(f"{child.name} ended early: {child.said.get('error', '')}")
            share = simulator.said.get("progress", 0) / scenario["duration"]
            if share >= WARM_UP and "summary" not in simulator.said:
                for child in (controller, simulator):
                    memory[child.name].append(resident_megabytes(child.process.pid))
    ends = {name: [sizes[0], sizes[-1]] for name, sizes in memory.items()}
    return {**simulator.said["summary"], **controller.said["summary"], "memory": ends}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "scenario", nargs="?", default="platoon", choices=("platoon", "intersection")
    )
    parser.add_argument("--minutes", type=float, default=30, help="simulated minutes")
    parser.add_argument("--loss", type=float, default=0.2, help="share of messages lost, each way")
    parser.add_argument("--speedup", type=float, default=0, help="0: as fast as the nodes go")
    parser.add_argument("--wall-clock", action="store_true", help="real time, without /clock")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    result = soak(soak_scenario(args))
    if args.json:
        print(json.dumps(result))
    else:
        sizes = [f"{first:.1f} → {last:.1f}" for first, last in result["memory"].values()]
        print(
            "| scenario | minutes | loss | contacts | limits held | smallest gap, m "
            "| skipped ticks | controller, MB | simulator, MB |\n" + "|---" * 9 + "|\n"
            f"| {args.scenario} | {result['duration'] / 60:g} | {args.loss:.0%} "
            f"| {result['collisions']} | {'yes' if result['limits_held'] else 'NO'} "
            f"| {result['min_gap']:.2f} | {result['skipped_ticks']} | {' | '.join(sizes)} |"
        )
    grew = any(last - first > FLAT for first, last in result["memory"].values())
    return int(grew or result["skipped_ticks"] > 0 or not result["limits_held"])


if __name__ == "__main__":
    raise SystemExit(main())
