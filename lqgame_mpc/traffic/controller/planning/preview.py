"""What lies ahead of road vehicles, as their game's references and bounds over the horizon.

All is in terms of the acceleration that a vehicle gets: the disturbance is added on the way in,
and taken off on the way out. The bounds of comfort and speed give way just as far as the jerk limit
and the bounds of safety need, so that only a gap can make a game infeasible. Tables have a row per
step and a column per vehicle.
"""

from __future__ import annotations

import numpy as np

from ...signals import Array, Indices
from ..fleet import Fleet
from ..orders import Orders
from ..rules.spacing import closing_speed
from ..sensing.estimate import Estimate
from .problem import Posed
from .road_game import (
    ACCELERATION,
    COMMAND,
    COMMAND_ROW,
    FADING,
    GAP_ROW,
    LOOKAHEAD,
    ROWS,
    SPEED,
    SPEED_ROW,
    STATES,
    TRAVEL,
)

#: A bound that gives way leaves this share of the jerk and of the braking unused.
_SLACK = 0.05
#: The share of a limit that is aimed at.
_JUST_UNDER = 0.99
#: Braking that is needed is allowed for this many times over.
_HEADROOM = 1.15
#: A vehicle that would stop within this time is coming to rest, and is not planned to reverse, s.
_SETTLING = 0.4
#: Gap errors up to comfortable braking times this are left to feedback alone, s².
_SMALL_ERROR = 0.4
#: The speeds between which ISO 15622 halves the acceleration that it allows, m/s.
_SLOW, _FAST = 5.0, 20.0


