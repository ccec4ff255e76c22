"""Games of cars, stated once for the controller, the judge and the peers.

``merge`` and ``curve`` have the numbers of the merge and curved-track studies of DG-SQP (Zhu and
Borrelli, arXiv 2203.16478; zhu-edward/DGSQP at 46f8f7f). Lengths are in m and times in s.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import casadi as ca
import numpy as np

HORIZON = 20


@dataclass
class Scenario:
    """Cars of one kind, each with two inputs. ``cars`` below is a list of their states."""

    name: str
    count: int
    #: One car's next state from its state and inputs.
    advance: Callable[[Any, Any], Any]
    #: Of ``(car's number, cars, own inputs)``, and of ``(car's number, cars)``.
    stage_cost: Callable[[int, list, Any], Any]
    terminal_cost: Callable[[int, list], Any]
    #: Rows on two cars' states, and rows on ``(car's number, its state)``.
    apart: Callable[[Any, Any], Any]
    lane: Callable[[int, Any], list]
    #: The bounds of one car.
    state_lower: Sequence[float]
    state_upper: Sequence[float]
    input_lower: Sequence[float]
    input_upper: Sequence[float]
    start: Callable[[np.random.Generator], np.ndarray]
    #: Rows on one car's state and inputs.
    rates: Callable[[Any, Any], list] | None = None
    #: Whether the sum of the costs is a potential, so that an optimiser finds an equilibrium.
    has_potential: bool = False

    @property
    def states(self) -> int:
        return self.count * len(self.state_lower)

    def cars(self, stacked: Any) -> list:
        return ca.vertsplit(stacked, stacked.numel() // self.count)

    def dynamics(self, x: Any, u: Any) -> Any:
        return ca.vertcat(*map(self.advance, self.cars(x), self.cars(u)))

    def state_rows(self, x: Any) -> Any:
        cars = self.cars(x)
        lanes = [row for i, car in enumerate(cars) for row in self.lane(i, car)]
        return ca.vertcat(*(self.apart(*pair) for pair in combinations(cars, 2)), *lanes)

    def mixed_rows(self, x: Any, u: Any) -> Any:
        pairs = zip(self.cars(x), self.cars(u), strict=True) if self.rates else ()
        return ca.vertcat(*(row for pair in pairs for row in self.rates(*pair)))

    def arguments(self) -> dict[str, Any]:
        """As ``NonlinearGame`` takes them."""
        bounds = ("state_lower", "state_upper", "input_lower", "input_upper")
        agents = range(self.count)
        return {
            "dynamics": self.dynamics,
            "stage_costs": [
                lambda x, u, i=i: self.stage_cost(i, self.cars(x), self.cars(u)[i]) for i in agents
            ],
            "terminal_costs": [lambda x, i=i: self.terminal_cost(i, self.cars(x)) for i in agents],
            "states": self.states,
            "inputs": [2] * self.count,
            "state_constraints": self.state_rows,
            "mixed_constraints": self.mixed_rows if self.rates else None,
            **{name: np.tile(getattr(self, name), self.count) for name in bounds},
        }


def kutta(rates: Callable[[Any, Any], Any], step: float) -> Callable[[Any, Any], Any]:
    """One step of Kutta's third-order rule."""

    def advance(x: Any, u: Any) -> Any:
        first = step * rates(x, u)
        second = step * rates(x + first / 2, u)
        third = step * rates(x - first + 2 * second, u)
        return x + (first + 4 * second + third) / 6

    return advance


def unicycle(step: float, mass: float) -> Callable[[Any, Any], Any]:
    """The state is x, y, speed and heading, and the inputs are force and yaw rate."""
    return kutta(
        lambda x, u: ca.vertcat(x[2] * ca.cos(x[3]), x[2] * ca.sin(x[3]), u[0] / mass, u[1]), step
    )


def squares(weights: Sequence[float], values: Any, goal: Any = 0.0) -> Any:
    return 0.5 * ca.dot(ca.DM(weights), (values - ca.DM(goal)) ** 2)


def circles(distance: float) -> Callable[[Any, Any], Any]:
    return lambda one, other: distance**2 - ca.sumsqr(one[:2] - other[:2])


def limits(speeds: tuple[float, float], force: float, yaw_rate: float) -> list[list[float]]:
    lower, upper = [-np.inf] * 4, [np.inf] * 4
    lower[2], upper[2] = speeds
    return [lower, upper, [-force, -yaw_rate], [force, yaw_rate]]


