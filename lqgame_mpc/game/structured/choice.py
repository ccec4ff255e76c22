"""The choice of variables for a game that is too large for dense matrices."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...avi.arrays import largest
from ...avi.structured.problem import MAX_BYTES, StructuredProblem, estimate
from ...errors import IllPosedError
from ..condensing.choice import unusable
from ..matrices import Matrix
from ..signals import Setting
from ..size import check_memory
from .closed_loop import ClosedLoop
from .costates import Costates
from .gains import stabilizing_gain

#: Above this the inputs stay the variables, since their bounds then prove infeasibility quickly.
_GOOD_MODULUS = 1e-6
#: The error in the variables that the rounding of M may cause. No audit of an answer can see it.
_MOST_NOISE = 1e-6


def best_problem(
    setting: Setting, costates: Costates, banded: bool, allow_nonmonotone: bool
) -> tuple[StructuredProblem, Matrix | None, StructuredProblem | None]:
    """The AVI in the inputs, or in ``u - Kx`` if that is far better conditioned.

    In the second case it also returns K, and the AVI in the inputs if that is usable at all.
    """
    plain = None
    try:
        plain = StructuredProblem(costates.avi, banded, None, allow_nonmonotone)
    except IllPosedError as error:
        refusal = error
    if plain is not None and plain.modulus > _GOOD_MODULUS:
        return plain, None, None

    if (gain := stabilizing_gain(setting.game.stages, costates)) is not None:
        avi = ClosedLoop(costates, gain, not setting.game.has_terminal).avi
        refusal = unusable()
        _, memory, banded = estimate(avi)
        if plain is None:
            check_memory(memory)
        if memory <= MAX_BYTES:
            with suppress(IllPosedError):
                closed = StructuredProblem(avi, banded, None, allow_nonmonotone)
                better = (
                    plain is None or closed.modulus / closed.norm > 10 * plain.modulus / plain.norm
                )
                if better and _noise(closed) <= _MOST_NOISE:
                    return closed, gain, plain
    if plain is None:
        raise refusal
    return plain, None, None


@np.errstate(all="ignore")
def _noise(problem: StructuredProblem) -> float:
    """By how much rounding keeps M's recursion from being linear, over its modulus."""
    avi, v = problem.avi, np.cos(1.0 + np.arange(len(problem.M)) ** 2.0) * problem.variable_scale
    once, again = (avi.gradient(avi.trajectory(factor * v)) / factor for factor in (1.0, 1.1))
    return largest(problem.q_scale * (once - again)) / problem.modulus
