"""The terminal condition of Lemma 1."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..avi.arrays import Array
from .game import LQGame

#: How far a bound may be passed. Without it, a bound through the origin would admit no state.
SLACK = 1e-8
#: The trajectory is followed for at most 2 to this power steps.
MAX_DOUBLINGS = 11


class InvariantSet:
    """The states from which the unconstrained equilibrium keeps every bound for ever.

    This is the largest constraint-admissible invariant set of ``A_cl``. A state is in it if its
    trajectory keeps the bounds until it enters an ellipsoid ``x'Xx <= c`` that lies within them.
    With ``X = I + A_cl' X A_cl`` every such ellipsoid is invariant, so only ``c`` depends on the
    bounds, and they can change at no cost.
    """

    def __init__(self, game: LQGame) -> None:
        total_gain = game.prestabilizer + game.gain
        self._rows = np.vstack(
            [game.state_constraints.matrix, game.input_constraints.matrix @ total_gain]
        )
        self._powers = game.riccati.powers[:MAX_DOUBLINGS]
        self._energy = np.eye(game.states)
        for power in game.riccati.powers:
            self._energy = self._energy + power.T @ self._energy @ power
        # Over x'Xx <= 1, row r reaches sqrt(r X⁻¹ r'). As X >= I that is at most ‖r‖, which
        # serves where X is too ill-conditioned to factor.
        scaled = self._rows.T
        if scaled.size and self._energy.max() < 1e11:
            scaled = lapack.dtrtrs(lapack.dpotrf(self._energy)[0], scaled, trans=1)[0]
        self._reach = 1.001 * np.linalg.norm(scaled, axis=0) + 1e-300
        self._rounding = 1e-15 * game.states * self._energy.max()

    def contains(self, x: Array, lower: Array, upper: Array) -> bool:
        """True only if ``x`` is in the set; also False if that takes too many steps to show."""
        lower, upper = lower - SLACK, upper + SLACK
        margins = np.minimum(upper, -lower)
        if not margins.min(initial=np.inf) > 0:
            return False
        doubtful = margins < self._reach * self._radius(x)
        if not doubtful.any():
            return True
        rows, reach, margins = self._rows[doubtful], self._reach[doubtful], margins[doubtful]
        lower, upper = lower[doubtful], upper[doubtful]
        trajectory = fresh = x[None]
        for level, power in enumerate(self._powers):
            # Testing costs more than stepping, so the first steps are tested together.
            if level >= 4 or level == len(self._powers) - 1:
                values = (trajectory if level <= 4 else fresh) @ rows.T
                if (values < lower).any() or (values > upper).any():
                    return False
                if (margins >= reach * self._radius(power @ x)).all():
                    return True
            fresh = trajectory @ power.T
            trajectory = np.concatenate([trajectory, fresh])
        return False

    def _radius(self, x: Array) -> float:
        return float(x @ self._energy @ x + self._rounding * (x @ x)) ** 0.5
