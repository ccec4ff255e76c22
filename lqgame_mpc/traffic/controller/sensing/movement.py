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
    #: It may narrow the upper bound of the speed, but not that of the position.
    speed_counts: Mask
    #: The pose has moved, which bears out even a doubtful twist.
    pose_moved: Mask
    #: By how much the pose has jumped without the vehicle moving, m.
    jump: Array
    #: The speed that it was told to gain since its last sign of movement, and may have, m/s.
    unseen_gain: Array


class MovementCheck:
    """Looks for signs of movement in the measurements."""

    def __init__(self, record: MovementRecord) -> None:
        self._record = record

    def shift(self, distance: Array) -> None:
        """Count progress from elsewhere."""
        self._record.place = self._record.place + distance

    def trust_poses(self) -> None:
        """Believe again that a pose which stands still belongs to a vehicle that does."""
        self._record.pose_frozen = np.zeros_like(self._record.pose_frozen)

    def count(
        self, fleet: Capabilities, bounds: BoundsRecord, command: Array, elapsed: float
    ) -> None:
        """Add what the last ``command`` and the last twist say of the time that has ``elapsed``."""
        record, load = self._record, fleet.resistance + fleet.declared.excess
        beyond_load = command - np.minimum(np.maximum(command, -load), load)
        record.speed_told = record.speed_told + beyond_load * elapsed
        speed = record.last_velocity * (bounds.most_speed > fleet.standstill_speed)
        record.twist_distance = record.twist_distance + speed * elapsed

    def judge(
        self, fleet: Capabilities, bounds: BoundsRecord, measured: Measurements, obeying: Mask
    ) -> Verdict:
        """Say which measurements show movement, and which can be trusted."""
        record, new = self._record, measured.new
        # Bounds that only doubtful messages have set have nothing to keep.
        first = new & (np.isnan(record.place) | (bounds.provisional & ~measured.doubtful))
        jump = self._follow_jumps(bounds, measured)

        # A frozen pose may still jitter, so it has to move farther than a vehicle may roll back.
        advance = measured.progress - record.place
        jitter = 2 * measured.position_error + ROLLBACK * fleet.size_scale
        pose_moved = new & (np.abs(advance) > jitter)
        # A frozen twist need not be zero, so it has to change.
        noise = measured.speed_error + fleet.standstill_speed
        twist_moved = new & measured.twist_counts & (np.abs(measured.velocity) > noise)
        twist_moved &= np.abs(measured.velocity - record.velocity) > noise
        sign = (pose_moved | twist_moved) & ~measured.pose_lags
        moves, stepped = self._confirmed(bounds, sign, twist_moved, advance)
        moves = moves | first
        stepped = stepped & ~moves
        record.sign_seen = np.where(new, sign & ~stepped, record.sign_seen)

        # At a steady speed the twist does not change, and at a low one the pose takes long to move
        # that far. So one sign counts until the commands should have changed the speed.
        tolerance = noise + SPEED_TOLERANCE * fleet.speed_scale
        record.speed_told = record.speed_told * ~(moves | stepped)
        record.twist_distance = record.twist_distance * ~(moves | stepped)
        steady = np.abs(record.speed_told) < tolerance
        steady &= bounds.most_speed > fleet.standstill_speed
        backwards = pose_moved & (advance < 0)
        record.advancing = (moves | stepped | (record.advancing & steady)) & ~backwards
        record.confirmed = (record.confirmed | moves) & record.advancing
        counts = new & measured.twist_counts & record.confirmed & (measured.velocity != 0)
        # A twist that is too low to be checked against the pose must at least not repeat exactly.
        changes = measured.velocity != record.last_velocity
        goes_on = counts & (changes | (np.abs(measured.velocity) > tolerance))
        # One that comes in steps does repeat, so it counts until the pose is overdue to move.
        speed_counts = counts & (np.abs(record.twist_distance) < 2 * jitter)

        # Nothing but its pose can tell that a vehicle which we do not steer has really stopped.
        frozen = measured.pose_lags & measured.twist_doubted
        frozen |= record.pose_frozen & ~moves & ~obeying
        trusted = new & ~(measured.doubtful | measured.pose_lags | frozen)

        record.pose_frozen = np.where(new, frozen, record.pose_frozen)
        record.reads_at_rest = (
            (record.reads_at_rest | trusted) & ~(moves | goes_on | speed_counts) & obeying
        )
        record.place = np.where(moves | stepped, measured.progress, record.place)
        record.velocity = np.where(moves, measured.velocity, record.velocity)
        record.velocity = record.velocity * ~(new & (np.abs(measured.velocity) <= noise))
        record.last_velocity = np.where(new, measured.velocity, record.last_velocity)
        return Verdict(
            trusted=trusted,
            alive=moves | goes_on | (trusted & ~obeying),
            speed_counts=speed_counts & trusted,
            pose_moved=pose_moved,
            jump=jump,
            unseen_gain=np.maximum(record.speed_told, 0.0) * (goes_on | speed_counts),
        )

    def _follow_jumps(self, bounds: BoundsRecord, measured: Measurements) -> Array:
        """Count movement from where a pose has jumped to, and return how far it has jumped.

        A jump that stays inside the bounds may be movement, and is left to be judged as such.
        """
        record, progress, error = self._record, measured.progress, measured.position_error
        if not np.count_nonzero(measured.relocated | measured.twist_jumped):
            return np.zeros(len(progress))
        inside = progress + error >= bounds.least_progress
        inside &= progress - error <= bounds.most_progress
        jumped = measured.relocated & ~inside
        jump: Array = np.nan_to_num(progress - record.place) * jumped
        record.place = np.where(jumped | measured.twist_jumped, progress, record.place)
        return jump

    def _confirmed(
        self, bounds: BoundsRecord, sign: Mask, twist_moved: Mask, advance: Array
    ) -> tuple[Mask, Mask]:
        """Which signs of movement are believed, and which are only a step of the pose so far.

        After rest it takes two messages. One step of the pose alone may be a localiser's, unless it
        is about what the twist says, or most of what the commands can have done. A second step is a
        crawl.
        """
        record = self._record
        if not np.count_nonzero(record.reads_at_rest & sign):
            return sign, np.zeros_like(sign)
        twice, forwards = sign & record.sign_seen, advance > 0
        blind_distance = bounds.most_progress - record.place
        convincing = twist_moved | (record.advancing & forwards) | (2 * advance > blind_distance)
        convincing |= (advance < 2 * record.twist_distance) & (record.twist_distance < 2 * advance)
        return np.where(record.reads_at_rest, twice & convincing, sign), twice & forwards
