"""Solvers for affine variational inequalities."""

from .compiled import backend
from .methods import METHODS
from .solution import Solution
from .solver import AVISolver, solve_avi

__all__ = ["METHODS", "AVISolver", "Solution", "backend", "solve_avi"]
