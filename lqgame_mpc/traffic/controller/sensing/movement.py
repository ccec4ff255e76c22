"""Whether a measurement shows that the vehicle moves, and so that its sensors are alive.

While a vehicle reads "at rest", its upper bounds run ahead with its commands. Movement takes that
distance back, so one glitch of a dead sensor must not count as movement.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...scenario.scale import ROLLBACK
from ...signals import Array, Mask
from ..capabilities import Capabilities
from ..records import BoundsRecord, MovementRecord
from ..thresholds import SPEED_TOLERANCE
from .speed_check import Measurements


class Verdict(NamedTuple):
    """What one tick's measurements are good for."""

    #: The filter and the checks of the vehicle may use it.
    trusted: Mask
    #: Its sensors are alive, so it may narrow the upper bounds.
    alive: Mask
    #: The pose has moved, which bears out even a doubtful twist.
    pose_moved: Mask
    #: By how much the pose has jumped without the vehicle moving, m.
    jump: Array
    #: The speed that it was told to gain since its last sign of movement, and may have, m/s.
    unseen_gain: Array


def judge_movement(
    record: MovementRecord,
    bounds: BoundsRecord,
    fleet: Capabilities,
    measured: Measurements,
    obeying: Mask,
    speed_told: Array,
) -> Verdict:
    """Say which measurements show movement, and which can be trusted.

    ``speed_told`` is how much the commands must have changed each speed since the last call.
    """
    new, progress, error = measured.new, measured.progress, measured.position_error
    # Bounds that only doubtful messages have set have nothing to keep.
    first = new & (np.isnan(record.place) | (bounds.provisional & ~measured.doubtful))
    jump = np.zeros(fleet.count)
    if np.count_nonzero(measured.relocated | measured.twist_jumped):
        # A jump out of the bounds is no movement. What it may have driven unseen comes along.
        inside = progress + error >= bounds.least_progress
        inside &= progress - error <= bounds.most_progress
        jumped = measured.relocated & ~inside
        jump = np.nan_to_num(progress - record.place) * jumped
        record.place = np.where(jumped | measured.twist_jumped, progress, record.place)

    # A frozen pose may still jitter, so it has to move farther than a vehicle may roll back.
    advance, jitter = progress - record.place, 2 * error + ROLLBACK * fleet.size_scale
    pose_moved = new & (np.abs(advance) > jitter)
    # A frozen twist need not be zero, so it has to change.
    speed, noise = np.abs(measured.velocity), measured.speed_error + fleet.standstill_speed
    changed = np.abs(measured.velocity - record.velocity) > noise
    twist_moves = new & measured.twist_counts & changed & (speed > noise)
    sign = (pose_moved | twist_moves) & ~measured.pose_lags
    moves, stepped = sign | first, np.zeros_like(sign)

    if np.count_nonzero(record.reads_at_rest & sign):
        # After rest it takes two messages. One step of the pose alone may be a localiser's, unless
        # it is most of what the commands can have done; a second step is a crawl.
        twice = sign & record.sign_seen
        blind = bounds.most_progress - record.place
        convincing = twist_moves | (record.advancing & (advance > 0)) | (2 * advance > blind)
        moves = first | np.where(record.reads_at_rest, twice & convincing, sign)
        stepped = twice & ~moves & (advance > 0)
    record.sign_seen = np.where(new, sign & ~stepped, record.sign_seen)

    # At a steady speed the twist does not change, and at a low one the pose takes long to move that
    # far. So one sign counts until the commands should have changed the speed, unless the twist is
    # too low to be checked against the pose and repeats exactly.
    tolerance = noise + SPEED_TOLERANCE * fleet.speed_scale
    record.speed_told = (record.speed_told + speed_told) * ~(moves | stepped)
    steady = (np.abs(record.speed_told) < tolerance) & (bounds.most_speed > fleet.standstill_speed)
    backwards = pose_moved & (advance < 0)
    record.advancing = (moves | stepped | (record.advancing & steady)) & ~backwards
    live_twist = (speed > tolerance) | (measured.velocity != record.last_velocity)
    goes_on = new & measured.twist_counts & live_twist & record.advancing & ~record.reads_at_rest
    record.last_velocity = np.where(new, measured.velocity, record.last_velocity)

    # Nothing but its pose can tell that a vehicle which we do not steer has really stopped.
    frozen = measured.pose_lags & measured.twist_doubted
    frozen |= record.pose_frozen & ~moves & ~obeying
    record.pose_frozen = np.where(new, frozen, record.pose_frozen)
    trusted = new & ~(measured.doubtful | measured.pose_lags | frozen)
    record.reads_at_rest = (record.reads_at_rest | trusted) & ~(moves | goes_on) & obeying
    record.place = np.where(moves | stepped, progress, record.place)
    record.velocity = np.where(moves, measured.velocity, record.velocity)
    alive = moves | goes_on | (trusted & ~obeying)
    return Verdict(trusted, alive, pose_moved, jump, np.maximum(record.speed_told, 0.0) * goes_on)
