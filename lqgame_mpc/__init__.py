"""Receding-horizon control of constrained linear-quadratic dynamic games."""

from .avi import AVISolver, Solution, solve_avi
from .errors import IllPosedError, LQGameError, ProblemError
from .game import Bounds, GameController, LQGame, Plan

__all__ = [
    "AVISolver",
    "Bounds",
    "GameController",
    "IllPosedError",
    "LQGame",
    "LQGameError",
    "Plan",
    "ProblemError",
    "Solution",
    "solve_avi",
]
