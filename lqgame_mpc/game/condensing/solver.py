"""One game at one horizon, solved step after step as a dense AVI."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike

from ...avi.arrays import Array
from ...avi.methods import iteration_budget
from ...avi.parametric import ParametricSolver
from ...avi.solution import SOLVED
from ...avi.structured.stages import StagewiseAVI
from ...errors import IllPosedError
from ..matrices import Series
from ..signals import Setting
from ..size import check_size
from .audit import DenseAudit
from .choice import CAUSE, best_form, is_stiff, unusable
from .open_loop import OpenLoopForm
from .terms import SignalTerms


class Layout(NamedTuple):
    """How to read the flat record of a step; see ``ParametricSolver``."""

    parameter: slice
    limits: slice
    variables: slice
    multipliers: slice
    #: The variables are ``u - gains x``, where there are gains.
    gains: Array | Series | None
    #: A channel's multipliers are this many times too large.
    channel_scales: Array
    #: Maps the state and the variables to the last predicted state, in a dense form.
    terminal_map: Array | None
    unique: bool


class CondensedSolver:
    """Picks the form of the game, and solves it under ``limits`` and the setting's signals.

    ``limits`` has the lower, upper, first lower and first upper bound of each row of a stage, and
    ``tiers`` a penalty weight for each. The caller changes both ``limits`` and the signals in
    place, and passes the key of a changed signal to ``signal_terms.update``. Hard steps use the
    game's ``stagewise`` form, if that is given.
    """

    def __init__(
        self,
        setting: Setting,
        limits: Array,
        method: str,
        max_iterations: int | None,
        tiers: Sequence[Array],
        allow_nonmonotone: bool,
        stagewise: StagewiseAVI | None = None,
    ) -> None:
        game, horizon, stages = setting.game, setting.horizon, setting.game.stages
        check_size(stages.inputs, stages.states, stages.rows, horizon)
        gain = None if game.has_terminal or game.horizon else game.gain

        def solver_of(form: OpenLoopForm, nonmonotone: bool = False) -> ParametricSolver:
            self._form, scales = form, form.channel_scales()
            weights = [tier * scales for tier in tiers]
            twin = stagewise if form is plain else None
            options = method, max_iterations, weights, nonmonotone, twin
            return ParametricSolver(form.avi, limits, *options, known_regular=stiff)

        plain = OpenLoopForm(stages, horizon)
        stiff = is_stiff(plain)
        try:
            form = best_form(plain, gain) if stiff else plain
            if form is None:
                raise unusable()
            self.parametric = solver_of(form)
        except IllPosedError as error:
            if not stiff and (form := best_form(plain, gain)):
                self.parametric = solver_of(form)
            elif not allow_nonmonotone:
                raise IllPosedError(
                    f"at horizon {horizon} the game's {error}. A shorter horizon, a stronger "
                    "prestabilizer, larger R or more similar Q can help, and "
                    "allow_nonmonotone=True looks for an equilibrium all the same"
                ) from None
            elif form := best_form(plain, gain, monotone=False) if stiff else plain:
                self.parametric = solver_of(form, nonmonotone=True)
            else:
                raise IllPosedError(
                    f"at horizon {horizon} the game is too ill conditioned to solve: {CAUSE}. "
                    "A shorter horizon or more similar Q can help"
                ) from None

        form, solver = self._form, self.parametric
        self._audit = None
        if form.gains is not None:
            weights = [tier * form.channel_scales() for tier in tiers]
            iterations = iteration_budget(method, max_iterations)
            self._audit = DenseAudit(setting, solver, form.gains, weights, iterations)
        self.signal_terms = SignalTerms(form, setting)
        # The references of all agents come before those of one, which override them.
        for key in sorted(setting.signals, key=lambda key: isinstance(key, int)):
            self.signal_terms.update(key)
        self.layout = Layout(
            solver.parameter,
            solver.limits_used,
            solver.variables,
            solver.multipliers,
            form.gains,
            form.channel_scales(),
            form.terminal_map,
            solver.problem.monotone,
        )

    def step(self, x: ArrayLike) -> tuple[Array, str, int]:
        """Return the record, the status and the number of the tier used, 0 for none."""
        source = self.signal_terms
        terms = source.finish() if source.needs_finish else source.terms
        record, status, tier = self.parametric.step(x, terms)
        if self._audit is not None and (status != SOLVED or record.item(2) or source.doubtful):
            status = self._audit.status(terms, record, status, tier, source.doubtful)
        return record, status, tier
