"""The seeded flow of vehicles towards an intersection, and where the listed ones start."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import ScenarioError
from ..controller.fleet import Fleet
from ..road.junction import junction_of
from ..scenario import Scenario
from ..scenario.scale import size_scale
from ..signals import Array, Indices
from .start import first_arrival, formation_gaps, given_values

#: A road car vanishes this far past the point at which the controller lets it go, m.
HANDOVER = 3.0


class Arrival(NamedTuple):
    """A vehicle that reaches the start of the approach at ``time``, if there is room."""

    time: float
    path: int


def arrivals(scenario: Scenario) -> Iterator[Arrival]:
    """Yield Poisson arrivals for ever, spread evenly over the entry lanes; none without a flow."""
    # A stream of its own, so that noise and message loss leave the arrivals as they are.
    random, junction = np.random.default_rng([scenario["seed"], 1]), junction_of(scenario.values)
    turning, lane = scenario["intersection.turn_share"], junction.entry
    # A lane that offers no choice of that kind is used all the same.
    weights = np.where(junction.turn == 0, 1 - 2 * turning, turning) + 1e-12
    shares = weights / np.bincount(lane, weights)[lane]
    bounds = np.cumsum(shares) / shares.sum()
    time = 0.0
    while scenario["intersection.flow"] > 0:
        time += random.exponential(3600 / scenario["intersection.flow"])
        yield Arrival(time, int(bounds[:-1].searchsorted(random.random(), "right")))


def first_places(scenario: Scenario) -> Array:
    """Return the progress on each path at which arrivals appear.

    That is the start of the approach, unless vehicles that were let go drive on to it
    before they vanish, as where an exit lane leads back to an entry lane.
    """
    junction = junction_of(scenario.values)
    paths = np.arange(len(junction.names))
    length, width = (scenario.each(f"vehicles.{key}").max() for key in ("length", "width"))
    first = -np.minimum(scenario["intersection.approach"], junction.before)
    end = junction.handover(scenario.values)
    # Centres that are a length apart touch, and a quarter of a length is kept spare.
    run_out = HANDOVER * size_scale(scenario.values) + length / 4
    leaving = junction.pose(paths[:, None], end[:, None] + np.linspace(0, run_out, 8))[0]
    for path in paths.tolist():
        progress = junction.project(np.array(path), leaving)
        on_it = np.abs(junction.pose(path, progress)[0] - leaving) < width
        on_it &= (progress > first[path] - length) & (progress < 0)
        if not on_it.any():
            continue
        first[path] = progress[on_it].max() + length
        if first[path] > -length / 2 and scenario["intersection.flow"]:
            other = junction.names[int(on_it.any(axis=1).argmax())]
            raise ScenarioError(
                f"path {junction.names[path]} has no approach of its own: vehicles that leave by "
                f"{other} drive on to it. Use shorter vehicles, or a shorter intersection.exit"
            )
    return first


def crossing_start(scenario: Scenario, paths: Indices, allowed: Array) -> tuple[Array, Array]:
    """Return positions and speeds of the listed vehicles, in their virtual order.

    ``initial.gaps`` are measured as if all were in one lane, so minus a length is side by side.
    Without them the vehicles are bumper to bumper in that order, as far as their own lanes allow.
    Without ``initial.speeds`` they drive as fast as is ``allowed``.
    """
    fleet, count = Fleet(scenario), len(paths)
    if not count:
        return np.empty(0), np.empty(0)
    lanes = junction_of(scenario.values).entry[paths]
    speeds = given_values(scenario, "initial.speeds", count, "manoeuvre")
    speeds = allowed if speeds is None else speeds
    gaps = given_values(scenario, "initial.gaps", count - 1, "follower")
    positions = np.full(count, first_arrival(scenario))
    for i in range(1, count):
        bumpers = (fleet.length[:i] + fleet.length[i]) / 2
        positions[i] = positions[i - 1] - bumpers[-1] - (0.0 if gaps is None else gaps[i - 1])
        for ahead in np.flatnonzero(lanes[:i] == lanes[i])[-1:]:
            touching = positions[ahead] - bumpers[ahead]
            if gaps is None:
                wanted = formation_gaps(fleet, np.array([ahead]), np.array([i]), speeds)[0]
                positions[i] = min(positions[i], touching - wanted)
            elif positions[i] >= touching:
                raise ScenarioError(
                    f"initial.gaps leaves no room between vehicles {ahead} and {i}, "
                    "which share a lane"
                )
    return positions, speeds
