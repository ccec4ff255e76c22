"""Why a plan is not solved, in words that name the user's own function, row or agent."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ..avi.solution import INFEASIBLE, TIME_LIMIT
from .kkt.workspace import Workspace
from .solver.checks import input_that_gains
from .solver.statuses import NOT_FINITE, SADDLE
from .solver.units import Units


@np.errstate(all="ignore")
def explain(work: Workspace, units: Units | None, status: str) -> str:
    """The sentence for a failed attempt that ended at the evaluated point in ``work``."""
    if status == NOT_FINITE or units is None:
        return _undefined_function(work)
    if status == INFEASIBLE:
        return f"No plan was found that keeps the constraints: {_worst_row(work, units)}."
    if status == SADDLE:
        failed = input_that_gains(work, units, units.at(work))
        who = "an agent" if failed is None else f"agent {work.avi.owners[failed]}"
        return f"The KKT conditions hold, but {who} is not at a local minimum of its own cost."
    if status == TIME_LIMIT:
        return "The time ran out."
    return (
        "The iterations did not settle. Unless max_iterations cut them short, the game may have no "
        "equilibrium here, as when a function has a jump or a kink where the plan would lie."
    )


def _worst_row(work: Workspace, units: Units) -> str:
    worst = int((work.rows / units.rows).argmax())
    time, row = divmod(worst, work.avi.rows)
    names = [
        f"{group.name}[{group.entries[k]}]" if group.entries else f"row {k} of {group.name}"
        for group in work.game.row_groups
        for k in range(group.size)
    ]
    return f"{names[row]} is broken by {work.rows[worst]:.3g} at t = {time}"


def _undefined_function(work: Workspace) -> str:
    game, last = work.game, work.avi.stages
    before, after = range(last), range(1, last + 1)
    functions = [
        ("dynamics", game.dynamics, before),
        *((f"stage_costs[{i}]", cost, before) for i, cost in enumerate(game.stage_costs)),
        *((f"terminal_costs[{i}]", cost, [last]) for i, cost in enumerate(game.terminal_costs)),
        *(
            (each.name, each.function, after if each.on_states else before)
            for each in game.row_groups
        ),
    ]
    x, u, p = game.dynamics.sx_in()
    for order, what in enumerate(("", "The derivative of ", "The second derivative of ")):
        for name, function, times in functions:
            # The first state is given, so nothing is differentiated by it.
            at_first, later = function(x, u, p), function(x, u, p)
            for _ in range(order):
                at_first, later = ca.jacobian(at_first, u), ca.jacobian(later, ca.vertcat(u, x))
            values = ca.Function("values", [x, u, p], [at_first, later])
            for t in times:
                state, inputs = work.states[t], work.z[t, : game.inputs]
                if not values(state, inputs, work.parameters[t])[t > 0].is_regular():
                    place = f"x = {np.array2string(state, precision=4, threshold=20)}"
                    if t < last:
                        place += f" and u = {np.array2string(inputs, precision=4, threshold=20)}"
                    return f"{what}{name} is NaN or infinite at t = {t}, where {place}."
    return "The values grew without bound, as when a cost has no lower bound."
