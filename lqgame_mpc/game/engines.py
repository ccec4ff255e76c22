"""The choice between solving a game as a dense AVI and stage by stage."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

from ..avi.arrays import Array
from ..avi.structured.problem import StructuredProblem, estimate
from ..errors import IllPosedError, ProblemError
from .condensing import CondensedSolver
from .signals import Setting
from .size import check_memory, check_sparse_size, fits_densely
from .structured import Costates, StructuredSolver, best_problem, varies

Engine = CondensedSolver | StructuredSolver

#: Up to this many variables, even a hard step is quick on dense matrices.
SMALL = 200
#: With more rows, or with fewer over a long horizon, dense matrices cost more than they save.
LARGE_ROWS, LONG_ROWS, LONG_HORIZON = 3200, 1000, 50
#: With more rows or states, dense matrices serve only where the stage-wise form cannot.
HUGE_ROWS, HUGE_STATES = 6000, 500
#: A smaller game stays dense if its structured iteration would take longer than this,
#: or if its plant is too unstable for the inputs themselves to serve as variables.
SLOW_SECONDS, LEAST_MODULUS = 0.01, 1e-9


def new_engine(
    setting: Setting,
    limits: Array,
    method: str,
    max_iterations: int | None,
    tiers: Sequence[Array],
    allow_nonmonotone: bool,
) -> Engine:
    """The solver of a game; see ``CondensedSolver`` for the arguments."""
    stages, horizon = setting.game.stages, setting.horizon
    sizes = stages.inputs, stages.states, stages.rows, horizon
    options = setting, limits, method, max_iterations, tiers, allow_nonmonotone
    fits, rows = fits_densely(*sizes), stages.rows * horizon
    huge = not fits or rows > HUGE_ROWS or stages.states > HUGE_STATES
    large = huge or rows > (LONG_ROWS if horizon > LONG_HORIZON else LARGE_ROWS)
    asked = method == "structured-newton"
    useful = method == "cached-newton" and (large or stages.inputs * horizon > SMALL)
    if varies(stages) or not (asked or useful):
        return CondensedSolver(*options)

    check_sparse_size(*sizes)
    try:
        costates = Costates(stages, horizon)
        seconds, memory, banded = estimate(costates.avi)
        check_memory(memory)
    except ProblemError:
        if not fits:
            raise
        return CondensedSolver(*options)
    if huge:
        try:
            chosen = best_problem(setting, costates, banded, allow_nonmonotone)
        except IllPosedError as error:
            if fits:
                return CondensedSolver(*options)
            raise IllPosedError(
                f"at horizon {horizon} the game's {error}. A shorter horizon, a stronger "
                "prestabilizer, larger R or more similar Q can help"
            ) from None
        return StructuredSolver(setting, limits, max_iterations, tiers, costates, *chosen)
    if asked or (large and seconds < SLOW_SECONDS):
        with suppress(IllPosedError):
            problem = StructuredProblem(costates.avi, banded, None, allow_nonmonotone and large)
            if problem.modulus > LEAST_MODULUS:
                return StructuredSolver(setting, limits, max_iterations, tiers, costates, problem)
    return CondensedSolver(*options, costates.avi)
