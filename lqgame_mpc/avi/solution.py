"""What a solve may spend, and what it returns."""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter

from .arrays import Array

SOLVED = "solved"
INFEASIBLE = "infeasible"
ITERATION_LIMIT = "iteration_limit"
TIME_LIMIT = "time_limit"
#: The equations hold to rounding, and yet rounding alone may have moved the answer far.
ILL_CONDITIONED = "ill_conditioned"
#: Internal: rounding stopped a loop. Another method takes over, so no caller sees it.
STALLED = "stalled"
#: Internal: the pivots have cost what the structured method would, which now takes over.
COSTLY = "costly"
#: In the order of ``enum status`` in the C kernel.
STATUSES = (SOLVED, INFEASIBLE, ITERATION_LIMIT, TIME_LIMIT, STALLED, ILL_CONDITIONED, COSTLY)
#: What the kernel leaves to ``CachedNewton.conclude``. Its "ill_conditioned" is only a suspicion.
UNSETTLED = (STALLED, ILL_CONDITIONED, COSTLY)
#: A rough cost of one multiplication in a matrix product.
SECONDS_PER_PRODUCT = 1e-10


@dataclass(slots=True, eq=False)
class Solution:
    """The answer to one AVI. Unless ``status`` is "solved", ``u`` is only the last iterate.

    ``residual`` is the relative KKT residual that was compared with the tolerance, see
    ``ScaledProblem.residual``. ``unique`` is False if M is not strongly monotone, so that there
    may be other solutions.
    """

    u: Array
    multipliers: Array
    status: str
    iterations: int
    residual: float
    unique: bool = True


@dataclass(slots=True)
class Budget:
    """The iterations left and the ``perf_counter`` time to stop at, shared by a solve's stages."""

    iterations: int
    deadline: float = float("inf")

    def seconds(self) -> float:
        """The time left."""
        return max(self.deadline - perf_counter(), 0.0)

    def has_time_for(self, multiplications: float) -> bool:
        """Whether work that cannot be interrupted is likely to end before the deadline."""
        return self.seconds() > SECONDS_PER_PRODUCT * multiplications

    def exhausted(self) -> str | None:
        """The status to stop with, or None while there is some of both left."""
        if self.iterations <= 0:
            return ITERATION_LIMIT
        return TIME_LIMIT if perf_counter() >= self.deadline else None
