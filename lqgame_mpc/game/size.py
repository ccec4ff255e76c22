"""The largest game that is accepted."""

from __future__ import annotations

from ..avi.problem import MAX_ROWS, MAX_VARIABLES
from ..errors import ProblemError

MAX_STATES = 500
MAX_PREDICTED_STATES = 10_000


def check_size(inputs: int, states: int, rows: int, horizon: int) -> None:
    """Raise ``ProblemError`` if a game is too large. ``rows`` counts state and input rows."""
    for what, size, limit in (
        (f"{inputs} inputs × horizon {horizon}", inputs * horizon, MAX_VARIABLES),
        (f"{rows} constraint rows × horizon {horizon}", rows * horizon, MAX_ROWS),
        (f"{states} states × horizon {horizon}", states * horizon, MAX_PREDICTED_STATES),
        ("the number of states", states, MAX_STATES),
    ):
        if size > limit:
            raise ProblemError(f"the game is too large: {what} is {size}, and the limit is {limit}")
