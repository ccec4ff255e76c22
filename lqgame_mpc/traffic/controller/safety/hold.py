"""Holding a vehicle at rest until there is somewhere to go, on a slope too."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...signals import Array, Mask
from ..capabilities import Capabilities
from ..orders import Orders
from ..sensing.estimate import Estimate
from ..status import Status
from ..thresholds import (
    ACCELERATION_TOLERANCE,
    HOLD_ENTRY_GAP_ERROR,
    HOLD_RELEASE_GAP_ERROR,
    SAFETY_FACTOR,
    SPEED_TOLERANCE,
)


def holding(fleet: Capabilities, state: Estimate, orders: Orders, held: Mask) -> Mask:
    """Return which vehicles to hold now, given those ``held`` in the last tick."""
    target_speed = orders.target_speed - fleet.speed_error
    release_gap = HOLD_RELEASE_GAP_ERROR * fleet.size_scale + 2 * fleet.position_error
    # On a climb, creeping up the last bit would be one hill start after another.
    climbing = state.disturbance < -ACCELERATION_TOLERANCE * fleet.brake
    entry_gap = np.where(
        climbing, release_gap / SAFETY_FACTOR, HOLD_ENTRY_GAP_ERROR * fleet.size_scale
    )
    slow = state.speed < SPEED_TOLERANCE * fleet.speed_scale + fleet.speed_error
    take = slow & (target_speed < 2 * fleet.standstill_speed) & (orders.target_distance < entry_gap)
    # Letting go takes twice that speed, so that noise cannot switch between the two.
    keep = (target_speed < 4 * fleet.standstill_speed) & (orders.target_distance < release_gap)
    return (take | (held & keep)) & (fleet.speed_min == 0)


def holding_command(
    fleet: Capabilities, state: Estimate, hold: Array | float, slipping: Mask
) -> Array:
    """Return the command that keeps a vehicle at rest with ``hold`` of braking to spare."""
    braking = hold + SAFETY_FACTOR * np.abs(state.disturbance)
    braking = np.where(slipping, np.maximum(braking, fleet.stop_brake), braking)
    return np.maximum(fleet.response.command_for(-braking), -fleet.brake)


def starting_bound(
    fleet: Capabilities, state: Estimate, stop_limit: Array, hold: float, gentlest: Array
) -> Array:
    """Return the largest command for each vehicle whose odometry reads "at rest".

    An attempt to start that has room to spare gets both more throttle and more time. The throttle
    comes down no faster than to ``gentlest``, unless the vehicle has a fault.
    """
    attempt, status = state.attempt, state.status
    assert attempt is not None
    room = np.fmin(attempt.room, stop_limit - state.least_progress)
    throttle = attempt.throttle * np.sqrt(np.maximum(room / attempt.distance, 1.0))
    throttle = np.where(state.steered, np.maximum(throttle, gentlest), throttle)
    throttle[attempt.room == np.inf] = np.inf
    braked = attempt.waits | (stop_limit - state.most_progress < attempt.room_needed)
    if not braked.any():
        return throttle
    may_roll = (state.most_speed > fleet.standstill_speed) | (status == Status.STRANDED)
    return np.where(braked, holding_command(fleet, state, hold, may_roll), throttle)


def hill_start(
    fleet: Capabilities,
    state: Estimate,
    commands: Array,
    driving: Mask,
    leaving: Mask,
    limits: Iterable[Array],
) -> Array:
    """Near rest on a climb, either brake or pull: a command between the two would roll back.

    The slope is the estimated one, or the declared resistance if that is more. Only those that
    are ``driving`` by a plan ever pull, as far as the ``limits`` on their commands allow. Those
    that stand and are ``leaving`` do so until they move.
    """
    net, backwards = commands + state.disturbance, state.rolling < 0
    slope = np.maximum(-state.disturbance, 0.0)
    steepest = np.maximum(np.maximum(slope, fleet.resistance), backwards * fleet.accel_max / 2)
    soon = state.speed + np.minimum(net, 0.0) * (fleet.lag + fleet.usual_age)
    standing = state.rolling <= 0
    climb = steepest > ACCELERATION_TOLERANCE * fleet.brake
    at_risk = (standing | (soon <= fleet.speed_error)) & climb
    if not at_risk.any():
        return commands
    # Twice the slope gets a lagging actuator across quickly.
    pull = np.minimum(2 * steepest / fleet.response.share, fleet.accel_max)
    allowed = np.minimum.reduce([pull, *limits])
    going = driving & ((net > 0) | (standing & leaving)) & (allowed > np.minimum(0.9 * pull, slope))
    braking = np.maximum(fleet.response.command_for(-SAFETY_FACTOR * steepest), -fleet.brake)
    firm = np.where(going, np.maximum(commands, allowed), np.minimum(commands, braking))
    return np.where(at_risk, firm, commands)
