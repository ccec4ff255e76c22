"""Receding-horizon control of a nonlinear game."""

from __future__ import annotations

import copy
from threading import Lock
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..avi.arrays import as_array, as_count, as_duration, as_vector
from ..avi.methods import checked_tolerance
from ..avi.solution import Budget
from ..errors import ProblemError
from ..game.bounds import as_rows
from .game import NonlinearGame
from .kkt.conditions import Conditions
from .plan import NonlinearPlan
from .solver.attempts import Solver


class NonlinearController:
    """Finds a local open-loop Nash equilibrium over ``horizon`` steps from each state it is given.

    ``max_iterations`` and ``time_limit`` (seconds) cover a whole step, restarts included.
    ``tolerance`` bounds the errors of the KKT conditions and of the inputs. With ``compile`` the
    game's derivatives are built by a C compiler, which takes seconds once and speeds up every step.
    """

    def __init__(
        self,
        game: NonlinearGame,
        horizon: int,
        *,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        tolerance: float | None = 1e-6,
        compile: bool = False,
    ) -> None:
        if not isinstance(game, NonlinearGame):
            raise ProblemError(f"game must be a NonlinearGame, got {type(game).__name__}")
        given = 2000 if max_iterations is None else max_iterations
        self._iterations = as_count("max_iterations", given, 1)
        self.time_limit = time_limit
        tolerance = checked_tolerance(tolerance) or 1e-6
        conditions = Conditions(game, as_count("horizon", horizon, 1), bool(compile))
        self._solver, self._lock = Solver(conditions, tolerance), Lock()
        self.set_parameters(**game.parameters)

    def __repr__(self) -> str:
        return f"NonlinearController({self.game!r}, horizon={self.horizon})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=Lock())

    def __copy__(self) -> NonlinearController:
        """An independent controller with the same warm start and parameters."""
        return copy.deepcopy(self)

    @property
    def game(self) -> NonlinearGame:
        """The game."""
        return self._solver.work.game

    @property
    def horizon(self) -> int:
        """T."""
        return self._solver.work.conditions.horizon

    @property
    def time_limit(self) -> float | None:
        """Seconds that a step may take, or None."""
        return None if self._seconds == np.inf else self._seconds

    @time_limit.setter
    def time_limit(self, seconds: float | None) -> None:
        self._seconds = as_duration("time_limit", seconds)

    def step(self, x: ArrayLike) -> NonlinearPlan:
        """The plan from state ``x``, warm-started from the previous plan shifted by one step."""
        with self._lock:
            budget = Budget(self._iterations, perf_counter() + self._seconds)
            outcome = self._solver.solve(as_vector("x", x, self.game.states), budget)
            return NonlinearPlan(self._solver.work, outcome, self._iterations - budget.iterations)

    def reset(self) -> None:
        """Forget the warm start. The parameters stay."""
        with self._lock:
            self._solver.reset()

    def set_parameters(self, /, **values: ArrayLike) -> None:
        """Give parameters new values, each one value or T + 1 rows for t = 0 … T.

        Nothing is rebuilt. Rows stay until they are set again, and do not move on with the steps.
        """
        checked, times = [], self.horizon + 1
        for name, value in values.items():
            columns = self.game.parameter_columns(name)
            width = columns.stop - columns.start
            rows = as_array(name, value)
            rows = rows[:, None] if width == 1 and rows.shape == (times,) else rows
            checked.append((columns, as_rows(name, rows, width, times)))
        with self._lock:
            for columns, rows in checked:
                self._solver.work.parameters[:, columns] = rows
