"""Soft rows with weights so large that their multipliers would drown M in rounding.

Rows that contradict each other push against each other with multipliers of weight × violation.
Those forces cancel, ``D'λ̄ = 0``, but at 1e12 their rounding error is 1e-4. So ``λ = λ̄ + δ`` is
found in two parts. Given λ̄, the rows in conflict are equalities at ``bound + compliance·λ̄``, and
what is left is an AVI with the same solution and multipliers δ of ordinary size.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, largest
from ..problem import ScaledProblem, Vectors
from ..solution import ILL_CONDITIONED, ITERATION_LIMIT, SOLVED, STALLED, Budget, Solution
from .method import Structure, StructuredNewton
from .newton import STIFF, StructuredLoop

#: A row is in conflict if its λ̄ is this many times the size of q, so that δ cannot turn its sign.
CONFLICT = 100
#: With more compliance than this in the eased problem, a row's λ̄ would settle too slowly.
MOST_EASED_COMPLIANCE = 1e-3
MAX_PROJECTIONS = 40
#: Where weights are decades apart, easing them can show the wrong rows, and it takes another round.
MAX_ROUNDS = 5


def is_stiff(compliance: Array) -> bool:
    """Whether some soft row calls for ``StiffNewton``."""
    return bool(((compliance > 0) & (compliance < STIFF)).any())


class StiffNewton(StructuredNewton):
    """``structured-newton`` for a ``compliance`` that ``is_stiff``.

    Its own ``loop`` solves an eased problem, with ``share`` of every weight. That shows which rows
    are in conflict, and is what the next solve starts from.
    """

    def __init__(
        self, problem: ScaledProblem, compliance: Array, structure: Structure | None = None
    ) -> None:
        self._share = compliance[compliance > 0].min() / STIFF
        super().__init__(problem, None, compliance / self._share, structure)
        self._rest = rest = StructuredNewton(problem, None, compliance, self.structure)
        rest.loop = _RestLoop(*self.structure, compliance, self.tolerance)
        self._may_conflict = (compliance < STIFF) | (self.compliance < MOST_EASED_COMPLIANCE)

    @np.errstate(all="ignore")
    def solve(self, vectors: Vectors, budget: Budget) -> Solution:
        """Solve within ``budget``, and take what was spent out of it."""
        before = budget.iterations
        solution = super().solve(vectors, budget)
        if solution.status in (SOLVED, ILL_CONDITIONED):
            solution.multipliers = solution.multipliers / self._share
            for _ in range(MAX_ROUNDS):
                solution = self._at_full_weight(vectors, solution, budget)
                if solution.status != STALLED:
                    break
            else:
                solution.status = ITERATION_LIMIT
        if solution.status in (ITERATION_LIMIT, ILL_CONDITIONED) and not budget.exhausted():
            # On an ill-conditioned M, easing can fail where a plain run at the full weights works.
            self._rest.reset()
            if (whole := self._rest.solve(vectors, budget)).status == SOLVED:
                solution = whole
        solution.iterations = before - budget.iterations
        return solution

    def _at_full_weight(self, vectors: Vectors, guess: Solution, budget: Budget) -> Solution:
        """The answer if ``guess`` has the right rows in conflict, or else a better guess."""
        sides, rest = np.sign(guess.multipliers), self._rest
        least = CONFLICT * (vectors.unit + largest(vectors.q))
        conflict = (np.abs(guess.multipliers) > least) & self._may_conflict
        bounds = np.where(sides > 0, vectors.upper, vectors.lower)
        while True:
            if stop := budget.exhausted():
                return Solution(guess.u, guess.multipliers, stop, 0, np.inf)
            budget.iterations -= 1
            if not self.structure.system.factor(self.loop.stiffness * conflict):
                return Solution(guess.u, guess.multipliers, ITERATION_LIMIT, 0, np.inf)
            opposing, places = self._opposing(guess, np.where(conflict, bounds, 0.0))
            weak = conflict & ~(sides * opposing > least)
            if not weak.any():
                break
            conflict &= ~weak
        lower, upper = (np.where(conflict, places, side) for side in (vectors.lower, vectors.upper))
        rest.loop.sides[:] = sides
        solution = rest.solve(vectors._replace(lower=lower, upper=upper), budget)
        total = opposing + solution.multipliers
        solution.residual, solution.multipliers = self.problem.residual(
            vectors, solution.u, total, rest.compliance, self.tolerance, settled=True
        )
        if solution.status == SOLVED and not solution.residual <= self.tolerance:
            solution.status = STALLED
        return solution

    def _opposing(self, guess: Solution, bounds: Array) -> tuple[Array, Array]:
        """λ̄ and the rows' values, where the factorised rows alone are violated the least."""
        D, system = self.problem.D, self.structure.system
        conflict = system.weights > 0
        values, multipliers = D @ guess.u, self._share * guess.multipliers * conflict
        for _ in range(MAX_PROJECTIONS):
            multipliers += system.weights * (values - self.compliance * multipliers - bounds)
            moves = D @ system.solve(-(multipliers @ D))
            values += moves
            multipliers += system.weights * moves
            if largest(moves * conflict) <= 1e-14 * largest(values):
                break
        return multipliers / self._share, np.where(self.compliance > 0, values, bounds)


class _RestLoop(StructuredLoop):
    """Solves for δ, which no violation makes large."""

    #: On rows that depend on each other, δ moves only if the springs are as stiff as the rows.
    least_softness = 1e-13

    def stiffest_violated(self) -> float:
        return np.inf
