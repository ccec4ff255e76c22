"""The gap that a follower wants, and how it gets there from far off."""

from __future__ import annotations

import numpy as np

from ...signals import Array, Indices
from ..fleet import Fleet
from ..sensing.estimate import Estimate

#: An approach is planned with this share of the comfortable braking; the rest is for feedback.
_APPROACH = 0.6
#: A gap that is too short opens no faster than that braking gives in this time, s.
_OPENING_TIME = 1.0


def safe_gap(fleet: Fleet, ahead: Indices, behind: Indices, speed: Array) -> tuple[Array, Array]:
    """Return the gap that stopping needs when both drive at ``speed``, and its slope in speed."""
    return fleet.safe_gap(ahead, behind, speed)


def gap_error(fleet: Fleet, ahead: Indices, behind: Indices, gap: Array, speed: Array) -> Array:
    """Return how much longer ``gap`` is than the vehicles ``behind`` want it at ``speed``."""
    error = gap - fleet.standstill[behind] - fleet.headway[behind] * speed
    if fleet.protected:
        # A truck behind a car needs more than its headway. Scaling keeps the loop's gain.
        needed, slope = fleet.safe_gap(ahead, behind, speed)
        headway, closing_time = fleet.held_headway[behind], fleet.closing_time[behind]
        scale = np.minimum((headway + closing_time) / (slope + closing_time), 1.0)
        error = np.minimum(error, (gap - needed) * scale)
    return error


def closing_speed(fleet: Fleet, behind: Indices | slice, error: Array) -> Array:
    """Return how much faster than its predecessor a follower with that gap error wants to be.

    That speed ``w`` solves ``error = w closing_time + w² / 2 brake``.
    """
    brake, time = _APPROACH * fleet.comfort_brake[behind], fleet.closing_time[behind]
    speed = 2 * error / (time + np.sqrt(time * time + 2 * np.abs(error) / brake))
    return np.maximum(speed, -_OPENING_TIME * brake)


def braking_needed(
    fleet: Fleet, state: Estimate, ahead: Indices, behind: Indices, gap: Array
) -> Array:
    """Return the deceleration that keeps the smallest gap, were those ahead to go on as now."""
    speed = state.speed[ahead]
    closing = np.maximum(state.speed[behind] - speed, 0.0)
    room = np.maximum(gap - fleet.gap_min[behind] - closing * fleet.lag, 1e-3 * fleet.size_scale)
    slowing = np.maximum(
        -np.where(state.steered, state.commanded_acceleration, state.acceleration)[ahead], 0.0
    )
    slowing *= speed > fleet.speed_error
    return np.fmin(slowing + closing * closing / (2 * room), fleet.brake[behind])
