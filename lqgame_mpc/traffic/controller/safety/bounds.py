"""The bounds on a tick's first input, in rising order of rank.

Comfort gives way to the jerk limit, that to the speed limit, that to stopping in time, and
everything to what the brakes can do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...scenario import Scenario
from ...signals import Array, Mask
from ..capabilities import Capabilities
from ..orders import Orders
from ..records import HoldRecord
from ..sensing.estimate import Estimate
from ..status import Status
from ..thresholds import ACCELERATION_TOLERANCE, GENTLE_COMMAND
from .envelope import speed_bound, stopping_bound, throttle_bound
from .hold import hill_start, holding, holding_command, starting_bound


class Bounds(NamedTuple):
    """One tick's bounds on the commands, m/s²."""

    lower: Array
    upper: Array
    #: The upper bounds that are no matter of comfort, by the reason that each gives a command.
    limits: dict[str, Array]
    held: Mask

    def binding(self, commands: Array) -> dict[int, str]:
        """Name the bound that decided each command, where one did."""
        found = {}
        for name, limit in self.limits.items():
            found.update(dict.fromkeys((commands >= limit - 1e-9).nonzero()[0].tolist(), name))
        return found | dict.fromkeys(self.held.nonzero()[0].tolist(), "holding")


def hard_limits(state: Estimate, orders: Orders) -> tuple[Array, Array]:
    """Return by where each vehicle must be able to stop, and the limit on its upper speed bound."""
    if not state.attempt:
        return orders.stop_limit, orders.speed_limit
    # A speed limit counts only the measured speed, or a slow vehicle could never start below it.
    speed_limit = orders.speed_limit + state.attempt.blind_speed
    return np.minimum(orders.stop_limit, state.attempt.stop_limit), speed_limit


class InputBounds:
    """Ranks the bounds, and remembers which vehicles are held at rest."""

    def __init__(self, record: HoldRecord, scenario: Scenario) -> None:
        self._record = record
        self.configure(scenario)

    def configure(self, scenario: Scenario) -> None:
        """Take over changed parameters."""
        self._paper: bool = scenario.paper
        self._hold: float = scenario["comfort.hold"]

    def of(self, fleet: Capabilities, state: Estimate, orders: Orders, last: Array) -> Bounds:
        """Return the bounds, given each vehicle's ``last`` command."""
        record, hold, limits = self._record, self._hold, {}
        stop_limit, speed_limit = hard_limits(state, orders)
        upper = np.minimum(fleet.accel_max, orders.accel_cap)
        if fleet.protected:
            limits["room to stop"] = throttle_bound(fleet, state, stop_limit)
            upper = np.minimum(upper, limits["room to stop"])
        held = record.held = holding(fleet, state, orders, record.held) & (hold > 0)
        braking = np.maximum(orders.braking, -state.commanded_acceleration)
        change = fleet.jerk_limit(braking) * fleet.period
        at_rest = state.speed <= fleet.speed_error
        # Letting go of the brakes of a vehicle at rest jolts nobody, nor does taking up its weight.
        # On a climb that takes one step, since anything between brake and pull would roll back.
        released = -hold * (state.disturbance > -change / 4) - state.disturbance
        start = np.where(at_rest, np.maximum(last, released), last)
        lower = np.minimum(start - change, fleet.accel_max)
        upper = np.minimum(np.maximum(upper, lower), start + change)
        # Any sooner, and noise on the last of its speed would look like slipping.
        stands = (state.speed <= fleet.speed_error / 4) & (state.rolling == 0)
        parked = record.parked = held & (record.parked | stands)
        if held.any():
            # Until it stands it is braked only lightly: whatever it has then ends in a jolt.
            firmly = np.where(parked, hold, np.minimum(hold, ACCELERATION_TOLERANCE * fleet.brake))
            firm = holding_command(fleet, state, firmly, parked & (state.rolling != 0))
            # While it is held at rest the brakes are not eased, or noise would pump them.
            firm = np.where(parked, np.minimum(firm, last), np.maximum(firm, lower))
            upper = np.where(held, np.minimum(upper, firm), upper)
        if not state.obeying[fleet.commanded].all():
            # It is asked to slow, so that it shows when it obeys again.
            upper = np.where(state.obeying, upper, np.minimum(upper, -GENTLE_COMMAND * fleet.brake))
        if np.count_nonzero(held_back := state.status == Status.HELD_BACK):
            # Once it reads "at rest", all throttle that is on its way counts as distance driven.
            soon = state.speed + 2 * state.acceleration * fleet.worst_delay
            stopping = held_back & (soon <= fleet.speed_error + fleet.standstill_speed)
            limits["held back"] = np.where(stopping, 0.0, np.inf)
            upper = np.minimum(upper, limits["held back"])
        if state.attempt:
            limits["starting"] = starting_bound(fleet, state, orders.stop_limit, hold, lower)
            upper = np.minimum(upper, limits["starting"])
        if fleet.protected or not self._paper:
            limits["speed limit"] = speed_bound(fleet, state, speed_limit)
            if not self._paper:
                # Above a limit that was lowered it only stops accelerating; the game slows it.
                coasting = np.maximum(fleet.response.command_for(0.0 * last), lower)
                coasting[orders.speed_limit < fleet.speed_max] = -np.inf
                limits["speed limit"] = np.maximum(limits["speed limit"], coasting)
            upper = np.minimum(upper, limits["speed limit"])
        if fleet.protected:
            limits["stopping bound"] = stopping_bound(fleet, state, stop_limit)
            upper = np.minimum(upper, limits["stopping bound"])
        lower, upper = np.maximum(lower, -fleet.brake), np.maximum(upper, -fleet.brake)
        return Bounds(lower, upper, limits, held)

    def enforce(
        self, fleet: Capabilities, state: Estimate, orders: Orders, bounds: Bounds, wanted: Array
    ) -> Array:
        """Return commands within the bounds, with which no vehicle would roll back down a climb."""
        commands = np.minimum(np.maximum(wanted, bounds.lower), bounds.upper)
        if not self._hold or fleet.speed_commanded:
            return commands
        driving = np.zeros(len(commands), dtype=bool)
        driving[orders.players] = True
        driving &= state.obeying & ~bounds.held
        leaving = orders.target_distance >= 0
        return hill_start(fleet, state, commands, driving, leaving, bounds.limits.values())
