"""Constrained linear-quadratic games and their receding-horizon controller."""

from .bounds import Bounds
from .controller import GameController
from .game import LQGame
from .plan import Plan
from .size import check_size

__all__ = ["Bounds", "GameController", "LQGame", "Plan", "check_size"]
