"""The largest games that are accepted. A controller of any of them takes up to about 2 GB."""

from __future__ import annotations

from ..avi.problem import MAX_ROWS, MAX_VARIABLES
from ..avi.structured.problem import MAX_BYTES
from ..errors import ProblemError

#: With the limits of an AVI, these admit every platoon of up to 250 road vehicles and 2,000 inputs.
MAX_STATES, MAX_RICCATI_STATES = 1004, 500
MAX_PREDICTED_STATES = 10_000
MAX_SPARSE_INPUTS, MAX_SPARSE_HORIZON, MAX_SPARSE_VALUES = 5000, 2000, 1_000_000


class SizeError(ProblemError):
    """A game is too large."""


def check_size(inputs: int, states: int, rows: int, horizon: int) -> None:
    """Raise ``ProblemError`` if a game is too large for dense matrices.

    ``rows`` counts the constraint rows of a stage.
    """
    _check(
        (f"{inputs} inputs × horizon {horizon}", inputs * horizon, MAX_VARIABLES),
        (f"{rows} constraint rows × horizon {horizon}", rows * horizon, MAX_ROWS),
        (f"{states} states × horizon {horizon}", states * horizon, MAX_PREDICTED_STATES),
        ("the number of states", states, MAX_STATES),
    )


def fits_densely(inputs: int, states: int, rows: int, horizon: int) -> bool:
    """Whether ``check_size`` passes."""
    try:
        check_size(inputs, states, rows, horizon)
    except SizeError:
        return False
    return True


def check_riccati_size(inputs: int, states: int) -> None:
    """Raise ``ProblemError`` if a game is too large for the coupled Riccati equations."""
    _check(
        ("the number of inputs", inputs, MAX_VARIABLES),
        ("the number of states", states, MAX_RICCATI_STATES),
    )


def check_sparse_size(inputs: int, states: int, rows: int, horizon: int) -> None:
    """Raise ``ProblemError`` if a game is too large whatever its structure."""
    values = inputs + states + rows
    _check(
        ("the number of inputs", inputs, MAX_SPARSE_INPUTS),
        ("the horizon", horizon, MAX_SPARSE_HORIZON),
        (
            f"{values} inputs, states and rows × horizon {horizon}",
            values * horizon,
            MAX_SPARSE_VALUES,
        ),
    )


def check_memory(estimate: float) -> None:
    """Raise ``ProblemError`` if a game's structure leaves it needing too many bytes."""
    _check(("its memory in MB", round(estimate / 1e6), round(MAX_BYTES / 1e6)))


def _check(*sizes: tuple[str, int, int]) -> None:
    for what, size, limit in sizes:
        if size > limit:
            raise SizeError(f"the game is too large: {what} is {size}, and the limit is {limit}")