def merge() -> Scenario:
    """Two model cars on a lane, and a third on a ramp that joins it at 15°."""
    angle, width, radius = np.pi / 12, 0.3, 0.1
    # Where the ramp's left and right edge bend into the lane.
    left, right = (1.5 + width / np.tan(angle), width), (1.5 + width / np.sin(angle), 0.0)

    def beyond(car: Any, corner: tuple[float, float]) -> Any:
        on_ramp = -np.sin(angle) * (car[0] - corner[0]) + np.cos(angle) * (car[1] - corner[1])
        return ca.if_else(car[0] < corner[0], on_ramp, car[1] - corner[1])

    def lane(i: int, car: Any) -> list:
        if i < 2:
            return [car[1] - width + radius, radius - car[1]]
        return [beyond(car, left) + radius, radius - beyond(car, right)]

    def error(i: int, cars: list) -> Any:
        return squares([1, 10, 1, 1], cars[i], [(4.0, 4.5, 4.25)[i], 0.15, 0.3, 0])

    def start(random: np.random.Generator) -> np.ndarray:
        ramp = (0.25, -((right[0] + 1.5) / 2 - 0.25) * np.tan(angle), angle)
        while True:
            cars = []
            for x, y, heading in ((0.0, 0.15, 0.0), (0.5, 0.15, 0.0), ramp):
                along, across, speed, turn = random.uniform(-1, 1, 4) * [0.25, 0.05, 0.009, 0.0436]
                place = x + 1j * y + (along + 1j * across) * np.exp(1j * heading)
                cars.append([place.real, place.imag, 0.3 + speed, heading + turn])
            x, y, speed, heading = np.transpose(cars)
            coasting = x + 1j * y + np.outer(np.arange(21) / 10, speed * np.exp(1j * heading))
            if np.abs(coasting[:, 0] - coasting[:, 1]).min() >= 2 * radius:
                return np.ravel(cars)

    return Scenario(
        *("merge", 3, unicycle(0.1, 2.366)),
        lambda i, cars, u: error(i, cars) + squares([0.1, 0.1], u),
        lambda i, cars: 10 * error(i, cars),
        *(circles(2 * radius), lane, *limits((-2, 2), 2, 4.5), start),
        has_potential=True,
    )


def cross() -> Scenario:
    """Four cars go straight over a crossing. Each minds nearness by a weight of its own."""
    headings = np.pi / 2 * np.arange(4)

    def off_lane(i: int, car: Any) -> Any:
        return 2 - round(np.sin(headings[i])) * car[0] + round(np.cos(headings[i])) * car[1]

    def error(i: int, cars: list) -> Any:
        own = ca.vertcat(off_lane(i, cars[i]), cars[i][2:])
        return squares([1, 1, 10], own, [0, 8, headings[i]])

    def stage_cost(i: int, cars: list, u: Any) -> Any:
        others = cars[:i] + cars[i + 1 :]
        near = sum(ca.exp(-ca.sumsqr(cars[i][:2] - other[:2]) / 18) for other in others)
        return error(i, cars) + squares([1, 10], u) + (2, 5, 10, 20)[i] * near

    def start(random: np.random.Generator) -> np.ndarray:
        places = (-random.uniform(12, 20, 4) - 2j) * np.exp(1j * headings)
        return np.ravel([places.real, places.imag, random.uniform(6, 9, 4), headings], "F")

    return Scenario(
        *("cross", 4, unicycle(0.2, 1), stage_cost, error, circles(3)),
        lambda i, car: [off_lane(i, car) - 1, -1 - off_lane(i, car)],
        *(*limits((0, 14), 4, 0.6), start),
    )


def race() -> Scenario:
    """Three cars on a straight road, the fastest at the back. Each wants to end ahead."""

    def error(i: int, cars: list) -> Any:
        return squares([0, 0.1, 1, 10], cars[i], [0, 0, 14 - 2 * i, 0])

    def terminal_cost(i: int, cars: list) -> Any:
        others = cars[:i] + cars[i + 1 :]
        return error(i, cars) + 20 * sum(ca.atan((car[0] - cars[i][0]) / 4) for car in others)

    def start(random: np.random.Generator) -> np.ndarray:
        places = np.cumsum([0, *random.uniform(4, 8, 2)]), random.uniform(-1.5, 1.5, 3)
        return np.ravel([*places, random.uniform(10, 12, 3), np.zeros(3)], "F")

    return Scenario(
        *("race", 3, unicycle(0.2, 1)),
        lambda i, cars, u: error(i, cars) + squares([1, 20], u),
        *(terminal_cost, circles(3), lambda i, car: [car[1] - 2.5, -2.5 - car[1]]),
        *(*limits((0, 20), 3, 0.5), start),
    )


