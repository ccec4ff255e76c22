"""The statement of a nonlinear game."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..avi.arrays import Array, as_array, as_count
from ..errors import ProblemError
from ..game.bounds import as_rows
from .tracing import Symbols, by_agent

UserFunction = Callable[..., Any]
PerAgent = Sequence[UserFunction | None]


class RowGroup(NamedTuple):
    """The rows ``function(x, u, p) <= 0`` that one argument of the game states."""

    name: str
    function: ca.Function
    #: True for rows that hold at t = 1 … T, and false for t = 0 … T-1.
    on_states: bool
    #: The one agent that has to keep these rows, or None if all share them.
    agent: int | None = None
    #: For simple bounds, the state or input of each row.
    entries: tuple[int, ...] | None = None

    @property
    def size(self) -> int:
        """The number of rows."""
        return int(self.function.numel_out(0))


class NonlinearGame:
    """Agents share the plant ``x[t+1] = dynamics(x[t], u[t])``, and agent i minimises

        Σ stage_costs[i](x[t], u[t]) for t = 0 … T-1, plus terminal_costs[i](x[T]).

    ``u`` holds all agents' inputs in order, and ``inputs`` says how many each has. The functions
    take and return CasADi symbols, and each is called once, here. A cost may be None.

    A constraint returns rows that must be at most zero. ``state_constraints(x)`` hold at
    t = 1 … T, and ``input_constraints(u)`` and ``mixed_constraints(x, u)`` at t = 0 … T-1. All
    agents share these, with one multiplier. The ``private_`` arguments list a function or None
    for each agent, whose rows bind that agent alone.

    ``parameters`` maps names to first values, each a number or a vector. If it is given, every
    function takes a last argument ``p``, which maps the same names to symbols.
    """

    def __init__(
        self,
        dynamics: UserFunction,
        stage_costs: PerAgent,
        terminal_costs: PerAgent | None = None,
        *,
        states: int,
        inputs: Sequence[int],
        state_constraints: UserFunction | None = None,
        input_constraints: UserFunction | None = None,
        mixed_constraints: UserFunction | None = None,
        private_state_constraints: PerAgent | None = None,
        private_mixed_constraints: PerAgent | None = None,
        state_lower: ArrayLike | None = None,
        state_upper: ArrayLike | None = None,
        input_lower: ArrayLike | None = None,
        input_upper: ArrayLike | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.states = as_count("states", states, 1)
        self.input_counts = _input_counts(inputs)
        self.agents, self.inputs = len(self.input_counts), sum(self.input_counts)
        self.parameters = _first_values(parameters)
        self.state_lower, self.state_upper = _box("state", state_lower, state_upper, self.states)
        self.input_lower, self.input_upper = _box("input", input_lower, input_upper, self.inputs)

        symbols = Symbols(self.states, self.inputs, self.parameters, parameters is not None)
        self.dynamics = symbols.trace("dynamics", dynamics, "xu", self.states)
        self.stage_costs, self.terminal_costs = (
            [symbols.trace(*each, takes, 1) for each in by_agent(name, costs, self.agents)]
            for name, costs, takes in (
                ("stage_costs", stage_costs, "xu"),
                ("terminal_costs", terminal_costs, "x"),
            )
        )
        self.row_groups = [
            RowGroup(name, symbols.trace(name, function, takes), takes == "x")
            for name, function, takes in (
                ("state_constraints", state_constraints, "x"),
                ("input_constraints", input_constraints, "u"),
                ("mixed_constraints", mixed_constraints, "xu"),
            )
            if function is not None
        ]
        self.row_groups += [
            RowGroup(name, symbols.trace(name, function, takes), takes == "x", agent)
            for argument, functions, takes in (
                ("private_state_constraints", private_state_constraints, "x"),
                ("private_mixed_constraints", private_mixed_constraints, "xu"),
            )
            for agent, (name, function) in enumerate(by_agent(argument, functions, self.agents))
            if function is not None
        ]
        for name, symbol, sign in (
            ("state_lower", symbols.x, -1),
            ("state_upper", symbols.x, 1),
            ("input_lower", symbols.u, -1),
            ("input_upper", symbols.u, 1),
        ):
            bound = getattr(self, name)
            if entries := tuple(np.flatnonzero(np.isfinite(bound)).tolist()):
                rows = symbols.function([sign * (symbol[k] - bound[k]) for k in entries])
                self.row_groups.append(RowGroup(name, rows, symbol is symbols.x, None, entries))

    def __repr__(self) -> str:
        return f"NonlinearGame(states={self.states}, inputs={list(self.input_counts)})"

    def parameter_columns(self, name: str) -> slice:
        """Where a parameter stands in the vector of all parameters."""
        start = 0
        for known, value in self.parameters.items():
            if known == name:
                return slice(start, start + len(value))
            start += len(value)
        known = ", ".join(self.parameters) or "none"
        raise ProblemError(f"the game has no parameter {name!r}; it has {known}")


def _input_counts(inputs: Any) -> tuple[int, ...]:
    inputs = inputs.tolist() if isinstance(inputs, np.ndarray) else inputs
    if not isinstance(inputs, list | tuple) or not inputs:
        raise ProblemError(
            f"inputs must list each agent's number of inputs, such as [2, 2], got {inputs!r}"
        )
    return tuple(as_count(f"inputs[{i}]", n, 1) for i, n in enumerate(inputs))


def _first_values(parameters: Any) -> dict[str, Array]:
    if parameters is None:
        return {}
    if not isinstance(parameters, Mapping) or not all(isinstance(key, str) for key in parameters):
        raise ProblemError(f"parameters must map names to their first values, got {parameters!r}")
    values = {name: as_array(f"parameters[{name!r}]", each) for name, each in parameters.items()}
    for name, value in values.items():
        if not value.size or value.squeeze().ndim > 1:
            raise ProblemError(
                f"parameters[{name!r}] must be a number or a vector, got shape {value.shape}"
            )
    return {name: value.ravel() for name, value in values.items()}


def _box(kind: str, lower: Any, upper: Any, width: int) -> tuple[Array, Array]:
    lower = as_rows(f"{kind}_lower", -np.inf if lower is None else lower, width, 1, True)
    upper = as_rows(f"{kind}_upper", np.inf if upper is None else upper, width, 1, True)
    for k in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ProblemError(
            f"{kind}_lower and {kind}_upper leave no room at index {k}: {lower[k]} to {upper[k]}"
        )
    lower.flags.writeable = upper.flags.writeable = False
    return lower, upper
