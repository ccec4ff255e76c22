"""A scenario's per-vehicle values as arrays, for the tick to compute with."""

from __future__ import annotations

import copy
import math

import numpy as np

from ...errors import ScenarioError
from ..scenario import Scenario
from ..signals import Array, Indices
from .capabilities import Capabilities
from .planning.formation import Tuning
from .planning.road_game import follower
from .safety import envelope

#: A car's set point stays this far outside the gap at which the stopping bound would act, m.
_RESERVE = 1.0
#: It also leaves room for any run of lost messages that is likelier than this.
_RARE = 1e-5


class Fleet(Capabilities):
    """What the vehicles can do, and how they should drive."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.standstill = scenario.each("spacing.standstill")
        self.headway = scenario.each("spacing.headway")
        self.comfortable: bool = scenario["comfort.deceleration"] > 0
        self.comfort_brake = np.minimum(scenario["comfort.deceleration"] or np.inf, self.brake / 2)
        self.comfort_accel: float = scenario["comfort.acceleration"] or math.inf
        self.overspeed: float = scenario["comfort.overspeed"]
        self.lateral: float = scenario["comfort.lateral_acceleration"] or math.inf
        self.horizon: int = scenario["horizon"]
        #: The times of a plan's states, from the one at which it starts.
        self.times = self.period * np.arange(self.horizon + 1)
        self.reserve = np.minimum(_RESERVE * self.size_scale, self.standstill - self.gap_min)
        self._loss: float = scenario["compensation.message_loss"]
        self._timeout: float = scenario["odometry.timeout"]
        #: How much older than usual a predecessor's state may get without any hard braking, s.
        self.outage = self._outage(0.0, self.period)
        #: The likely share by which each twist reads too high.
        self.twist_bias = np.zeros(self.count)
        #: The speed at which each vehicle usually drives.
        self.cruise = np.minimum(scenario["reference_speed"], self.speed_max)
        #: The vehicle that each one follows, or itself where that is not known beforehand.
        self.usually_ahead = np.maximum(np.arange(self.count) - (scenario.kind == "platoon"), 0)

        #: By how much ``standstill`` is more than the gap that stopping needs at rest, m.
        at_rest = self.safe_gap(self.usually_ahead, np.arange(self.count), np.zeros(self.count))[0]
        self.slack_at_rest = self.standstill - at_rest

        #: The headway that a vehicle's game is built for: the one that it holds when cruising.
        self.held_headway = self.headway
        #: A follower is content to close a gap error at that error over this time, s.
        self.closing_time: Array
        if scenario.paper:
            self._respond_as_in_the_paper(Tuning.of(scenario))
        else:
            self._respond_as_on_roads(Tuning.of(scenario))

    def safe_gap(self, ahead: Indices, behind: Indices, speed: Array) -> tuple[Array, Array]:
        """Return the least set point when both drive at ``speed``, and its slope in speed."""
        needed, slope = envelope.safe_gap(self, ahead, behind, speed, self.outage, self.twist_bias)
        return needed + self.reserve[behind], slope

    def allowing_for(self, share: float, interval: float, twist_bias: Array) -> Fleet:
        """Return a copy whose gaps suit the odometry as it was found.

        Its messages are ``interval`` apart, a ``share`` of them is lost, and each twist reads too
        high by the share ``twist_bias``.
        """
        fleet = copy.copy(self)
        fleet.outage, fleet.twist_bias = self._outage(share, interval), twist_bias
        return fleet

    def _outage(self, share: float, interval: float) -> float:
        share = min(max(share, self._loss, _RARE), 0.5)
        silence = min(interval * math.log(_RARE) / math.log(share), self._timeout)
        return max(silence - max(self.usual_age, interval), self.declared_outage)

    def _respond_as_in_the_paper(self, tuning: Tuning) -> None:
        """About how the equilibrium answers errors, from one vehicle's LQR in continuous time."""
        stabilizer = tuning.prestabilizer**2
        #: Acceleration of a free vehicle per m/s of speed error, 1/s.
        self.speed_gain = math.sqrt(stabilizer + tuning.speed / tuning.input)
        gap_gain = math.sqrt(stabilizer + tuning.gap / tuning.input)
        damping = np.sqrt(self.speed_gain**2 + 2 * gap_gain + (self.headway * gap_gain) ** 2)
        self.closing_time = damping / gap_gain - self.headway

    def _respond_as_on_roads(self, tuning: Tuning) -> None:
        if self.protected and self.cruise.all():
            needed = self.safe_gap(self.usually_ahead, np.arange(self.count), self.cruise)[0]
            held = np.minimum((needed - self.standstill) / self.cruise, 10.0).round(1)
            self.held_headway = np.maximum(self.headway, held)
        try:
            followers = [follower(headway, tuning) for headway in self.held_headway.tolist()]
        except (np.linalg.LinAlgError, ValueError):
            raise ScenarioError(
                "weights.* are too far apart for this period and compensation.lag"
            ) from None
        self.closing_time = np.array([each.closing_time for each in followers])
