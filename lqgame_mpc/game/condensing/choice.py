"""The choice among forms of one game that have the same equilibrium."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from ...avi.arrays import Array
from ...errors import IllPosedError
from ..matrices import stacked
from .closed_loop import ClosedLoopForm
from .open_loop import OpenLoopForm

#: A condition number that needs no improving, and the largest that a form is chosen with.
GOOD, USABLE = 1e8, 1e15
#: The solver audits its answers against M, so it cannot see what was lost in forming M.
_MOST_CANCELLATION = 1e11
#: An input whose effect on the states outweighs its own cost by more may need other variables.
STIFF_RESPONSE = 1e5
#: Why no variables serve.
CAUSE = "the plant's response grows too far in states that the agents weigh differently"


def unusable() -> IllPosedError:
    """The refusal of a stiff game that has no usable form."""
    return IllPosedError(f"M is not strongly monotone, or too ill conditioned to tell: {CAUSE}")


def is_stiff(form: OpenLoopForm) -> bool:
    """Whether some input's effect on the states outweighs its own cost by far. This is cheap."""
    own = np.diagonal(stacked(form.stages.R), axis1=1, axis2=2).T
    return not (np.diag(form.avi.M).reshape(len(own), -1) <= STIFF_RESPONSE * own).all()


def best_form(
    plain: OpenLoopForm, gain: Array | None, monotone: bool = True
) -> OpenLoopForm | None:
    """The first well-conditioned form, or else the best. It has to be ``monotone`` if asked."""
    best, least = None, USABLE
    for form in _candidates(plain, gain, monotone):
        condition = _condition(form.avi.M, monotone) * form.cancellation
        if form.cancellation > 10 and condition > _MOST_CANCELLATION:
            continue
        if condition <= GOOD:
            return form
        if condition < 0.1 * least or (best is None and condition < least):
            best, least = form, condition
    return best


def _candidates(plain: OpenLoopForm, gain: Array | None, rescale: bool) -> Iterator[OpenLoopForm]:
    stages, horizon, stiff = plain.stages, plain.horizon, is_stiff(plain)
    yield plain
    if stiff:
        yield ClosedLoopForm(stages, horizon, plain.scales, gain)
    if not rescale or len(stages.costs) == 1:
        return
    # SciPy's optimisers take long to import, and few games get here.
    from .scaling import coalitions, like_weights, monotone_scales

    labels = coalitions(plain)
    for find in (like_weights, monotone_scales) if labels.any() else ():
        if (scales := find(plain, labels)) is not None:
            yield OpenLoopForm(stages, horizon, scales)
            if stiff:
                yield ClosedLoopForm(stages, horizon, scales, gain)


@np.errstate(all="ignore")
def _condition(M: Array, monotone: bool) -> float:
    """The equilibrated M's norm over its monotonicity modulus, or else over its least gain."""
    scale = np.abs(np.diag(M)) ** -0.5
    M = scale[:, None] * M * scale
    if not np.isfinite(M).all():
        return np.inf
    norm = np.abs(M).sum(axis=0).max()
    if monotone:
        factor, failed = lapack.dpotrf(0.5 * (M + M.T))
        reciprocal = 0.0 if failed else lapack.dpocon(factor, norm)[0]
    else:
        factor, _, failed = lapack.dgetrf(M)
        reciprocal = 0.0 if failed else lapack.dgecon(factor, norm)[0]
    return 1 / reciprocal if reciprocal > 0 else np.inf
