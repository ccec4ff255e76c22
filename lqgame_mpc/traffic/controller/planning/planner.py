"""Playing the games of one tick, and going on for a moment when one has no solution."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....errors import ProblemError
from ....game import GameController, Plan
from ...scenario import Scenario
from ...signals import Array, Mask, SolverReport
from ..fleet import Fleet
from ..orders import Orders
from ..records import PlanRecord
from ..sensing.estimate import Estimate
from .games import Games, Subgame
from .paper_problems import PaperProblems
from .preview import RoadProblems
from .problem import Posed, Problems

#: Called before each solve with the game, its state and its bounds and reference.
Observer = Callable[[GameController, Array, Posed], None]


class _KeptPlan(NamedTuple):
    """A vehicle's last solved plan."""

    plan: Plan
    column: int
    problems: Problems
    #: The vehicle's index in ``problems``, from before any join or leave.
    vehicle: int
    time: float


class Planner:
    """Turns orders into accelerations."""

    def __init__(self, record: PlanRecord, scenario: Scenario, games: Games) -> None:
        self._record, self.games = record, games
        self.configure(scenario)

    def configure(self, scenario: Scenario) -> None:
        """Take over changed parameters."""
        self._pose = PaperProblems if scenario.paper else RoadProblems
        self._period: float = scenario["period"]
        self._budget: float = scenario["solver.time_limit"]
        self._fallback_time: float = scenario["safety.fallback_time"]

    @property
    def unsolved(self) -> Mask:
        """The vehicles whose games had no solution in the last tick."""
        return self._record.failing_since < np.inf

    def planned(self, vehicle: int, now: float) -> Array:
        """Return what is left at ``now`` of a vehicle's last planned accelerations."""
        kept: _KeptPlan | None = self._record.plan[vehicle]
        if kept is None:
            return np.empty(0)
        accelerations = kept.problems.accelerations(kept.vehicle, kept.plan.inputs[:, kept.column])
        return accelerations[round((now - kept.time) / self._period) :]

    def certified(self) -> bool:
        """Return whether every plan in use is an infinite-horizon equilibrium."""
        return all(kept.plan.certified for kept in self._record.plan if kept and kept.column == 0)

    def plan(
        self,
        now: float,
        fleet: Fleet,
        state: Estimate,
        orders: Orders,
        bounds: tuple[Array, Array],
        out_of_time: bool,
        observer: Observer | None,
    ) -> tuple[Array, SolverReport]:
        """Return commands, which for those who do not play are a controlled stop."""
        wanted, failed = -fleet.stop_brake, np.zeros(fleet.count, dtype=bool)
        report, record = SolverReport(), self._record
        problems: Problems = self._pose(fleet, state, orders, *bounds)
        # Whoever follows a vehicle that is not steered cannot count on that one's plan.
        parent = orders.parent
        apart = ~state.steered[parent] & (self._pose is RoadProblems)
        try:
            subgames = self.games.assign(orders.players, parent, apart)
            solved = self._solve(subgames, problems, report, out_of_time, observer)
        except ProblemError:
            # Whatever the solver refuses, the tick must end in commands.
            report.status, solved = "infeasible", []

        failed[orders.players] = True
        record.plan[~failed] = None
        for subgame, plan in solved:
            members = subgame.members
            wanted[members], failed[members] = problems.commands(members, plan.first_input), False
            for column, i in enumerate(members.tolist()):
                record.plan[i] = _KeptPlan(plan, column, problems, i, now)
        record.failing_since = np.where(failed, np.minimum(record.failing_since, now), np.inf)
        tolerated = failed & (now - record.failing_since < self._fallback_time - 1e-6)
        for i in tolerated.nonzero()[0].tolist():
            rest = self.planned(i, now)
            wanted[i] = (rest[0] if len(rest) else 0.0) - state.disturbance[i]
        return wanted, report

    def _solve(
        self,
        subgames: list[Subgame],
        problems: Problems,
        report: SolverReport,
        out_of_time: bool,
        observer: Observer | None,
    ) -> list[tuple[Subgame, Plan]]:
        solved = []
        if subgames:
            report.status = "solved"
        for subgame in subgames:
            if out_of_time or (self._budget and report.solve_time >= self._budget):
                out_of_time = True
                break
            x, posed = problems.of(subgame.members)
            game = subgame.controller
            if observer:
                observer(game, x, posed)
            posed.apply(game)
            game.time_limit = self._budget - report.solve_time if self._budget else None
            start = time.perf_counter()
            plan = game.step(x)
            report.solve_time += time.perf_counter() - start
            report.iterations += plan.iterations
            if plan.status == "solved":
                solved.append((subgame, plan))
                report.residual = max(report.residual, plan.residual)
                report.active += plan.active
                report.softened = max(report.softened, plan.softened, problems.softened)
            else:
                report.status = plan.status
                out_of_time = plan.status == "time_limit"
        if out_of_time and subgames:
            # All games fall back together, so that a replay need only know that time ran out.
            report.status = "time_limit"
            return []
        return solved
