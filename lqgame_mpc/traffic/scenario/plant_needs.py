"""What the protection has to assume in order to cover the simulated plant.

These are the defaults of the keys under ``safety`` and ``compensation``.
"""

from __future__ import annotations

import math

import numpy as np

from .parameter import Values

GRAVITY = 9.81


def carries_speed(values: Values) -> bool:
    """Return whether the command message has a speed, and no signed acceleration."""
    signed = values["command.acceleration_field"] and not values["command.unsigned"]
    return bool(values["command.speed_field"] and not signed)


def climb(values: Values) -> float:
    """Return the deceleration that ``plant.grade`` causes."""
    return GRAVITY * math.sin(math.atan(values["plant.grade"]))


def _steepest(values: Values, direction: int) -> float:
    """The pull of the steepest climb, for a ``direction`` of 1, or descent, for -1, in m/s²."""
    pull = direction * climb(values)
    return abs(pull) if values["plant.hill_length"] else max(pull, 0.0)


def _gain(values: Values) -> float:
    """The gain on accelerations. That of a speed loop is learned while driving."""
    return 1.0 if values["plant.speed_loop"] else float(values["plant.gain"])


def _largest(values: Values, key: str) -> float:
    return float(np.max(np.abs(values[key]), initial=0.0))


def lag(values: Values) -> float:
    """Return the time constant with which the acceleration falls."""
    return float(values["plant.lag"] + values["plant.speed_loop"])


def reaction(values: Values) -> float:
    """Return how much later than usual a command may act."""
    # A command outlives its successors only until the vehicle's own timeout brakes.
    held = values["plant.command_timeout"] if values["plant.message_loss"] > 0 else 0.1
    return float(held + values["plant.message_delay"] / 2)


def braking(values: Values) -> float | tuple[float, ...]:
    """Return the deceleration that full braking is sure to give."""
    told = -np.array(values["limits.accel_min"])
    sure = np.maximum(told * min(_gain(values), 1.0) - _steepest(values, -1), 0.01)
    return tuple(sure.tolist()) if sure.ndim else float(sure)


def accel_error(values: Values) -> float:
    """Return by how much a vehicle may accelerate more than it is told."""
    eager = max(_gain(values) - 1, 0.0) * _largest(values, "limits.accel_max")
    # A speed loop holds its speed downhill too.
    return 0.0 if values["plant.speed_loop"] else eager + _steepest(values, -1)


def resistance(values: Values) -> float:
    """Return by how much a vehicle may slow more than it is told."""
    eager = max(_gain(values) - 1, 0.0) * _largest(values, "limits.accel_min")
    drag = values["plant.drag"] * _largest(values, "limits.speed_max") ** 2
    return float(min(eager + drag + _steepest(values, 1), 100.0))


def position_error(values: Values) -> float:
    """Return by how much a position along the path may be wrong."""
    mistimed = values["plant.stamp_jitter"] * _largest(values, "limits.speed_max")
    return float(min(1.5 * values["plant.position_noise"] + mistimed, 10.0))


def speed_error(values: Values) -> float:
    """Return by how much a speed may be wrong, apart from its scale and its latency."""
    hardest = _largest(values, "limits.accel_min") + resistance(values)
    mistimed = values["plant.stamp_jitter"] * max(hardest, _largest(values, "limits.accel_max"))
    return float(min(values["plant.speed_noise"] + values["plant.speed_threshold"] + mistimed, 5.0))
