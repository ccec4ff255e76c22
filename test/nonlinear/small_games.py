"""Small games, and each agent's best response by plain simulation and SciPy's SLSQP."""

import casadi as ca
import numpy as np
from scipy.optimize import minimize

from lqgame_mpc import NonlinearController, NonlinearGame


def alone(cost, **more):
    """One agent whose input is added to one state, and who pays ``cost(u)``."""
    return NonlinearGame(lambda x, u: x + u, [lambda x, u: cost(u)], states=1, inputs=[1], **more)


def pair(first, second, **more):
    """Two agents with one input each and a plant that stands still."""
    costs = [lambda x, u, cost=cost: cost(u[0], u[1]) for cost in (first, second)]
    return NonlinearGame(lambda x, u: x, costs, states=1, inputs=[1, 1], **more)


def solved(game, horizon, x, **options):
    plan = NonlinearController(game, horizon, **options).step(x)
    assert (plan.status, plan.reason) == ("solved", "")
    return plan


#: Two pumps with a tank each, which drain into a third. No input moves the last state, the rain.
TANKS = {
    "dynamics": lambda x, u, p: [
        x[0] + 0.3 * (u[0] - ca.tanh(x[0]) + x[3]),
        x[1] + 0.3 * (u[1] + 0.5 * ca.sin(u[2]) - p["leak"] * x[1] ** 3),
        x[2] + 0.3 * (ca.tanh(x[0]) + 0.5 * x[1] - 0.2 * x[2] * x[3]),
        0.8 * x[3],
    ],
    "stage_costs": [
        lambda x, u, p: (x[2] - p["levels"][0]) ** 2 + ca.cosh(u[0]) + 0.2 * u[0] * u[1],
        lambda x, u, p: (x[2] - p["levels"][1]) ** 2 + (x[1] - 2) ** 2 + ca.sumsqr(u[1:]),
    ],
    "terminal_costs": [lambda x, p: 3 * (x[0] - 2) ** 2, None],
    "states": 4,
    "inputs": [1, 2],
    "state_constraints": lambda x, p: x[0] ** 2 + x[1] ** 2 - 2.2,
    "input_constraints": lambda u, p: u[0] + u[1] - 1.5,
    "mixed_constraints": lambda x, u, p: u[2] * (1 + x[2] ** 2) - 0.1,
    "private_state_constraints": [None, lambda x, p: x[2] - 1.55],
    "private_mixed_constraints": [lambda x, u, p: u[0] + 0.3 * x[1] - 1.1, None],
    "input_lower": [-1, 0.3, -1],
    "parameters": {"leak": 0.1, "levels": [2.0, 1.5]},
}
TANKS_START = np.array([0.1, 0.2, 0.0, 0.5])


def simulate_tanks(inputs, agent, x=TANKS_START):
    """The states, the agent's cost, and the rows that bind the agent."""
    p, states, cost, rows = TANKS["parameters"], [x], 0.0, []
    for u in inputs:
        after = np.array(TANKS["dynamics"](x, u, p), dtype=float)
        cost += float(TANKS["stage_costs"][agent](x, u, p))
        rows += [TANKS["state_constraints"](after, p), TANKS["input_constraints"](u, p)]
        rows += [TANKS["mixed_constraints"](x, u, p), *(TANKS["input_lower"] - u)]
        if agent:
            rows.append(TANKS["private_state_constraints"][1](after, p))
        else:
            rows.append(TANKS["private_mixed_constraints"][0](x, u, p))
        states.append(x := after)
    cost += 0.0 if agent else TANKS["terminal_costs"][0](x, p)
    return np.array(states), cost, np.array(rows)


def best_response_to(inputs, agent):
    """The inputs with this agent's own replaced by its best response, found from a way off."""
    own = slice(1, 3) if agent else slice(0, 1)

    def played(values):
        result = inputs.copy()
        result[:, own] = values.reshape(len(inputs), -1)
        return result

    found = minimize(
        lambda values: simulate_tanks(played(values), agent)[1],
        inputs[:, own].ravel() - 0.05,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda v: 1e-9 - simulate_tanks(played(v), agent)[2]},
        options={"ftol": 1e-13},
    )
    return played(found.x)
