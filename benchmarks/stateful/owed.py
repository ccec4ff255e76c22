"""What the controller owes, given what has happened to a vehicle.

| what has happened | bounds contain it | distance to the others |
|---|---|---|
| Nothing; a stall, a halt, lost or doubtful messages, a solver out of time, a cut-out, a join, a leave, a new road, a change of parameters, a restart after a pause | yes | `limits.gap_min` |
| Pose and twist froze at rest | if we command it | `limits.gap_min` |
| Its brakes are weak, and the controller has once assumed them to be that weak | yes | `limits.gap_min` |
| Its odometry lies, or did so less than `SETTLING` of good messages ago | no | no contact |
| A restart without a pause, so perhaps under throttle | after `TRANSIENT` | no contact |
| Its brakes are weak, and that was not found, or a reset or a restart wiped it | no | nothing |
| The controller cannot know where it is: see `Standing.unknowable` | no | nothing |
| It has cut in or joined | yes | nothing |

Once less is owed to a pair of vehicles, that stays so until they have room to stop again, which is
the first assumption of the guarantee. Nothing is owed for a vehicle that runs into another unless
we command it.
"""  # noqa: E501

from __future__ import annotations

import math
from enum import IntEnum

from .link import Record
from .sensors import Effect
from .vehicle import Vehicle

SETTLING = 3.0  # s of good messages after which a lie must be without effect
TRANSIENT = 1.0  # s in which earlier commands die away, or three messages show a jump
FOUND_WITHIN = 1.02  # weak brakes are found when no more than this times their braking is assumed


class Distance(IntEnum):
    NOTHING = 0
    NO_CONTACT = 1
    GAP_MIN = 2


class Standing:
    """What the present controller has had the chance to learn of one vehicle."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        #: It has sent a flawless message; one that tells its position, if only doubtfully.
        self.heard = self.located = False
        #: Its odometry has lied, and has not been good for ``SETTLING`` since.
        self.misled = False
        #: There was nothing honest to compare that lie with: it was the first message that this
        #: controller got, or an operator's reset vouched for odometry that was dead.
        self.unknowable = False
        self.weakness_found = False
        #: Until then, it may still act on commands that this controller did not give.
        self.restarted_until = -math.inf
        #: Until then, its name may still stand for the vehicle that it cut in behind.
        self.mistaken_until = -math.inf
        self._good_since = self._weak_at = -math.inf

    def update(self, now: float, record: Record | None) -> None:
        """Take in the tick at ``now``."""
        vehicle, effects = self._vehicle, self._vehicle.odometry.effects
        if Effect.LIE in effects:
            self.misled = True
        if not self.heard and (Effect.LIE in effects or self._moved_unseen()):
            self.misled = self.unknowable = True
        if vehicle.outside and Effect.DEAD_AT_REST in effects:
            self.misled = True
        self.heard |= effects <= {Effect.DEAD_AT_REST}
        self.located |= Effect.LOST not in effects
        if effects:
            self._good_since = now
        elif now - self._good_since >= SETTLING:
            self.misled = self.unknowable = False

        if vehicle.brake == vehicle.declared_brake:
            self.weakness_found = False
        elif record and record.sure_brake <= FOUND_WITHIN * vehicle.brake:
            self.weakness_found = True
        elif not self.weakness_found:
            self._weak_at = now

    def operator_resets(self) -> None:
        self.weakness_found = False
        if self._moved_unseen() or ("frozen" in self._vehicle.odometry.faults and self.misled):
            self.misled = self.unknowable = True

    def containment(self, now: float) -> bool:
        excused_until = max(self.restarted_until, self.mistaken_until, self._weak_at + TRANSIENT)
        return not self.misled and now >= excused_until

    def distance(self, now: float, ahead: bool = False) -> Distance:
        """Return the most that is owed to a pair with this vehicle, which may be the one ahead."""
        weak = now < self._weak_at + TRANSIENT and not ahead
        if self.unknowable or weak or now < self.mistaken_until:
            return Distance.NOTHING
        if self.misled or now < self.restarted_until:
            return Distance.NO_CONTACT
        return Distance.GAP_MIN

    def _moved_unseen(self) -> bool:
        frozen = self._vehicle.odometry.faults.get("frozen")
        return frozen is not None and self._vehicle.position != frozen.onset_position
