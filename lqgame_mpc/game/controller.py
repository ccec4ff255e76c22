"""Receding-horizon control of a game."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..avi.arrays import Array, as_count, as_duration
from ..avi.methods import method_class
from ..avi.parametric import ParametricSolver
from ..errors import IllPosedError, ProblemError
from .bounds import per_row
from .condensing import condense
from .game import LQGame
from .invariant_set import InvariantSet
from .plan import Plan, PlanContext
from .size import check_size

_BOUND_NAMES = (
    "state_lower",
    "state_upper",
    "input_lower",
    "input_upper",
    "first_input_lower",
    "first_input_upper",
)


class GameController:
    """Solves the game over ``horizon`` steps from each state that it is given.

    Input constraints hold at t = 0 … T-1 and state constraints at t = 1 … T.

    ``softening`` is a list of tiers, each with a weight ``w`` per state row: a violation ``s`` then
    costs every agent ``½ w s²``, and an infinite weight keeps the row hard. While the problem is
    infeasible the tiers are tried in turn, always with ``cached-newton``. ``max_iterations`` and
    ``time_limit`` (seconds) cover a whole step, tiers included.
    """

    def __init__(
        self,
        game: LQGame,
        horizon: int,
        method: str = "cached-newton",
        max_iterations: int | None = None,
        time_limit: float | None = None,
        softening: Sequence[ArrayLike] = (),
    ) -> None:
        if not isinstance(game, LQGame):
            raise ProblemError(f"game must be an LQGame, got {type(game).__name__}")
        self.game, self.horizon, self.method = game, as_count("horizon", horizon, 1), method
        method_class(method)
        on_states, on_inputs = game.state_constraints, game.input_constraints
        split = len(on_states.matrix)
        channels = split + len(on_inputs.matrix)
        check_size(game.inputs, game.states, channels, self.horizon)
        #: The tiers, with a weight per state row.
        self.softening = [_tier(index, tier, split) for index, tier in enumerate(softening)]

        limits = np.repeat([[-np.inf], [np.inf], [-np.inf], [np.inf]], channels, axis=1)
        self._bounds = (*limits[:2, :split], *limits[:, split:])
        initial = (on_states.lower, on_states.upper, on_inputs.lower, on_inputs.upper)
        for target, values in zip(self._bounds, initial, strict=False):
            target[:] = values
        avi, terminal_map = condense(game, self.horizon)
        hard_inputs = np.full(channels - split, np.inf)
        tiers = [np.concatenate([tier, hard_inputs]) for tier in self.softening]
        try:
            self.solver = ParametricSolver(avi, limits, method, max_iterations, tiers)
        except IllPosedError as error:
            raise IllPosedError(
                f"at horizon {horizon} the game's {error}. A shorter horizon, a stronger "
                "prestabilizer, larger R or more similar Q can help"
            ) from None
        self.time_limit = time_limit
        self._set_quickly = self.solver.limit_setter(split)
        self._context = PlanContext(game, self.solver, terminal_map, InvariantSet(game))

    @property
    def time_limit(self) -> float | None:
        """Seconds that a step may take, or None."""
        return None if self.solver.seconds == np.inf else self.solver.seconds

    @time_limit.setter
    def time_limit(self, seconds: float | None) -> None:
        self.solver.seconds = as_duration("time_limit", seconds)

    def set_bounds(
        self,
        state_lower: ArrayLike | None = None,
        state_upper: ArrayLike | None = None,
        input_lower: ArrayLike | None = None,
        input_upper: ArrayLike | None = None,
        first_input_lower: ArrayLike | None = None,
        first_input_upper: ArrayLike | None = None,
    ) -> None:
        """Replace bounds, one value per row, without rebuilding anything. None keeps a bound.

        The ``first_input`` bounds hold at t = 0 only, on top of the input bounds, and play no part
        in ``Plan.certified``. Bounds that leave no room make the next step infeasible.
        """
        given = (
            state_lower,
            state_upper,
            input_lower,
            input_upper,
            first_input_lower,
            first_input_upper,
        )
        if self._set_quickly(*given):
            return
        checked = [
            (target, per_row(name, values, len(target)))
            for name, target, values in zip(_BOUND_NAMES, self._bounds, given, strict=True)
            if values is not None
        ]
        for target, vector in checked:
            target[:] = vector

    def step(self, x: ArrayLike) -> Plan:
        """The plan from state ``x``, warm-started from the previous plan shifted by one step."""
        solver = self.solver
        record, status, tier = solver.step(x)
        return Plan(self._context, record, record[solver.output], status, tier)

    def reset(self) -> None:
        """Forget the warm start."""
        self.solver.reset()


def _tier(index: int, weights: ArrayLike, rows: int) -> Array:
    vector = per_row(f"softening[{index}]", weights, rows)
    if not (vector > 0).all():
        raise ProblemError(f"softening[{index}] must be positive, got {vector.min()}")
    return vector
