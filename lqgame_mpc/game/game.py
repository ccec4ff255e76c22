"""The definition of a constrained linear-quadratic game."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..avi.arrays import Array, Indices
from ..errors import ProblemError
from .arguments import check_convex, count_stages, read_arguments
from .bounds import KINDS, Bounds
from .matrices import Weight, as_given, dense
from .riccati import RiccatiSolution, solve_coupled_riccati
from .size import check_riccati_size
from .stages import AgentCost, build_stages
from .terminal_cost import augmented_cost_matrix, costate_matrix


class LQGame:
    """``x⁺ = Ax + Σ B_i (K_i x + u_i)``, where agent i minimises ``½ Σ x'Q_i x + u_i'R_i u_i``.

    ``B``, ``Q``, ``R`` and the optional ``prestabilizer`` (the ``K_i``) hold one matrix per agent.
    Write ``w`` for the stacked total inputs ``K_i x + u_i``, which are what the plant gets, and
    ``Δw`` for their change since the step before.

    - ``state_constraints`` bound ``x``, ``input_constraints`` bound ``w``, ``mixed_constraints``
      bound ``(x, w)`` and ``rate_constraints`` bound ``Δw``.
    - ``rate_weights[i]`` adds ``½ Δw_i'W_i Δw_i`` to agent i's cost, and ``cross_weights[i]`` adds
      ``½ u'S_i u`` in all agents' inputs. Either may be None for an agent.
    - With ``terminal``, the last state costs agent i ``½ x'P_i x``. Without it the coupled Riccati
      equations give the terminal weights, and ``IllPosedError`` is raised if they have no
      stabilising solution.

    Any matrix may be sparse. Any but ``K_i`` and ``P_i`` may be T matrices, one per stage: those on
    ``x`` alone for t = 1 … T, and the others for t = 0 … T-1.
    """

    state_constraints: Bounds
    input_constraints: Bounds
    mixed_constraints: Bounds
    rate_constraints: Bounds

    def __init__(
        self,
        A: ArrayLike,
        B: Sequence[ArrayLike],
        Q: Sequence[ArrayLike],
        R: Sequence[ArrayLike],
        state_constraints: Bounds | None = None,
        input_constraints: Bounds | None = None,
        prestabilizer: Sequence[ArrayLike] | None = None,
        *,
        terminal: Sequence[ArrayLike] | None = None,
        mixed_constraints: Bounds | None = None,
        rate_constraints: Bounds | None = None,
        rate_weights: Sequence[ArrayLike | None] | None = None,
        cross_weights: Sequence[ArrayLike | None] | None = None,
    ) -> None:
        self._parts: dict[str, Any] = {}
        self._define(
            A=A,
            B=B,
            Q=Q,
            R=R,
            state_constraints=state_constraints,
            input_constraints=input_constraints,
            prestabilizer=prestabilizer,
            terminal=terminal,
            mixed_constraints=mixed_constraints,
            rate_constraints=rate_constraints,
            rate_weights=rate_weights,
            cross_weights=cross_weights,
        )

    def replace(self, **changes: Any) -> LQGame:
        """A game with other values for some arguments, and the same states and inputs."""
        if unknown := changes.keys() - self._parts.keys():
            raise ProblemError(f"{min(unknown)} must be one of {', '.join(self._parts)}")
        game = object.__new__(type(self))
        game._parts = dict(self._parts)
        game._define(**changes)
        return game

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self).get("_parts", ()):
            raise AttributeError(
                f"a game does not change; use game.replace({name}=...) "
                f"or controller.set_model({name}=...)"
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        facts = {"states": self.states, "agents": self.agents, "inputs": self.inputs}
        facts |= {f"{kind}_rows": b.rows for kind, b in self.constraints.items() if b.rows}
        if self.horizon:
            facts["horizon"] = self.horizon
        listed = ", ".join(f"{name}={value}" for name, value in facts.items())
        return f"LQGame({listed}, terminal={'given' if self.has_terminal else 'riccati'!r})"

    def _define(self, **given: Any) -> None:
        """Check the arguments given, keep the others, and derive the rest."""
        parts = self._parts
        read_arguments(given, parts)
        widths = [series[0].shape[1] for series in parts["B"]]
        self.states, self.agents, self.inputs = parts["A"][0].shape[0], len(widths), sum(widths)
        #: Where each agent's inputs lie among the stacked ones.
        self.input_slices = [slice(*ends) for ends in pairwise(np.cumsum([0, *widths]).tolist())]
        #: The ``Bounds`` by kind: "state", "input", "mixed" and "rate".
        self.constraints: dict[str, Bounds] = {kind: parts[f"{kind}_constraints"] for kind in KINDS}
        vars(self).update({f"{kind}_constraints": self.constraints[kind] for kind in KINDS})
        self.has_terminal = parts["terminal"] is not None
        #: The number of stages of the matrices that vary, or None if none does.
        self.horizon = count_stages(parts)

        costs = []
        for agent, inputs in enumerate(self.input_slices):
            own = np.arange(inputs.start, inputs.stop)
            on_inputs = [Weight(own, own, parts["R"][agent])]
            if (cross := parts["cross_weights"][agent]) is not None:
                on_inputs.append(cross)
                check_convex(agent, on_inputs[0], cross)
            terminal = parts["terminal"][agent] if self.has_terminal else None
            costs.append(AgentCost(inputs, parts["Q"][agent], terminal, tuple(on_inputs)))
        #: The stage-wise form, which is what controllers read.
        self.stages = build_stages(
            parts["A"],
            parts["B"],
            parts["prestabilizer"],
            costs,
            parts["rate_weights"],
            self.constraints,
        )
        if not self.has_terminal:
            costs, terminals = self.stages.costs, self.riccati.weights(self.input_slices)
            costs = [c._replace(terminal=P) for c, P in zip(costs, terminals, strict=True)]
            self.stages = replace(self.stages, costs=costs)

    @cached_property
    def weighed_states(self) -> list[Indices]:
        """For each agent, the states that its ``Q`` or its terminal weight involves, in order."""
        used = (np.union1d(cost.state.columns, cost.last.columns) for cost in self.stages.costs)
        return [states[states < self.states] for states in used]

    @cached_property
    def packed_offsets(self) -> list[int]:
        """Where each agent's ``weighed_states`` begin among all of them, and then their number."""
        return np.cumsum([0, *map(len, self.weighed_states)]).tolist()

    @cached_property
    def A(self) -> Array:
        """``A``. Like the other matrices here it is dense, with a first axis where it varies."""
        return as_given(self._parts["A"])

    @cached_property
    def B(self) -> list[Array]:
        """The ``B_i``."""
        return [as_given(series) for series in self._parts["B"]]

    @cached_property
    def Q(self) -> list[Array]:
        """The ``Q_i``. Equal ones are one array."""
        distinct = {id(weight): weight for weight in self._parts["Q"]}
        full = {key: as_given(list(weight.full(self.states))) for key, weight in distinct.items()}
        return [full[id(weight)] for weight in self._parts["Q"]]

    @cached_property
    def R(self) -> list[Array]:
        """The ``R_i``."""
        return [as_given(series) for series in self._parts["R"]]

    @cached_property
    def prestabilizer(self) -> Array:
        """The stacked ``K_i``."""
        return dense(self.stages.prestabilizer[:, : self.states])

    @cached_property
    def input_matrix(self) -> Array:
        """The ``B_i`` side by side."""
        return as_given([matrix[: self.states] for matrix in self.stages.B])

    @cached_property
    def dynamics(self) -> Array:
        """``x⁺ = dynamics x + input_matrix u``."""
        return as_given([matrix[: self.states, : self.states] for matrix in self.stages.A])

    @cached_property
    def riccati(self) -> RiccatiSolution:
        """The game's solution if its last stage went on for ever without constraints."""
        stages = self.stages
        check_riccati_size(stages.inputs, stages.states)
        weights = [cost.state for cost in stages.costs]
        A, B, R = (dense(series[-1]) for series in (stages.A, stages.B, stages.R))
        return solve_coupled_riccati(A, B, weights, R, self.input_slices)

    @property
    def gain(self) -> Array:
        """Without constraints the open-loop Nash equilibrium is ``u = gain x``.

        Here and below, ``x`` includes the further states of ``stages`` if there are rate terms.
        """
        return self.riccati.gain

    @property
    def closed_loop(self) -> Array:
        """``x⁺ = closed_loop x`` under ``gain``."""
        return self.riccati.closed_loop

    def riccati_matrix(self, agent: int) -> Array:
        """``P_i = Q_i + dynamics' P_i closed_loop``, in general not symmetric."""
        Q = self.stages.costs[agent].state.full(self.stages.states)[-1]
        return costate_matrix(dense(self.stages.A[-1]), self.closed_loop, Q)

    def augmented_riccati_matrix(self, agent: int) -> Array:
        """``P̂_i``: from x, agent i's least cost is ``½ (x, y)' P̂_i (x, y)``.

        The others meanwhile play the equilibrium sequence that starts at y.
        """
        stages, cost = self.stages, self.stages.costs[agent]
        Q = cost.state.full(stages.states)[-1]
        R = np.sum([weight.full(self.inputs)[-1] for weight in cost.on_inputs], axis=0)
        A, B = dense(stages.A[-1]), dense(stages.B[-1])
        return augmented_cost_matrix(A, B, Q, R, self.gain, cost.inputs)
