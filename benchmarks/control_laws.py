"""Textbook car-following laws in the place of the game, under the same rules and the same guard."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lqgame_mpc.traffic.controller import Controller
from lqgame_mpc.traffic.controller.orders import Orders
from lqgame_mpc.traffic.controller.sensing.estimate import Estimate
from lqgame_mpc.traffic.scenario import Scenario
from lqgame_mpc.traffic.signals import Array, SolverReport


class Law(Controller):
    """A controller whose planner is a formula. Sensing, rules, bounds and guard stay."""

    #: Keys that the law is better off with.
    settings: ClassVar[dict[str, float]] = {}

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario.replace(self.settings))
        self.fleet = self._declared
        self._planner.plan = self._plan

    def _plan(
        self, now: float, _: object, state: Estimate, orders: Orders, *__: object
    ) -> tuple[Array, SolverReport]:
        wanted = orders.reference if orders.profile is None else orders.profile[:, 0]
        cruising = self.cruise(wanted - state.speed) - state.disturbance
        following = np.minimum(self.follow(state, orders), cruising)
        commands, playing = -self.fleet.stop_brake, orders.players
        commands[playing] = np.where(orders.parent >= 0, following, cruising)[playing]
        return commands, SolverReport("solved")

    def cruise(self, missing: Array) -> Array:
        """Return the acceleration of a vehicle that is that much slower than it wants to be."""
        return np.maximum(1.5 * missing, -self.fleet.comfort_brake)

    def follow(self, state: Estimate, orders: Orders) -> Array:
        raise NotImplementedError

    def measured(self, state: Estimate, orders: Orders) -> tuple[Array, Array, Array]:
        """Return the measured gaps, speeds, and speeds of the vehicles ahead."""
        off = state.measured_progress - state.progress
        speed = state.measured_speed
        return orders.gap + off[orders.parent] - off, speed, speed[orders.parent]


class Ploeg(Law):
    """``h u' = -u + 0.2 e + 0.7 e' + u_ahead``, with an outside leader's differenced speed."""

    settings: ClassVar = {"limits.jerk": 0}
    _before = None

    def follow(self, state: Estimate, orders: Orders) -> Array:
        fleet, last = self.fleet, self._sensing.history.last
        gap, speed, ahead = self.measured(state, orders)
        differenced = (speed - (speed if self._before is None else self._before)) / fleet.period
        self._before = speed.copy()
        error = gap - fleet.standstill - fleet.headway * speed
        # Its own acceleration is given to it, free of noise.
        own = np.where(state.speed > 0, state.acceleration, 0.0)
        theirs = np.where(fleet.commanded, last * (state.speed > 0), differenced)[orders.parent]
        target = 0.2 * error + 0.7 * (ahead - speed - fleet.headway * own) + theirs
        return last + (target - last) * np.minimum(fleet.period / fleet.headway, 1.0)


class IntelligentDriver(Law):
    """The IDM without its free-road term, so that its gap at a steady speed is the wanted one."""

    settings: ClassVar = {"limits.jerk": 0}

    def follow(self, state: Estimate, orders: Orders) -> Array:
        fleet, (gap, speed, ahead) = self.fleet, self.measured(state, orders)
        braking = speed * (speed - ahead) / (2 * np.sqrt(fleet.accel_max * fleet.comfort_brake))
        wanted = fleet.standstill + np.maximum(fleet.headway * speed + braking, 0.0)
        return fleet.accel_max * (1 - (wanted / np.maximum(gap, 0.1)) ** 2)


@dataclass
class Gains:
    """Found by ``ride.py --tune``."""

    gap: float = 0.41
    speed: float = 0.75
    ahead: float = 0.5
    own: float = 0.39
    rate: float = 3.71


class Linear(Law):
    """Feedback on our filtered states, with the disturbance cancelled and the jerk clipped."""

    gains = Gains()

    def follow(self, state: Estimate, orders: Orders) -> Array:
        gains, parent = self.gains, orders.parent
        moving = state.speed > 0
        own, aim = state.acceleration * moving, state.commanded_acceleration * moving
        target = (
            gains.gap * orders.error
            + gains.speed * (state.speed[parent] - state.speed)
            + gains.ahead * np.where(state.steered, aim, own)[parent]
            - gains.own * own
        )
        return aim + (target - aim) * gains.rate * self.fleet.period - state.disturbance


CONTROLLERS = {"game": Controller, "linear law": Linear, "CACC": Ploeg, "IDM": IntelligentDriver}
