"""A game's KKT conditions over a horizon, as CasADi functions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...avi.varying import Pattern, VaryingAVI
from ...errors import ProblemError
from ..game import NonlinearGame
from .compiling import compiled
from .stages import NOBODY, StageBuilder

#: The Newton system of a game may take this much.
MAX_BYTES = 1e9


class Conditions:
    """A *point* is a vector of all z, π and λ, as ``avi.varying`` lays them out.

    ``evaluate(point, parameters)`` gives the gradients, defects and rows in one vector, then the
    costs and the entries of F, H and D. ``parameters`` has a column for each t = 0 … T.
    """

    def __init__(self, game: NonlinearGame, horizon: int, compile: bool = False) -> None:
        self.game, self.horizon, self._compile = game, horizon, compile
        builder = StageBuilder(game)
        #: The state that each copy belongs to; see ``StageBuilder``.
        self.copied = builder.copied
        groups, rows = game.row_groups, len(builder.row_agents)
        counts = [group.size for group in groups]
        #: For each row of a stage, whether it holds at t = 1 … T, and whether it is a plain bound.
        self.on_states = np.repeat([group.on_states for group in groups], counts).astype(bool)
        self.is_bound = np.repeat([bool(group.entries) for group in groups], counts).astype(bool)
        _check_memory(len(builder.owners), rows, horizon)

        stages = builder.stage(first=True), builder.stage(), builder.stage(last=True)
        # The kernel reads entries row after row, which is the order of CasADi's transposes.
        transposes = [
            first.T.sparsity() + middle.T.sparsity() + last.T.sparsity()
            for first, middle, last in zip(*(stage.matrices for stage in stages), strict=True)
        ]
        F, H, D = (Pattern(*np.array(each.get_triplet(), np.intp)[::-1]) for each in transposes)
        agents = builder.row_agents[D.rows]
        pushes = (agents == NOBODY) | (agents == builder.owners[D.columns])
        sizes = game.inputs, len(self.copied), rows, horizon
        self.avi = VaryingAVI(*sizes, F, H, D, builder.owners, pushes)

        functions = []
        for stage in stages:
            entries = [
                ca.vertcat(ca.SX(0, 1), *ca.project(matrix.T, pattern).nonzeros())
                for matrix, pattern in zip(stage.matrices, transposes, strict=True)
            ]
            outputs = [stage.gradient, stage.defect, stage.rows, stage.costs, *entries]
            functions.append(ca.Function("stage", builder.symbols, outputs, {"cse": True}))
        self._symbolic = self._over_horizon(functions)
        self.evaluate = compiled(self._symbolic) if compile else self._symbolic
        self.roll_out = game.dynamics.mapaccum(horizon)

    def __reduce__(self) -> tuple[Any, ...]:
        return Conditions, (self.game, self.horizon, self._compile)

    def __deepcopy__(self, _: object) -> Conditions:
        """Nothing here changes, so copies of a controller or a plan share it."""
        return self

    @cached_property
    def derivatives(self) -> ca.Function:
        """The residual's derivatives by the first state, and by a shift of the parameters."""
        point = ca.SX.sym("point", self.avi.size)
        parameters = ca.SX.sym("parameters", *self._symbolic.size_in(1))
        shift = ca.SX.sym("shift", parameters.size1())
        shifted = parameters + ca.repmat(shift, 1, self.horizon + 1)
        residual = self._symbolic(point, shifted)[0]
        first_state = point[self.game.inputs : self.game.inputs + self.game.states]
        outputs = [ca.jacobian(residual, first_state), ca.jacobian(residual, shift)]
        return ca.Function("derivatives", [point, parameters, shift], outputs)

    def _over_horizon(self, functions: list[ca.Function]) -> ca.Function:
        """Run the functions of the first, the middle and the last stage over a point."""
        avi, T = self.avi, self.horizon
        point = ca.MX.sym("point", avi.size)
        parameters = ca.MX.sym("parameters", self.game.dynamics.numel_in(2), T + 1)
        z, costates, multipliers = ca.vertsplit(point, [0, avi.variables, avi.equations, avi.size])
        z, costates = ca.reshape(z, -1, T + 1), ca.reshape(costates, -1, T)
        nothing = ca.MX.zeros(avi.states)
        columns = [
            z,
            ca.horzcat(costates, nothing),
            ca.horzcat(nothing, costates),
            ca.horzcat(z[avi.inputs :, 1:], nothing),
            ca.reshape(multipliers, avi.rows, T + 1),
            parameters,
        ]
        results = [
            function.map(stop - start).call([each[:, start:stop] for each in columns])
            for function, start, stop in zip(functions, (0, 1, T), (1, T, T + 1), strict=True)
            if stop > start
        ]
        gradients, defects, rows, costs, F, H, D = (
            [ca.vec(part) for part in parts] for parts in zip(*results, strict=True)
        )
        # No dynamics follow the last stage.
        outputs = [*gradients, *defects[:-1], *rows], costs, F[:-1], H, D
        return ca.Function("conditions", [point, parameters], [ca.vertcat(*o) for o in outputs])


def _check_memory(width: int, rows: int, horizon: int) -> None:
    needed = 8 * (horizon + 1) * (2 * width + 40) * (width + rows)
    if needed > MAX_BYTES:
        raise ProblemError(
            f"the game is too large: at horizon {horizon} it needs {needed / 1e6:.0f} MB, "
            f"and the limit is {MAX_BYTES / 1e6:.0f} MB"
        )
