"""What the solvers ask of a method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .arrays import Array
from .problem import ScaledProblem, Vectors
from .proximal.loop import ProximalLoop
from .solution import Budget, Solution


class Method(ABC):
    """Solves a sequence of scaled problems that share M and D, each from the one before."""

    default_iterations: int
    default_tolerance: float
    #: Whether its steps rest on M's monotonicity, so that it cannot even try without.
    needs_monotone = False

    def __init__(self, problem: ScaledProblem, tolerance: float | None = None) -> None:
        self.problem = problem
        self.tolerance = self.default_tolerance if tolerance is None else tolerance

    @abstractmethod
    def solve(self, vectors: Vectors, budget: Budget) -> Solution:
        """Solve within ``budget``, and take what was spent out of it."""

    @abstractmethod
    def shift(self, stages: int) -> None:
        """Move the warm start one stage on. Variables and rows come in runs of ``stages``."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the warm start."""


class GuessingMethod(Method):
    """A method whose warm start is a guess at the active rows, held in ``loop.sides``.

    A row with a ``compliance`` is soft; see ``ScaledProblem``.
    """

    loop: Any

    def __init__(
        self, problem: ScaledProblem, tolerance: float | None, compliance: Array | None
    ) -> None:
        super().__init__(problem, tolerance)
        self.compliance = np.zeros(len(problem.D)) if compliance is None else compliance
        self._proximal = None
        if problem.semidefinite:
            self._proximal = ProximalLoop(problem, self.compliance, self.tolerance)

    def shift(self, stages: int) -> None:
        """Move the guessed active set one stage on, in the runs where that last paid.

        A limit that is about to let go moves towards the present. One that is met again and again
        at the same distance, as a bound on the first input is, stays where it was.
        """
        sides = self.loop.sides.reshape(-1, stages)
        earlier = self.loop.earlier_sides.reshape(-1, stages)
        hits = [(sides[:, :-1] == guess).sum(axis=1) for guess in (earlier[:, 1:], earlier[:, :-1])]
        moving = hits[0] >= hits[1]
        earlier[:] = sides
        sides[moving, :-1] = earlier[moving, 1:]

    def reset(self) -> None:
        """Forget the active set."""
        self.loop.sides[:] = self.loop.earlier_sides[:] = 0
        if self._proximal:
            self._proximal.previous = None
