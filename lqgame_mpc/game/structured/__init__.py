"""The game kept stage by stage, so that its cost grows linearly with its agents or its horizon."""

from .choice import best_problem
from .costates import Costates, varies
from .solver import StructuredSolver

__all__ = ["Costates", "StructuredSolver", "best_problem", "varies"]
