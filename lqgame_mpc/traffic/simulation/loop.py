"""The closed loop without ROS."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ScenarioError
from ..controller import Controller
from ..controller.planning.planner import Observer
from ..controller.time_gap import time_gap
from ..judge.events import HAPPENING, EventLog
from ..judge.run import Run, RunBuilder
from ..judge.snapshot import Snapshot
from ..judge.solver_statistics import SolverStatistics
from ..judge.verdict import Judge
from ..scenario import Scenario
from ..signals import Notice
from ..trace import Trace
from .intersection_world import IntersectionWorld
from .platoon_world import PaperIntersectionWorld, PlatoonWorld
from .world import World

#: Reasons that only the simulator knows, and that take the place of the command's.
TIMED_OUT, LOST, STALLED = "command timeout", "command lost", "stalled"
#: The most ticks times names of a run that is kept. That takes about 12 GB.
_MOST_KEPT = 50_000_000


@dataclass
class Outcome:
    """The verdict, ready for JSON, and the whole run if it was kept."""

    summary: dict[str, Any]
    run: Run | None


def make_world(scenario: Scenario, trace: Trace | None = None) -> World:
    """Return the simulated world of a scenario; vehicle 0 drives ``trace``, if there is one."""
    if scenario["leader.trace"] and trace is None:
        raise ScenarioError("leader.trace is set, but that trace was not loaded")
    stall = scenario["events.stall"]
    if stall and stall[0] >= len(scenario.names) and not scenario["intersection.flow"]:
        raise ScenarioError(f"events.stall: there is no vehicle {stall[0]:g}")
    if scenario.kind == "platoon":
        return PlatoonWorld(scenario, trace)
    if not (scenario["intersection.flow"] or scenario["intersection.manoeuvres"]):
        raise ScenarioError("nothing to simulate: set intersection.flow or intersection.manoeuvres")
    return PaperIntersectionWorld(scenario) if scenario.paper else IntersectionWorld(scenario)


def last_step(scenario: Scenario) -> int:
    """Return the number of the tick at which a run ends; the first is number 0."""
    return math.floor(float(scenario["duration"] / scenario["period"] + 1e-6))


def simulate(
    scenario: Scenario,
    trace: Trace | None = None,
    keep: bool = True,
    observer: Observer | None = None,
    progress: Callable[[float], None] | None = None,
) -> Outcome:
    """Run a scenario for its duration, or until its last vehicle has left.

    With a ``trace``, that duration defaults to the trace's. Without ``keep``, memory stays flat.
    """
    # A time limit would make the result depend on what else the machine is doing.
    defaults: dict[str, Any] = {"solver.time_limit": 0.0}
    if trace is not None:
        defaults["duration"] = trace.duration
    scenario = Scenario({**defaults, **scenario.given})
    if trace is not None and scenario.commanded[0]:
        observed = (scenario.names[0], *scenario["vehicles.observed"])
        scenario = scenario.replace({"vehicles.observed": observed})

    if keep:
        _check_fits(scenario)
    world, controller = make_world(scenario, trace), Controller(scenario, observer)
    judge, statistics = Judge(scenario), SolverStatistics()
    rows, log = RunBuilder(scenario), EventLog()
    for step in range(last_step(scenario) + 1):
        world.advance(step * scenario["period"])
        if world.finished:
            break
        result = controller.tick(world.time, world.sense())
        world.receive(result.commands)
        truth = world.snapshot()
        given = {command.vehicle: command.reason for command in result.commands}
        judge.observe(truth, result.state, given)
        statistics.observe(result)
        log.add(truth.time, result.notices)
        if keep:
            reasons, happenings = _reasons(world, truth, given)
            rows.add(truth, reasons, result.solver)
            log.add(truth.time, happenings)
        if progress:
            progress(world.time)

    summary = {**judge.summary(log.events), **world.figures()}
    summary["solver"] = statistics.summary(scenario["solver.method"])
    gap = time_gap(scenario)
    summary["time_gap"] = gap and {**gap._asdict(), "as_asked": gap.as_asked, "text": str(gap)}
    if not keep:
        return Outcome(summary, None)
    run = rows.finish(log.events, summary)
    # A vehicle's timeout may brake and let go between two ticks, which no snapshot shows.
    mean = np.diff(run.speed, axis=0) / scenario["period"]
    np.fmin(run.acceleration[:-1], mean, run.acceleration[:-1], where=run.reason[:-1] == TIMED_OUT)
    return Outcome(summary, run)


def _check_fits(scenario: Scenario) -> None:
    """Refuse to keep a run that is too long. Listed vehicles end one by leaving the junction."""
    ticks, names = last_step(scenario), len(scenario.names)
    endless = scenario.kind == "platoon" or scenario["intersection.flow"]
    if endless and ticks * names > _MOST_KEPT:
        raise ScenarioError(
            f"a report, a table or a comparison holds at most {_MOST_KEPT:,} ticks times vehicle "
            f"names, and this run has {ticks:,} ticks of {names} names. Shorten duration to "
            f"{_MOST_KEPT // names * scenario['period']:,.0f} s, or ask for the summary alone"
        )


def _reasons(
    world: World, truth: Snapshot, commanded: Mapping[str, str]
) -> tuple[list[str], list[Notice]]:
    """Why each vehicle accelerates as it does, and what befalls it unknown to the controller."""
    scenario, given, happenings = world.scenario, dict(commanded), []
    # A lost command matters here where the vehicle goes on braking as the one before told it.
    unheard = world.overdue(truth.time + scenario["plant.command_timeout"] - scenario["period"] / 2)
    if unheard.any():
        slight = 0.1 * scenario.each("limits.accel_min")
        braking = truth.acceleration < np.minimum(truth.command, 0) + slight
        given |= {scenario.names[i]: LOST for i in np.flatnonzero(unheard & braking).tolist()}
    for i in np.flatnonzero(world.overdue(truth.time + scenario["period"])).tolist():
        # One that was let go beyond the junction gets no commands either, and just drives on.
        firm = scenario.each("limits.accel_min")[i] / 2
        if scenario.names[i] not in given and truth.acceleration[i] > firm:
            continue
        given[scenario.names[i]] = TIMED_OUT
        text = "no command got through for plant.command_timeout, so it brakes by itself"
        happenings.append(Notice(HAPPENING, scenario.names[i], text))
    number, start, duration = scenario["events.stall"] or (0, 0, 0)
    if start <= truth.time + 1e-9 < start + duration:
        for i in np.flatnonzero(truth.vehicle == number).tolist():
            given[scenario.names[i]] = STALLED
            happenings.append(Notice(HAPPENING, scenario.names[i], "it stalls (events.stall)"))
    cut_in = scenario["events.cut_in"]
    if cut_in and 0 <= truth.time + 1e-9 - cut_in[0] < scenario["period"]:
        text = f"another car cuts in, {cut_in[1]:g} m ahead at {cut_in[2]:g} m/s (events.cut_in)"
        happenings.append(Notice(HAPPENING, scenario.names[0], text))
    return [given.get(name, "") for name in scenario.names], happenings
