"""Constrained linear-quadratic games and their receding-horizon controller."""

from .best_response import EquilibriumCheck
from .bounds import Bounds
from .controller import GameController
from .game import LQGame
from .plan import Plan
from .size import SizeError, check_size, check_sparse_size

__all__ = [
    "Bounds",
    "EquilibriumCheck",
    "GameController",
    "LQGame",
    "Plan",
    "SizeError",
    "check_size",
    "check_sparse_size",
]
