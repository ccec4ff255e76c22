"""Signals turned into what they add to the AVI's vectors, by one pass forwards and one back."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ...avi.arrays import Array, largest
from ...avi.receding import Terms
from ..matrices import Matrix, apply
from ..signals import DISTURBANCE, INPUT_REFERENCE, PACKED, SHARED, Setting
from .closed_loop import ClosedLoop
from .costates import Costates


class StagewiseTerms:
    """The counterpart of ``SignalTerms``. It does its work at the first step after a change."""

    def __init__(self, costates: Costates, setting: Setting, gain: Matrix | None) -> None:
        self._costates, self._setting, self._gain = costates, setting, gain
        #: Whether rounding has spoilt ``q``.
        self.doubtful = False
        self._closed_loops: dict[bool, ClosedLoop] = {}
        self._terms: Terms | None = None
        #: No signal has a quicker way in than ``update``.
        self.shortcuts: dict[int | str, Callable[[object], bytes | None]] = {}

    def update(self, key: int | str) -> None:
        """Note that the signal under ``key`` has been set or removed."""
        self._terms = None

    @np.errstate(over="ignore", invalid="ignore")
    def finish(self) -> Terms:
        """The terms of the present signals."""
        if self._terms is None:
            self._terms = Terms(*self._affine_parts(), *map(self._bounds, ("lower", "upper")))
        return self._terms

    def _bounds(self, side: str) -> Array | None:
        game, horizon, signals = self._setting
        bounds = None
        for kind, channels in game.stages.channels.items():
            if (rows := signals.get(f"{kind}_{side}")) is not None:
                if bounds is None:
                    none = -np.inf if side == "lower" else np.inf
                    bounds = np.full((game.stages.rows, horizon), none)
                bounds[channels] = rows.T
        return None if bounds is None else bounds.ravel()

    def _affine_parts(self) -> tuple[Array | None, Array | None]:
        """``q`` and the rows' offset."""
        game, horizon, signals = setting = self._setting
        if all(str(key).endswith(("lower", "upper")) for key in signals):
            return None, None
        apart = PACKED in signals or any(isinstance(key, int) for key in signals)
        costates = self._by_agent if apart else self._costates
        avi, inputs = costates.avi, game.inputs
        linear = np.zeros((avi.weights.shape[0], horizon + 1))
        sizes = [0.0]

        def aim_at(running: Matrix, terminal: Matrix, references: Array) -> None:
            linear[inputs:, 1:-1] -= running @ references[:-1].T
            linear[inputs:, -1] -= terminal @ references[-1]
            sizes.append(largest(references))

        if apart:
            aim_at(*self._packed_weights, self._packed_references())
        if INPUT_REFERENCE in signals:
            linear[:inputs, :-1] = -apply(game.stages.R, setting.input_reference()).T
        if INPUT_REFERENCE in signals or not apart:
            shared = setting.resting_inputs()
            shared[:, : game.states] = 0.0 if apart else signals.get(SHARED, 0.0)
            aim_at(costates.running, costates.terminal, shared)
        if self._gain is not None:
            if apart not in self._closed_loops:
                riccati = not game.has_terminal
                self._closed_loops[apart] = ClosedLoop(costates, self._gain, riccati, apart)
            avi = self._closed_loops[apart].avi
            linear, self.doubtful = self._closed_loops[apart].linear_terms(linear, max(sizes))
        if DISTURBANCE not in signals:
            return avi.gradient(None, linear), None
        push = np.zeros((horizon, game.stages.states))
        push[:, : game.states] = signals[DISTURBANCE]
        z = avi.trajectory(np.zeros(inputs * horizon), None, push.T)
        states = z[inputs:]
        feedback = z[:inputs] if self._gain is None else self._gain @ states
        offset = game.stages.row_values(states.T, feedback[:, :-1].T)
        return avi.gradient(z, linear), offset.T.ravel()

    def _packed_references(self) -> Array:
        """Every agent's reference, in the columns of ``set_packed_references``."""
        game, horizon, signals = self._setting
        packed = np.zeros((horizon, game.packed_offsets[-1]))
        if PACKED in signals:
            packed[:] = signals[PACKED]
        elif SHARED in signals:
            packed[:] = signals[SHARED][..., np.concatenate(game.weighed_states)]
        for agent in (key for key in signals if isinstance(key, int)):
            first, end = game.packed_offsets[agent : agent + 2]
            packed[:, first:end] = signals[agent][..., game.weighed_states[agent]]
        return packed

    @cached_property
    def _by_agent(self) -> Costates:
        """Agents with equal weights can have different references, and then share no costate."""
        game, horizon, _ = self._setting
        if self._costates.groups == game.agents:
            return self._costates
        return Costates(game.stages, horizon, merged=False)

    @cached_property
    def _packed_weights(self) -> tuple[Matrix, Matrix]:
        """The running and the terminal weights of ``_by_agent``, on the packed references."""
        game, costates, n = self._setting.game, self._by_agent, self._setting.game.states
        keys = np.concatenate([i * n + states for i, states in enumerate(game.weighed_states)])

        def packed(weight: Matrix) -> Matrix:
            part = weight[:, :n].tocoo()
            columns = keys.searchsorted(costates.owners[part.row] * n + part.col)
            return sparse.csr_matrix((part.data, (part.row, columns)), (part.shape[0], len(keys)))

        return packed(costates.running), packed(costates.terminal)
