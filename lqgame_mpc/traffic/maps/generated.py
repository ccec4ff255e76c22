"""Made-up junctions for tests and campaigns, as values for ``load_scenario``'s overrides."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from ..signals import Points
from .waypoints import Waypoints, bend

#: The least angle between two arms, rad.
_SHARPEST = np.radians(50)


def random_junction(seed: int) -> dict[str, Any]:
    """Return three to five arms at random angles, with one to three lanes each way.

    The side of the road, lane width, place, lengths of the arms and speed limits vary too. A path
    is named by its arms, A to E, and their lanes, counted from the middle of the road.
    """
    random = np.random.default_rng([seed, 16])
    arms = int(random.choice([3, 4, 5], p=[0.35, 0.5, 0.15]))
    apart = _SHARPEST + (2 * np.pi - arms * _SHARPEST) * random.dirichlet(np.full(arms, 3.0))
    outwards = np.exp(1j * (np.cumsum(apart) + random.uniform(0, 2 * np.pi)))
    lanes = random.choice([1, 2, 3], arms, p=[0.55, 0.35, 0.1])
    width, side = round(random.uniform(3.1, 3.8), 2), random.choice([1, -1], p=[0.7, 0.3])
    centre = complex(*random.uniform(-5000, 5000, 2))
    # An arm ends where it is clear of its neighbours, with room for the kerb's curve.
    sharpest = np.minimum(np.minimum(apart, np.roll(apart, -1)), np.pi / 2)
    edge = (lanes.max() * width + random.uniform(3, 6)) / np.tan(sharpest / 2)
    reach, limit = random.uniform(30, 120, arms), random.choice([8.33, 11.11, 13.89], arms)

    paths = []
    for a in range(arms):
        # From the turn across the oncoming traffic to the one along the kerb. Every lane leads
        # somewhere, and the paths of one arm do not cross.
        targets = [(a - side * k) % arms for k in range(1, arms)]
        choices = max(len(targets), lanes[a]) + int(random.integers(2))
        shares = (np.arange(choices) + 0.5) / choices
        for lane, b in sorted(
            {(int(s * lanes[a]), targets[int(s * len(targets))]) for s in shares}
        ):
            out = min(lane, lanes[b] - 1)
            start = outwards[a] * (edge[a] + 1j * side * width * (lane + 0.5))
            end = outwards[b] * (edge[b] - 1j * side * width * (out + 0.5))
            curve = bend(start, -outwards[a], end, outwards[b])
            points = np.array(
                [start + reach[a] * outwards[a], *curve, end + reach[b] * outwards[b]]
            )
            limits = np.where(np.arange(len(points)) < len(curve), limit[a], limit[b])
            name = f"{'ABCDE'[a]}{lane + 1}{'ABCDE'[b]}{out + 1}"
            paths.append(Waypoints(name, centre + points, limits).text())
    return {"map.paths": paths, "map.lane_width": width}


def random_roundabout(seed: int, longest_arm: float = 120.0) -> dict[str, Any]:
    """Return a ring of one lane, with three to five arms at random angles.

    Odd seeds allow U-turns. A path is named by its arms, A to E.
    """
    random = np.random.default_rng([seed, 17])
    arms, radius = int(random.choice([3, 4, 5], p=[0.2, 0.6, 0.2])), random.uniform(14, 35)
    width, side = round(random.uniform(3.4, 4.2), 2), random.choice([1, -1], p=[0.7, 0.3])
    # Each arm's lanes join the ring this far round from its axis.
    flare = 2.2 * width / radius
    least = min(2.4 * flare, 2 * np.pi / arms)
    angles = np.cumsum(least + (2 * np.pi - arms * least) * random.dirichlet(np.full(arms, 3.0)))
    reach, limit = random.uniform(40, longest_arm, arms), random.choice([8.33, 11.11, 13.89])

    def lane(arm: int, sense: int) -> Points:
        """From far out to the ring: the entry, or with a sense of -1 the exit driven backwards."""
        near, joint = radius + 3 * width + 0.7j * sense * width, np.exp(1j * sense * flare)
        curve = bend(near, -1 + 0j, radius * joint, 1j * sense * joint)
        return np.exp(1j * angles[arm]) * np.array([near + reach[arm], *curve])

    paths = []
    for a, b in product(range(arms), repeat=2):
        if a != b or seed % 2:
            start, end = angles[a] + flare, angles[b] - flare + 2 * np.pi * (b <= a)
            ring = radius * np.exp(1j * np.linspace(start, end, int(8 * (end - start)) + 2))
            points: Points = np.concatenate([lane(a, 1), ring[1:-1], lane(b, -1)[::-1]])
            points = points if side > 0 else points.conj()
            name = "ABCDE"[a] + "ABCDE"[b]
            paths.append(Waypoints(name, points, np.full(len(points), limit)).text())
    return {"map.paths": paths, "map.lane_width": width}


def on_ramp() -> dict[str, Any]:
    """Return a road of two lanes along x, whose right lane a ramp joins at a shallow angle."""
    ramp = bend(-70 - 12j, np.exp(0.25j), 0j, 1 + 0j)
    lines = {
        "LEFT": np.array([-200 + 3.5j, 100 + 3.5j]),
        "RIGHT": np.array([-200 + 0j, 100]),
        "RAMP": np.array([ramp[0] - 120 * np.exp(0.25j), *ramp, 100]),
    }
    paths = [Waypoints(name, line, np.full(len(line), 22.2)).text() for name, line in lines.items()]
    return {"map.paths": paths, "map.lane_width": 3.5}