class RoadProblems:
    """The states, references and bounds of all vehicles, of which each game takes its members'."""

    def __init__(
        self, fleet: Fleet, state: Estimate, orders: Orders, lower: Array, upper: Array
    ) -> None:
        self._fleet, self._state, self._parent = fleet, state, orders.parent
        self._times = fleet.times[:, None]
        self._following = orders.parent >= 0
        self._at_rest = state.speed / -_SETTLING
        self._x = x = np.zeros((fleet.count, STATES))
        x[:, SPEED] = state.speed
        x[:, ACCELERATION] = np.maximum(state.acceleration, self._at_rest)
        x[:, COMMAND] = np.maximum(state.commanded_acceleration, self._at_rest)
        self._command = x[:, COMMAND] - state.disturbance

        if orders.profile is None:
            profile = np.where(self._following, fleet.speed_max, orders.reference) + 0 * self._times
        else:
            profile = orders.profile.T
        slope = (profile[1:] - profile[:-1]) / fleet.period
        self._references = self._wanted_motion(orders, profile, slope)
        self._rows = np.empty((2, fleet.horizon, fleet.count, ROWS))
        self._changes = np.empty((2, fleet.horizon, fleet.count))
        self._bound(orders, profile, slope, lower, upper)
        #: 1 if a vehicle is above its speed limit, which has then given way.
        self.softened = int(
            np.count_nonzero(state.speed > fleet.speed_max + fleet.twist_error(state.speed)) > 0
        )

    def of(self, members: Indices) -> tuple[Array, Posed]:
        """Return one game's state, and its bounds and references."""
        horizon, count = self._fleet.horizon, len(members)
        x = np.zeros((count + 1, STATES))
        x[1:] = self._x[members]
        references = np.zeros((horizon, count + 1, STATES))
        references[:, 1:] = self._references.take(members, 1)
        if count > 1:
            # A follower's speed and travel are wanted relative to those of the one ahead.
            travel, speed = references[:, 1:, TRAVEL], references[:, 1:, SPEED]
            speed[:] = speed.cumsum(1)
            travel[:, 1:] -= self._fleet.held_headway[members[1:]] * speed[:, :-1]
            travel[:] = travel.cumsum(1)
        rows, changes = self._rows.take(members, 2), self._changes.take(members, 2)
        if (ahead := self._parent[members[0]]) >= 0:
            motion = self._outside_motion(ahead)
            references[:, 0] = -motion
            rows[0, :, 0, GAP_ROW] -= motion[:, TRAVEL]
        rows = rows.reshape(2, horizon, -1)
        posed = Posed(
            state_lower=rows[0], state_upper=rows[1], input_lower=changes[0], input_upper=changes[1]
        )
        posed.reference = references.reshape(horizon, -1)
        return x.ravel(), posed

    def commands(self, members: Indices | int, inputs: Array) -> Array:
        """Return the commands that a plan's first inputs stand for."""
        return self._command[members] + inputs

    def accelerations(self, vehicle: int, inputs: Array) -> Array:
        """Return the accelerations that a vehicle's inputs over the horizon lead to."""
        return self._x[vehicle, COMMAND] + inputs.cumsum()

    def _outside_motion(self, vehicle: int) -> Array:
        """The states of a vehicle outside the game, whose acceleration fades, or who stops."""
        _, speed, acceleration, command = self._x[vehicle].tolist()
        if not self._state.steered[vehicle]:
            command = acceleration
        # The lag delays the command's effect by about as much as this loses of it.
        start = speed + (acceleration - command) * self._fleet.lag
        left = np.exp(self._fleet.times / -FADING)
        speeds = np.maximum(start + command * FADING * (1 - left), 0.0)
        motion = np.empty((len(left) - 1, STATES))
        motion[:, TRAVEL] = (speeds[1:] + speeds[:-1]).cumsum() * (self._fleet.period / 2)
        motion[:, SPEED] = speeds[1:]
        motion[:, ACCELERATION] = motion[:, COMMAND] = command * left[1:] * (speeds[1:] > 0)
        return motion

    def _wanted_motion(self, orders: Orders, profile: Array, slope: Array) -> Array:
        """The profile of a free vehicle, and a follower's approach to the vehicle ahead."""
        fleet, speed, following = self._fleet, self._state.speed, self._following
        speed_ahead, headway = speed[orders.parent], fleet.held_headway
        # No gap is opened by reversing.
        error = np.maximum(orders.error, -headway * speed - fleet.closing_time * speed_ahead)
        small = _SMALL_ERROR * fleet.comfort_brake if fleet.comfortable else np.inf
        near = np.minimum(np.maximum(error, -small), small)
        far = (error - near) * following
        speeds, start = np.where(following, 0.0, profile), near + headway * speed
        accelerations = np.where(following, 0.0, slope)
        if np.count_nonzero(far):
            most = np.maximum(profile[0] - speed_ahead, 0.0)
            closing = np.minimum(closing_speed(fleet, slice(None), far), most)
            # It slows evenly, so that the error and the closing speed run out together.
            rate = closing / np.where(far == 0, 1.0, 2 * far)
            approach = closing * np.maximum(1 - rate * self._times, 0.0)
            speeds += approach
            accelerations += (approach[1:] - approach[:-1]) / fleet.period
            start -= headway * closing
        references = np.empty((fleet.horizon, fleet.count, STATES))
        travel = (speeds[1:] + speeds[:-1]).cumsum(0) * (fleet.period / 2)
        references[..., TRAVEL] = travel + np.where(following, start, 0.0)
        references[..., SPEED] = speeds[1:]
        references[..., ACCELERATION] = references[..., COMMAND] = accelerations
        return references

    def _bound(
        self, orders: Orders, profile: Array, slope: Array, lower: Array, upper: Array
    ) -> None:
        fleet, state, rows, changes = self._fleet, self._state, self._rows, self._changes
        command, disturbance = self._x[:, COMMAND], state.disturbance
        upper = np.maximum(upper + disturbance, self._at_rest)
        lower = np.minimum(lower + disturbance, upper)
        step = (
            fleet.jerk_limit(np.maximum(orders.urgency, -state.commanded_acceleration))
            * fleet.period
        )
        step = np.minimum(step, fleet.brake + fleet.accel_max)
        changes[0], changes[1] = -step, step
        changes[0, 0], changes[1, 0] = lower - command, upper - command
        # About the lowest and the highest commands that can be reached.
        spare, ramp = _SLACK / 2 * (upper - lower), self._times[:-1] * (step / fleet.period)
        ramp *= 1 - _SLACK
        falling, rising = lower + spare - ramp, upper - spare + ramp

        most = np.minimum(fleet.accel_max, orders.accel_cap) + disturbance
        soon = state.speed + fleet.comfort_accel * LOOKAHEAD
        slow = np.minimum(np.maximum(_FAST - soon, 0.0) / (_FAST - _SLOW), 1.0)
        brisk = _JUST_UNDER * fleet.comfort_accel * (1 + slow)
        # One that is held at rest stays there.
        most = np.minimum(most, np.where(upper == 0, 0.0, brisk))
        braking = fleet.brake - disturbance
        if fleet.comfortable:
            needed = _HEADROOM * np.maximum(orders.braking, -np.minimum(most, slope.min(0)))
            usual = _JUST_UNDER * fleet.comfort_brake
            braking = np.minimum(braking, np.maximum(np.maximum(usual, needed), -upper))
        rows[0, ..., COMMAND_ROW] = np.minimum(-braking, rising)
        most = np.maximum(most, (_SLACK - 1) * braking)
        rows[1, ..., COMMAND_ROW] = np.maximum(most, falling)

        settling = state.speed + fleet.lag * self._x[:, ACCELERATION]

        def heading_for(commands: Array) -> Array:
            return settling + commands.cumsum(0) * fleet.period + LOOKAHEAD * commands

        tiny = 1e-3 * fleet.comfort_brake
        slowest = heading_for(np.maximum(falling, np.minimum((_SLACK - 1) * braking, rising)))
        limit = orders.speed_limit - 2 * fleet.twist_error(
            np.minimum(orders.speed_limit, fleet.speed_max)
        )
        # From above, a limit would only ever be closed in on.
        limit = limit * np.where(state.speed > orders.speed_limit, _JUST_UNDER, 1.0)
        # Noise does not press a vehicle that tracks its profile against it.
        leeway = np.where(self._following, 0.0, 2 * fleet.speed_error + 20 * tiny)
        # Were the ceiling to reach zero ahead of a profile that ends at rest, nobody would arrive.
        ceiling = (
            np.maximum(profile[1:] + (LOOKAHEAD + fleet.lag) * slope, profile[1:] / 2) + leeway
        )
        ceiling = np.maximum(np.minimum(np.maximum(ceiling, tiny), limit), slowest + tiny)
        rows[0, ..., SPEED_ROW], rows[1, ..., SPEED_ROW] = -np.inf, ceiling
        if np.count_nonzero(fleet.speed_min):
            fastest = heading_for(np.minimum(rising, np.maximum(most - tiny, falling)))
            floor = np.minimum(
                fleet.speed_min + fleet.speed_error, np.minimum(fastest, ceiling) - tiny
            )
            rows[0, ..., SPEED_ROW] = np.where(fleet.speed_min > 0, floor, -np.inf)

        rows[0, ..., GAP_ROW] = np.where(self._following, orders.gap_floor - orders.gap, -np.inf)
        rows[1, ..., GAP_ROW] = np.inf
