"""The solvers under comparison, behind one interface: ``reset()``, and ``step(x)``.

A step returns the inputs, or None if the solver reports a failure, and the CPU seconds it took.
"""

from __future__ import annotations

import contextlib
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from lqgame_mpc import NonlinearController, NonlinearGame

from .scenarios import HORIZON, Scenario

Result = tuple[np.ndarray | None, float]


class Ours:
    """``NonlinearController`` with its default settings."""

    def __init__(self, scenario: Scenario, compile: bool = False) -> None:
        game = NonlinearGame(**scenario.arguments())
        self.controller = NonlinearController(game, HORIZON, compile=compile)
        self.reset = self.controller.reset

    def step(self, x: np.ndarray) -> Result:
        began = process_time()
        self.plan = self.controller.step(x)
        return self.plan.inputs if self.plan.status == "solved" else None, process_time() - began


class Optimiser:
    """IPOPT or Fatrop on the sum of the costs, with the states as variables.

    A cold start is the plant's run without inputs. A warm start is the shifted solution, with
    multipliers that only IPOPT reads. Only the solver's call is timed, which converts no arrays.
    """

    def __init__(self, scenario: Scenario, name: str, options: dict, compile: bool = False) -> None:
        game, n, m = scenario.arguments(), scenario.states, 2 * scenario.count
        xs = [ca.SX.sym("x", n) for _ in range(HORIZON + 1)]
        us = [ca.SX.sym("u", m) for _ in range(HORIZON)]
        start = ca.SX.sym("start", n)
        cost, rows, equal = sum(terminal(xs[-1]) for terminal in game["terminal_costs"]), [], []
        for t, x in enumerate(xs):
            parts = []
            if t < HORIZON:
                cost += sum(stage(x, us[t]) for stage in game["stage_costs"])
                parts.append((xs[t + 1] - scenario.dynamics(x, us[t]), True))
            parts.append((scenario.state_rows(x), False) if t else (x - start, True))
            rows += [part for part, _ in parts]
            equal += [flag for part, flag in parts for _ in range(part.numel())]
        variables = ca.vertcat(
            *(each for pair in zip(xs, us, strict=False) for each in pair), xs[-1]
        )
        problem = {"x": variables, "p": start, "f": cost, "g": ca.vertcat(*rows)}
        settings: dict[str, Any] = {name: {"print_level": 0, "tol": 1e-6, **options}}
        settings |= {"print_time": False, "calc_lam_p": False, "oracle_options": {"cse": True}}
        if name == "fatrop":
            settings |= {"structure_detection": "auto", "equality": equal}
        else:
            settings[name]["sb"] = "yes"
        if compile:
            settings |= {
                "jit": True,
                "compiler": "shell",
                "jit_options": {"flags": ["-O2"], "cleanup": False},
            }
            settings["jit_cleanup"] = False
        with TemporaryDirectory() as folder, _working_in(folder):
            self._solver = ca.nlpsol("peer", name, problem, settings)

        size, self._n, self._m = variables.numel(), n, m
        lower, upper = (
            np.resize(np.append(game[f"state_{side}"], game[f"input_{side}"]), size)
            for side in ("lower", "upper")
        )
        lower[:n], upper[:n] = -np.inf, np.inf
        self._given = {
            **{"x0": np.zeros(size), "p": np.zeros(n), "lbx": lower, "ubx": upper},
            **{"lbg": np.where(equal, 0, -np.inf), "ubg": np.zeros(len(equal))},
            **{"lam_x0": np.zeros(size), "lam_g0": np.zeros(len(equal))},
        }
        self._found = {key: self._given[f"{key}0"].copy() for key in ("x", "lam_x", "lam_g")}
        self._buffer, self._call = self._solver.buffer()
        for key, array in self._given.items():
            self._buffer.set_arg(self._solver.index_in(key), array.data)
        for key, array in self._found.items():
            self._buffer.set_res(self._solver.index_out(key), array.data)
        self._advance = ca.Function("advance", [xs[0], us[0]], [scenario.dynamics(xs[0], us[0])])
        self._stage_rows = n + scenario.state_rows(start).numel()
        self.reset()

    def reset(self) -> None:
        self._warm = False

    def start_like(self, other: Optimiser) -> None:
        """Take over the last solution of the same solver with other settings."""
        for key, array in self._found.items():
            array[:] = other._found[key]
        self._warm = other._warm

    def step(self, x: np.ndarray) -> Result:
        n, width, given = self._n, self._n + self._m, self._given
        guess = given["x0"]
        for key, array in self._found.items():
            given[f"{key}0"][:] = array if self._warm else 0.0
        if self._warm:
            for array in (guess, given["lam_x0"]):
                array[:-width] = array[width:]
            multipliers, count = given["lam_g0"], self._stage_rows
            multipliers[:n] = multipliers[2 * n : 3 * n]
            middle = multipliers[2 * n : 2 * n + (HORIZON - 1) * count]
            middle[:-count] = middle[count:]
        guess[:n] = given["p"][:] = x
        for at in range((HORIZON - 1) * width if self._warm else 0, HORIZON * width, width):
            reached = self._advance(guess[at : at + n], guess[at + n : at + width])
            guess[at + width : at + width + n] = reached.full().ravel()
        began = process_time()
        self._call()
        seconds = process_time() - began
        self._warm = bool(self._buffer.stats()["success"])
        inputs = self._found["x"][:-n].reshape(HORIZON, -1)[:, n:].copy()
        return inputs if self._warm else None, seconds


