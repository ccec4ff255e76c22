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
#: The time constant with which a follower may close in on the stopping bound, s.
_EASING_TIME = 1.0
#: The jerk limit is a hindrance where it raises the braking that is needed by this factor.
_COSTLY_RAMP = 1.1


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
    slowing = np.maximum(-acceleration_ahead(state, ahead), 0.0)
    return np.fmin(slowing + closing * closing / (2 * room), fleet.brake[behind])


def urgency(
    fleet: Fleet, state: Estimate, ahead: Indices, behind: Indices, gap: Array, braking: Array
) -> Array:
    """Return the braking for which the jerk limit has to make room, or 0 if it is no hindrance.

    Behind one of ours, whose braking is known, that is the least that keeps the smallest gap if it
    builds up at ``limits.jerk``. Behind any other vehicle it is ``braking``, which is
    the result of ``braking_needed``.
    """
    own, theirs, room = state.speed[behind], state.speed[ahead], gap - fleet.gap_min[behind]
    slowing = np.clip(-acceleration_ahead(state, ahead), 1e-9, fleet.sure_brake[ahead])
    closing, least = np.maximum(own - theirs, 0.0), 1e-3 * fleet.size_scale

    def needed(late: Array | float) -> Array:
        to_match = slowing + closing**2 / (2 * np.maximum(room - closing * late, least))
        to_stop = own**2 / (2 * np.maximum(room - own * late + theirs**2 / (2 * slowing), least))
        # The one ahead may stand before the speeds have become equal.
        return np.where(closing * theirs < 2 * room * slowing, to_stop, to_match)

    at_once = needed(fleet.lag)
    missing = np.maximum(at_once + state.commanded_acceleration[behind], 0.0)
    lost_time = missing**2 / (2 * fleet.jerk[behind] * np.maximum(at_once, missing + 1e-9))
    ramped = needed(fleet.lag + lost_time)
    ramped = np.where(ramped > _COSTLY_RAMP * at_once, np.fmin(ramped, fleet.brake[behind]), 0.0)
    return np.where(state.steered[ahead], ramped, braking)


def approach_limit(
    fleet: Fleet, state: Estimate, ahead: Indices, behind: Indices, gap: Array
) -> Array:
    """Return the largest command with which a follower only eases up to the stopping bound.

    The set point is for equal speeds, but the faster of two needs much more room. The room to
    spare may shrink no faster than it would run out in ``_EASING_TIME``. Without this limit, a
    follower would brake late, and then alternate between the bound and the game.
    """
    own, theirs = state.speed[behind], state.speed[ahead]
    acceleration = acceleration_ahead(state, ahead)
    brake = np.maximum(fleet.hardest_brake[ahead], fleet.sure_brake[behind])
    needed, slope = fleet.safe_gap(ahead, behind, own)
    # It aims to come to rest at spacing.standstill, where that is more than stopping needs.
    slack = fleet.standstill[behind] + fleet.headway[behind] * own - needed
    needed += np.maximum(np.minimum(slack, fleet.slack_at_rest[behind]), 0.0)
    spare = gap - needed + fleet.reserve[behind] / 2 - (own * own - theirs * theirs) / (2 * brake)
    # An emergency may use up the room that is kept for late odometry.
    emergency = np.minimum(np.maximum(-acceleration, 0.0) / fleet.firm_brake[behind], 1.0)
    spare += emergency**2 * own * (fleet.usual_age + fleet.period)
    gained = theirs - own + theirs * acceleration / brake
    limit = (gained + spare / _EASING_TIME) / (slope + own / brake)
    return np.fmin(limit - state.disturbance[behind], np.inf)


def acceleration_ahead(state: Estimate, ahead: Indices) -> Array:
    """Return what those ``ahead`` are doing or about to do. Brakes at rest slow nobody."""
    acceleration = np.where(state.steered, state.commanded_acceleration, state.acceleration)[ahead]
    stands = state.speed[ahead] <= state.speed_deviation[ahead]
    return np.where(stands, np.maximum(acceleration, 0.0), acceleration)
