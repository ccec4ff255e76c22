"""Whether inputs are a local variational Nash equilibrium. Nothing of the package is imported.

The judge gets the inputs alone. It simulates the plant, eliminates the states, finds multipliers of
its own by least squares, and looks at the eigenvalues of each agent's reduced Hessian.
"""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy.linalg import null_space
from scipy.optimize import nnls

from .scenarios import HORIZON, Scenario


class Judge:
    """Stage t holds the inputs ``u[t]``, and the states before and after them."""

    def __init__(self, scenario: Scenario, horizon: int = HORIZON, tolerance: float = 1e-6) -> None:
        self.horizon, self.tolerance, self.count = horizon, tolerance, scenario.count
        game = scenario.arguments()
        x, u = ca.SX.sym("x", scenario.states), ca.SX.sym("u", 2 * scenario.count)
        z, is_last = ca.vertcat(x, u), ca.SX.sym("is_last")
        after = scenario.dynamics(x, u)
        rows = [scenario.state_rows(after), scenario.mixed_rows(x, u)]
        for kind, values in (("state", after), ("input", u)):
            for sign, bound in ((-1, game[f"{kind}_lower"]), (1, game[f"{kind}_upper"])):
                rows += [sign * (values[k] - b) for k, b in enumerate(bound) if np.isfinite(b)]
        rows = ca.vertcat(*rows)
        costs = ca.vertcat(
            *(
                stage(x, u) + is_last * terminal(after)
                for stage, terminal in zip(game["stage_costs"], game["terminal_costs"], strict=True)
            )
        )
        self._simulate = ca.Function("simulate", [x, u], [after]).mapaccum(horizon)
        slopes = [rows, *(ca.jacobian(each, z).T for each in (after, costs, rows))]
        self._slopes = ca.Function("slopes", [z, is_last], slopes).map(horizon)
        everything = ca.vertcat(after, costs, rows)
        weights = ca.SX.sym("weights", everything.numel())
        hessian = ca.hessian(ca.dot(weights, everything), z)[0]
        self._hessians = ca.Function("hessians", [z, is_last, weights], [hessian]).map(horizon)

    def objection(self, start: np.ndarray, inputs: np.ndarray) -> str | None:
        """What is wrong with these inputs, or None for an equilibrium."""
        T, (n, m) = self.horizon, (len(start), inputs.shape[1])
        states = np.vstack([start, self._simulate(start, inputs.T).full().T])
        z, is_last = np.hstack([states[:-1], inputs]).T, np.arange(T)[None] == T - 1
        rows, *slopes = (each.sparse().toarray() for each in self._slopes(z, 1.0 * is_last))
        rows = rows.T
        plant, cost_slopes, row_slopes = (each.T.reshape(T, -1, n + m) for each in slopes)
        if not rows.max() <= self.tolerance:
            return f"a constraint is broken by {rows.max():.1e}"

        # How each stage's state and inputs respond to all inputs.
        response = np.zeros((T, n + m, T * m))
        for t in range(T):
            response[t, n:, t * m : (t + 1) * m] = np.eye(m)
            if t + 1 < T:
                response[t + 1, :n] = plant[t] @ response[t]
        owners = np.tile(np.arange(m) // 2, T)
        gradient = (cost_slopes @ response).sum(axis=0)[owners, np.arange(T * m)]
        times, which = np.nonzero(rows >= -self.tolerance)
        normals = np.einsum("kz,kzu->ku", row_slopes[times, which], response[times])
        found = nnls(normals.T, -gradient, maxiter=100 * T * m)[0] if len(times) else np.zeros(0)
        error = np.abs(gradient + found @ normals).max() / max(1.0, np.abs(gradient).max())
        if not error <= self.tolerance:
            return f"no multipliers fit: the gradient is off by {error:.1e}"

        multipliers = np.zeros(rows.shape)
        multipliers[times, which] = found
        for agent, own_cost in enumerate(np.eye(self.count)):
            costates = np.zeros((T, n))
            for t in range(T - 1, 0, -1):
                slope = cost_slopes[t, agent] + multipliers[t] @ row_slopes[t]
                costates[t - 1] = (slope + costates[t] @ plant[t])[:n]
            weights = np.hstack([costates, np.tile(own_cost, (T, 1)), multipliers]).T
            hessians = self._hessians(z, 1.0 * is_last, weights).sparse().toarray()
            own = response[:, :, owners == agent]
            hessian = (own.transpose(0, 2, 1) @ hessians.T.reshape(T, n + m, -1) @ own).sum(axis=0)
            held = normals[found > self.tolerance][:, owners == agent]
            free = null_space(held, rcond=1e-10) if len(held) else np.eye(2 * T)
            if free.size and (least := np.linalg.eigvalsh(free.T @ hessian @ free)[0]) <= 0:
                return f"agent {agent} is at a saddle, with a curvature of {least:.1e}"
        return None