def curve(easing: float = 0.0) -> Scenario:
    """Two model cars with bicycle dynamics race into a bend of 90°, starting side by side.

    The state is x, y, speed, the heading against the track, the distance along and across the
    track, and the last inputs. In the study the curvature jumps where the bend begins and ends.
    With ``easing`` it changes smoothly, over about four times that length.
    """
    step, half_base, mass, bend = 0.1, 0.13, 2.366, np.pi / 2 / 8

    def past(distance: Any) -> tuple[Any, Any]:
        """A step from 0 to 1 at distance 0, and its integral."""
        if not easing:
            return distance >= 0, ca.fmax(distance, 0)
        rounded = ca.sqrt(distance**2 + easing**2)
        return (1 + distance / rounded) / 2, (distance + rounded) / 2

    def advance(car: Any, u: Any) -> Any:
        _, _, speed, heading, along, across = ca.vertsplit(car[:6])
        slip = ca.atan(ca.tan(u[1]) / 2)
        yaw_rate = speed / half_base * ca.sin(slip)
        curvature, direction = (
            bend * (begun - ended)
            for begun, ended in zip(past(along - 1), past(along - 9), strict=True)
        )
        course = slip + heading + direction
        progress = speed * ca.cos(slip + heading) / (1 - across * curvature)
        rates = ca.vertcat(
            *(speed * ca.cos(course), speed * ca.sin(course)),
            u[0] - 0.1 * (speed * ca.fabs(speed) + yaw_rate**2) / mass,
            *(yaw_rate - curvature * progress, progress, speed * ca.sin(slip + heading)),
        )
        return ca.vertcat(car[:6] + step * rates, u)

    def rates(car: Any, u: Any) -> list:
        most = step * ca.DM([10, 4.5])
        return [u - car[6:] - most, car[6:] - u - most]

    def start(random: np.random.Generator) -> np.ndarray:
        while True:
            first = max(0.1, random.random()) + 1j * random.uniform(-1, 1)
            second = first + 0.48 * np.exp(2j * np.pi * random.random())
            cars = np.zeros((2, 8))
            cars[:, 2] = random.uniform(2, 3, 2)
            cars[:, 4:6] = [[place.real, place.imag] for place in (first, second)]
            # As in the study, the cars would not collide if each kept its lane and its speed.
            along = cars[:, 4] + np.outer(step * np.arange(HORIZON + 1), cars[:, 2])
            gaps = np.hypot(along[:, 0] - along[:, 1], first.imag - second.imag)
            if second.real >= 0 and abs(second.imag) <= 1 and gaps.min() >= 0.4:
                turned = bend * np.maximum(cars[:, 4] - 1, 0)
                cars[:, 0] = np.minimum(cars[:, 4], 1) + (1 / bend - cars[:, 5]) * np.sin(turned)
                cars[:, 1] = 1 / bend - (1 / bend - cars[:, 5]) * np.cos(turned)
                return cars.ravel()

    on_track = np.where(np.arange(8) == 5, 1.0, np.inf)
    return Scenario(
        *("eased_curve" if easing else "curve", 2, advance),
        lambda i, cars, u: squares([1, 1], u) + squares([1, 1], u - cars[i][6:]),
        lambda i, cars: -10 * cars[i][4] + 5 * ca.atan(cars[1 - i][4] - cars[i][4]),
        *(circles(0.4), lambda i, car: [], -on_track, on_track, [-2.1, -0.436], [2.1, 0.436]),
        *(start, rates),
    )


def lane_swap() -> Scenario:
    """Four cars with bicycle dynamics, two in each lane, all want the other lane.

    The inputs are acceleration and steering angle. The cars start nearly abreast, so one of each
    pair has to fall back.
    """
    lanes = np.array([0.0, 3.5, 0.0, 3.5])

    def rates(car: Any, u: Any) -> Any:
        slip = ca.atan(ca.tan(u[1]) / 2)
        course = car[3] + slip
        return ca.vertcat(
            car[2] * ca.cos(course), car[2] * ca.sin(course), u[0], car[2] * ca.sin(slip) / 1.35
        )

    def error(i: int, cars: list) -> Any:
        return squares([0, 1, 0.5, 10], cars[i], [0, 3.5 - lanes[i], (15, 14, 14, 15)[i], 0])

    def start(random: np.random.Generator) -> np.ndarray:
        along = np.array([0, 0, 16, 16]) + random.uniform(-3, 3, 4)
        across, speeds = lanes + random.uniform(-0.3, 0.3, 4), random.uniform(13, 16, 4)
        return np.ravel([along, across, speeds, random.uniform(-0.02, 0.02, 4)], "F")

    lower, upper, _, _ = limits((0, 25), 0, 0)
    return Scenario(
        *("lane_swap", 4, kutta(rates, 0.2)),
        lambda i, cars, u: error(i, cars) + squares([1, 100], u),
        lambda i, cars: 5 * error(i, cars),
        lambda one, other: 1 - ca.sumsqr((one[:2] - other[:2]) / ca.DM([6, 2.4])),
        *(lambda i, car: [car[1] - 4.3, -0.8 - car[1]], lower, upper, [-5, -0.3], [2.5, 0.3]),
        start,
        has_potential=True,
    )


def eased_curve() -> Scenario:
    """The same race on a track whose curvature has no jumps."""
    return curve(easing=0.25)


SCENARIOS = {make.__name__: make for make in (merge, cross, race, lane_swap, curve, eased_curve)}