class DGSQP:
    """DG-SQP from a checkout, with the settings of its own studies and their tolerance of 1e-3.

    A step that has taken 3 s is stopped, and counts as a failure.
    """

    def __init__(self, scenario: Scenario, checkout: Path) -> None:
        sys.path.insert(0, str(checkout))
        # DG-SQP calls NumPy on CasADi values, of which CasADi 3.8 warns every time.
        with contextlib.suppress(AttributeError):
            ca.GlobalOptions.setNumpyMode(-1)
        from DGSQP.solvers.DGSQP import DGSQP as Solver
        from DGSQP.solvers.solver_types import DGSQPParams

        x, u = ca.SX.sym("x", scenario.states), ca.SX.sym("u", 2 * scenario.count)
        cars, own, last = scenario.cars(x), ca.SX.sym("own", 2), ca.SX.sym("last", 2)
        costs, private = [], []
        for i, car in enumerate(cars):
            stage = ca.Function("stage", [x, own, last], [scenario.stage_cost(i, cars, own)])
            costs.append([stage] * HORIZON)
            costs[i].append(ca.Function("terminal", [x], [scenario.terminal_cost(i, cars)]))
            rates = scenario.rates and ca.vertcat(*scenario.rates(car, own))
            private.append(
                [scenario.rates and ca.Function("own", [x, own, last], [rates])] * HORIZON
            )
            private[i].append(None)
        rows = [scenario.state_rows(x)]
        shared = [ca.Function("shared", [x, u, ca.SX.sym("last", u.numel())], rows)] * (HORIZON - 1)
        bounds = {
            "lb": [(np.array(scenario.state_lower), np.array(scenario.input_lower))] * len(cars),
            "ub": [(np.array(scenario.state_upper), np.array(scenario.input_upper))] * len(cars),
        }
        settings = DGSQPParams(
            N=HORIZON, reg=0, nonmono_ls=True, beta=0.01, save_iter_data=False, time_limit=3.0
        )
        self._solver = Solver(
            _plant(scenario, x, u),
            costs,
            private,
            [None, *shared, ca.Function("shared", [x], rows)],
            bounds,
            settings,
            print_method=None,
        )
        self.reset()

    def using(self, qp_solver: str) -> DGSQP:
        """Change to "osqp" or "qpoases", set up as DG-SQP would, without building the game anew."""
        own = {"osqp": {"osqp": {"polish": True, "verbose": False}}}
        options = own.get(qp_solver, {"sparse": False, "printLevel": "none"})
        shapes = {"h": self._solver.f_Q.sparsity_out(0), "a": self._solver.f_Du_C.sparsity_out(0)}
        self._solver.solver = ca.conic("qp", qp_solver, shapes, {"error_on_fail": False, **options})
        return self

    def reset(self) -> None:
        self._solver.set_warm_start(np.zeros((HORIZON, self._solver.n_u)))

    def step(self, x: np.ndarray) -> Result:
        began = process_time()
        try:
            solved = self._solver.solve(x)["status"]
        except (np.linalg.LinAlgError, ValueError):
            solved = False
        seconds, inputs = process_time() - began, self._solver.u_pred
        self._solver.set_warm_start(np.vstack([inputs[1:], inputs[-1]]))
        return inputs if solved else None, seconds


def _plant(scenario: Scenario, x: ca.SX, u: ca.SX) -> SimpleNamespace:
    """What DG-SQP reads of a joint model: the step, with its first and second derivatives."""
    after = scenario.dynamics(x, u)
    car = SimpleNamespace(n_q=x.numel() // scenario.count, n_u=2, state2qu=lambda pair: pair)
    plant = SimpleNamespace(n_a=scenario.count, n_q=x.numel(), n_u=u.numel(), state2q=lambda x: x)
    plant.dynamics_models, plant.fd = [car] * scenario.count, ca.Function("fd", [x, u], [after])
    derivatives = {"A": ca.jacobian(after, x), "B": ca.jacobian(after, u)}
    for letter, first, second in (("E", x, x), ("F", u, u), ("G", u, x)):
        derivatives[letter] = [
            ca.jacobian(ca.jacobian(entry, first), second) for entry in ca.vertsplit(after)
        ]
    for letter, value in derivatives.items():
        outputs = value if isinstance(value, list) else [value]
        setattr(plant, f"sym_{letter}d", value)
        setattr(plant, f"f{letter}d", ca.Function(letter, [x, u], outputs, {"cse": True}))
    return plant


@contextlib.contextmanager
def _working_in(folder: str) -> Any:
    """CasADi's just-in-time compiler writes into the working folder."""
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)
