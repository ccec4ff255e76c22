"""The parameters that connect the nodes to a stack. They do not affect the control law."""

from __future__ import annotations

from .parameter import Parameter

WIRING: tuple[Parameter, ...] = (
    Parameter("use_sim_time", False, "Take the time from /clock.", bool),
)
