"""A user's Python functions turned into CasADi functions, with errors that name the function."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..avi.arrays import Array
from ..errors import ProblemError

_COMPARISONS = (ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR)


class Symbols:
    """The state, the inputs and the parameters. Every traced function takes all three."""

    def __init__(
        self, states: int, inputs: int, parameters: Mapping[str, Array], passes_parameters: bool
    ) -> None:
        self.x, self.u = ca.SX.sym("x", states), ca.SX.sym("u", inputs)
        self._named = {name: ca.SX.sym(name, len(value)) for name, value in parameters.items()}
        self._p = ca.vertcat(ca.SX(0, 1), *self._named.values())
        self._passes_parameters = passes_parameters

    def function(self, value: Any) -> ca.Function:
        """The function of ``(x, u, p)`` that gives this expression or list, as one dense column."""
        return ca.Function("traced", [self.x, self.u, self._p], [_column(value)])

    def trace(self, name: str, function: Any, takes: str, length: int | None = None) -> ca.Function:
        """Call ``function`` on the symbols that ``takes`` names. None stands for a cost of zero."""
        if function is None and name != "dynamics":
            return self.function(0.0)
        letters = takes + "p" * self._passes_parameters
        call = f"{name}({', '.join(letters)})"
        if not callable(function):
            raise ProblemError(f"{call} must be a function, got {type(function).__name__}")
        # Copies, because a function may assign to its arguments.
        arguments = {"x": ca.SX(self.x), "u": ca.SX(self.u)}
        arguments["p"] = {key: ca.SX(symbol) for key, symbol in self._named.items()}
        try:
            value = function(*(arguments[letter] for letter in letters))
        except Exception as error:
            said = " ".join(str(error).split())
            raise ProblemError(
                f"{call} failed on CasADi symbols with {type(error).__name__}: {said:.300}. "
                "To unpack a symbol use casadi.vertsplit, and in place of `if` use casadi.if_else"
            ) from error
        try:
            traced = self.function(value)
        except (RuntimeError, TypeError, ValueError):
            raise ProblemError(
                f"{call} must return numbers or CasADi expressions of its own arguments, "
                f"got {value!r:.80}"
            ) from None
        if length not in (None, traced.numel_out(0)):
            raise ProblemError(f"{call} must return {length} values, got {traced.numel_out(0)}")
        if length is None and any(row.op() in _COMPARISONS for row in ca.vertsplit(_column(value))):
            raise ProblemError(
                f"{call} returns a comparison, which is 0 or 1. Return rows that must be at most "
                "zero instead: for a >= b, return b - a"
            )
        if _holds_nan(traced):
            raise ProblemError(
                f"{call} holds a NaN. Python's float() and math module turn a symbol into NaN, "
                "so use CasADi's functions, such as casadi.sin"
            )
        return traced


def by_agent(name: str, functions: Any, agents: int) -> list[tuple[str, Any]]:
    """Each agent's function, with the name that an error gives it."""
    functions = [None] * agents if functions is None else functions
    if not isinstance(functions, list | tuple) or len(functions) != agents:
        got = len(functions) if isinstance(functions, list | tuple) else type(functions).__name__
        raise ProblemError(
            f"{name} must list a function or None for each of the {agents} agents, got {got}"
        )
    return [(f"{name}[{agent}]", function) for agent, function in enumerate(functions)]


def _column(value: Any) -> ca.SX:
    if isinstance(value, list | tuple | np.ndarray):
        items = value.ravel().tolist() if isinstance(value, np.ndarray) else value
        return ca.vertcat(ca.SX(0, 1), *map(_column, items))
    if value is None:
        raise TypeError("no value")
    return ca.densify(ca.vec(ca.SX(value)))


def _holds_nan(function: ca.Function) -> bool:
    return any(
        function.instruction_id(k) == ca.OP_CONST and np.isnan(function.instruction_constant(k))
        for k in range(function.n_instructions())
    )
