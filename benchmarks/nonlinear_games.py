"""How reliably and how fast ``NonlinearController`` solves the games of ``steering_games``.

    python benchmarks/nonlinear_games.py reliability --starts 1000
    python benchmarks/nonlinear_games.py speed --starts 30 --ticks 5 --dgsqp CHECKOUT

Each start is solved cold and then driven on the model for some warm ticks. The exit status is 1 if
the judge rejects a plan that the controller called solved.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from steering_games.judge import Judge
from steering_games.peers import DGSQP, Optimiser, Ours
from steering_games.scenarios import SCENARIOS, Scenario
from threadpoolctl import threadpool_limits

from lqgame_mpc.bench.tables import number, table

#: Settings are chosen on this many of the starts.
TRIAL_STARTS = 8
_PUSHES = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"
#: The optimisers' settings that are tried for cold and for warm starts. The quickest counts.
SETTINGS: dict[str, tuple[list[dict], list[dict]]] = {
    "ipopt": (
        [{}, {"mu_strategy": "adaptive"}],
        [
            {"warm_start_init_point": "yes", "mu_init": mu}
            | {f"warm_start_{push}": mu for push in _PUSHES}
            for mu in (1e-3, 1e-6)
        ],
    ),
    "fatrop": (
        [{}, {"mu_init": 1.0}],
        [{"mu_init": mu, "bound_push": mu, "bound_frac": mu} for mu in (1e-1, 1e-3, 1e-5)],
    ),
}


class Tick(NamedTuple):
    warm: bool
    x: np.ndarray
    inputs: np.ndarray | None
    seconds: float


def drive(scenario: Scenario, cold: Any, warm: Any, seeds: range, ticks: int) -> Iterator[Tick]:
    """After a tick that fails, the cars keep to the last plan that was solved."""
    x, u = ca.SX.sym("x", scenario.states), ca.SX.sym("u", 2 * scenario.count)
    advance = ca.Function("advance", [x, u], [scenario.dynamics(x, u)])
    for seed in seeds:
        state, planned = scenario.start(np.random.default_rng(seed)), None
        cold.reset()
        for tick in range(ticks + 1):
            if tick == 1 and warm is not cold:
                warm.start_like(cold)
            inputs, seconds = (warm if tick else cold).step(state)
            yield Tick(tick > 0, state, inputs, seconds)
            planned = planned if inputs is None else inputs
            if planned is None:
                break
            state, planned = advance(state, planned[0]).full().ravel(), planned[1:]


def reliability(scenario: Scenario, seeds: range, ticks: int) -> list[Any]:
    """A row of the table. Its last cell counts the plans that were wrongly called solved."""
    ours, judge = Ours(scenario), Judge(scenario)
    tried, solved, failures, wrong = Counter(), Counter(), Counter(), 0
    for tick in drive(scenario, ours, ours, seeds, ticks):
        tried[tick.warm] += 1
        if tick.inputs is None:
            failures[ours.plan.status] += 1
        elif objection := judge.objection(tick.x, tick.inputs):
            print(f"{scenario.name} from {tick.x.tolist()}: {objection}", file=sys.stderr)
            wrong += 1
        else:
            solved[tick.warm] += 1
    counts = [f"{solved[warm]:,} of {tried[warm]:,}" for warm in (False, True)]
    named = ", ".join(f"{count} {status}" for status, count in failures.most_common())
    return [scenario.name, *counts, named, wrong]


class Timing(NamedTuple):
    """The mean time of the solved ticks, which spares a solver the cost of its failures."""

    seconds: float
    solved: int
    tried: int

    @classmethod
    def of(cls, ticks: list[Tick], warm: bool) -> Timing:
        chosen = [tick for tick in ticks if tick.warm == warm]
        times = [tick.seconds for tick in chosen if tick.inputs is not None]
        return cls(float(np.mean(times)) if times else np.inf, len(times), len(chosen))


def timed(scenario: Scenario, cold: Any, warm: Any, seeds: range, ticks: int) -> list[Timing]:
    done = list(drive(scenario, cold, warm, seeds, ticks))
    return [Timing.of(done, False), Timing.of(done, True)]


def quickest(settings: list[Any], trial: Callable[[Any], Timing]) -> Any:
    """Settings that fail on more than one tick in ten come last."""
    ranks = [(each.solved < 0.9 * each.tried, each.seconds) for each in map(trial, settings)]
    return settings[ranks.index(min(ranks))]


def optimiser_timings(
    scenario: Scenario, name: str, seeds: range, ticks: int
) -> dict[str, list[Timing]]:
    """With the best settings, and then with those settings and compiled functions."""
    few = seeds[:TRIAL_STARTS]

    def solver(options: dict, compile: bool = False) -> Optimiser:
        return Optimiser(scenario, name, options, compile)

    for_cold, for_warm = SETTINGS[name]
    first = quickest(for_cold, lambda each: timed(scenario, solver(each), None, few, 0)[0])
    cold = solver(first)
    later = quickest(for_warm, lambda each: timed(scenario, cold, solver(each), few, ticks)[1])
    return {
        name: timed(scenario, cold, solver(later), seeds, ticks),
        f"{name}, compiled": timed(
            scenario, solver(first, True), solver(later, True), seeds, ticks
        ),
    }


def speed(scenario: Scenario, seeds: range, ticks: int, dgsqp: Path | None) -> Iterator[list[Any]]:
    """A row for each solver. A compiled peer is compared with the compiled controller."""
    timings = {}
    for name, ours in (("ours", Ours(scenario)), ("ours, compiled", Ours(scenario, True))):
        timings[name] = timed(scenario, ours, ours, seeds, ticks)
    if dgsqp:
        peer = DGSQP(scenario, dgsqp)
        qp_solver = quickest(
            ["osqp", "qpoases"],
            lambda each: timed(scenario, peer.using(each), peer, seeds[:3], 1)[0],
        )
        timings["DG-SQP"] = timed(scenario, peer.using(qp_solver), peer, seeds, ticks)
    for name in SETTINGS if scenario.has_potential else ():
        timings |= optimiser_timings(scenario, name, seeds, ticks)
    for name, pair in timings.items():
        row = [scenario.name, name]
        for mine, timing in zip(timings["ours" + ", compiled" * ("," in name)], pair, strict=True):
            lead = "" if mine is timing else f"{number(timing.seconds / mine.seconds)}×"
            row += [number(1e3 * timing.seconds), lead, f"{timing.solved} of {timing.tried}"]
        yield row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["reliability", "speed"])
    parser.add_argument("--scenario", choices=SCENARIOS, action="append", help="default: all")
    parser.add_argument("--starts", type=int, default=30, help="cold starts of each scenario")
    parser.add_argument("--ticks", type=int, default=10, help="warm ticks after each, at most 19")
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    parser.add_argument("--dgsqp", type=Path, help="a checkout of zhu-edward/DGSQP")
    given = parser.parse_args()
    scenarios = [SCENARIOS[name]() for name in given.scenario or SCENARIOS]
    run = range(given.first_seed, given.first_seed + given.starts), min(given.ticks, 19)
    with threadpool_limits(1):
        if given.part == "speed":
            header = ["game", "solver", "cold, ms", "lead", "solved", "warm, ms", "lead", "solved"]
            rows = [row for each in scenarios for row in speed(each, *run, given.dgsqp)]
            print(table("Speed", header, rows))
            return 0
        rows = [reliability(each, *run) for each in scenarios]
    header = ["game", "cold starts", "warm ticks", "failures", "wrongly solved"]
    print(table("Reliability", header, rows))
    return int(any(row[-1] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
