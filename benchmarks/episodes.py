"""Seeded random scenarios inside the assumptions of docs/safety.md, at three scales."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lqgame_mpc.traffic.controller.capabilities import Capabilities
from lqgame_mpc.traffic.scenario import Scenario, load_scenario
from lqgame_mpc.traffic.scenario.keys.intersection import MANOEUVRES


class Scale(NamedTuple):
    """What a road vehicle's lengths, speeds and accelerations are multiplied by."""

    name: str
    length: float
    speed: float
    acceleration: float


SCALES = (Scale("road", 1, 1, 1), Scale("1:10", 0.1, 0.15, 0.4), Scale("table", 0.03, 0.01, 0.06))


def scale_of(seed: int) -> Scale:
    """Seeds take the scales in turn."""
    return SCALES[seed % len(SCALES)]


def flaws(random: np.random.Generator, scale: Scale) -> dict[str, float]:
    """Draw a plant and a network. Each flaw is there half of the time, or less."""
    _, length, speed, acceleration = scale
    ranges = {
        "dead_time": (0, 0.3),
        "position_noise": (0, 0.2 * length),
        "speed_noise": (0, 0.1 * speed),
        "message_loss": (0, 0.3),
        "message_delay": (0, 0.1),
        "grade": (-0.06 * acceleration, 0.06 * acceleration),
        "drag": (0, 4e-4 * acceleration / speed**2),
    }
    plant = {}
    if random.random() < 0.3:
        plant["speed_loop"] = random.uniform(0.05, 0.4)
        ranges |= {"gain": (0.96, 1.04), "dead_band": (0, 2 * speed)}
    else:
        ranges |= {
            "lag": (0, 0.6),
            "throttle_lag": (0, 0.5),
            "gain": (0.75, 1.15),
            "jerk": (4 * acceleration, 20 * acceleration),
        }
    plant |= {key: random.uniform(*span) for key, span in ranges.items() if random.random() < 0.5}
    return {f"plant.{key}": value for key, value in plant.items()}


def sensor_flaws(random: np.random.Generator, scale: Scale) -> dict[str, float]:
    """Draw real odometry, bursts of loss, an engine and hills. The last need a ``plant.grade``."""
    _, length, speed, acceleration = scale
    ranges = {
        "noise_time": (0.2, 5),
        "speed_scale_error": (0.005, 0.025),
        "speed_latency": (0.02, 0.15),
        "speed_threshold": (0.05 * speed, 0.25 * speed),
        # At top speed, that misplaces a vehicle of any scale by up to 4% of its length.
        "stamp_jitter": (0.001 * length / speed, 0.005 * length / speed),
        "outage": (0.2, 0.5),
        "power": (50 * acceleration * speed, 90 * acceleration * speed),
        "hill_length": (600 * length, 2000 * length),
    }
    return {f"plant.{key}": random.uniform(*span) for key, span in ranges.items()}


def with_sensor_flaws(values: dict[str, Any], scale: Scale) -> dict[str, Any]:
    """Add each of those flaws half of the time, in a third of the episodes."""
    random = np.random.default_rng([values["seed"], 8])
    if random.random() > 1 / 3:
        return values
    drawn = {key: v for key, v in sensor_flaws(random, scale).items() if random.random() < 0.5}
    if "plant.speed_loop" in values:
        # A speed loop that cannot follow is held back, which is no healthy vehicle.
        drawn.pop("plant.power", None)
    return values | drawn


def platoon_episode(seed: int) -> Scenario:
    """Draw eight seconds behind a leader that often brakes at its limit."""
    random = np.random.default_rng([seed, 2])
    _, metre, pace, push = scale = scale_of(seed)
    count = int(random.integers(2, 7))
    brake = push * random.uniform(3, 9, count)
    speed = pace * np.clip(random.uniform(0, 36) + random.normal(0, 4, count), 0, 36)
    profile = [0.0, speed[0]]
    while profile[-2] < 8:
        span = random.uniform(0.3, 5)
        change = random.choice([-brake[0], -brake[0], random.uniform(-brake[0], 3 * push), 0])
        profile += [profile[-2] + span, np.clip(profile[-1] + change * span, 0, 39 * pace)]
    values: dict[str, Any] = {
        "seed": seed,
        "duration": 8,
        "period": random.choice([0.02, 0.05, 0.1, 0.2], p=[0.01, 0.05, 0.64, 0.3]),
        "reference_speed": 25 * pace,
        "vehicles.count": count,
        "vehicles.length": metre * random.uniform(3, 16, count),
        "vehicles.width": max(1.8 * metre, 0.01),
        "spacing.standstill": metre * random.uniform(2, 6, count),
        "spacing.headway": random.uniform(0.2, 1.5, count),
        "limits.accel_min": -brake,
        "limits.accel_max": push * random.uniform(1.5, 4, count),
        "limits.speed_max": 40 * pace,
        "limits.gap_min": 2 * metre,
        "weights.shared": bool(random.random() < 0.2),
        "solver.max_iterations": random.choice([0, 0, 0, 0, 1]),
        "leader.profile": profile,
        "initial.speeds": speed,
        **flaws(random, scale),
    }
    if random.random() < 0.5:
        values["limits.jerk"] = push * random.choice([0, 2, 5])
    if random.random() < 0.3:
        values["events.stall"] = [random.integers(1, count), *random.uniform((0, 1), (5, 6))]
    scenario = load_scenario("platoon", with_sensor_flaws(values, scale))
    spare = random.exponential(8 * metre, count - 1) * (random.random(count - 1) < 0.7)
    gaps = 2 * metre + tightest_gaps(scenario, speed) + spare
    return scenario.replace({"initial.gaps": gaps})


def tightest_gaps(scenario: Scenario, speed: np.ndarray) -> np.ndarray:
    """Return the room beyond gap_min with which full braking from the start is just enough."""
    fleet, period = Capabilities(scenario), scenario["period"]
    # The first command has to wait for the first odometry.
    waiting = np.ceil(scenario["plant.message_delay"] / period) * period + scenario["plant.outage"]
    delay = fleet.worst_delay + waiting + period * (scenario["plant.stamp_jitter"] > 0)
    late = speed + fleet.declared.excess * delay
    own = (speed + late) / 2 * delay + late**2 / (2 * fleet.sure_brake)
    ahead = speed[:-1] ** 2 / (2 * np.maximum(fleet.hardest_brake[:-1], fleet.sure_brake[1:]))
    return np.maximum(own[1:] - ahead, 0) + fleet.rollback[:-1]


def junction(scale: Scale) -> dict[str, float]:
    """Return the built-in junction and its vehicles at a scale."""
    lengths = {
        "vehicles.length": 4.5, "vehicles.width": 1.8, "spacing.standstill": 4, "limits.gap_min": 2,
        "intersection.lane_width": 3.5, "intersection.half_size": 8,
    }  # fmt: skip
    speeds = {"reference_speed": 11, "limits.speed_max": 13.9, "intersection.turn_speed": 5}
    accelerations = {"limits.accel_min": -6, "limits.accel_max": 2.5}
    factors = ((lengths, scale.length), (speeds, scale.speed), (accelerations, scale.acceleration))
    return {key: value * factor for table, factor in factors for key, value in table.items()}


def intersection_episode(seed: int) -> Scenario:
    """Draw eight vehicles, of which a third arrive beside the one before. Some stall."""
    random, scale, count = np.random.default_rng([seed, 3]), scale_of(seed), 8
    # Slower than this, a crossing would take a robot minutes.
    _, metre, pace, _ = scale = scale._replace(speed=max(scale.speed, scale.length))
    manoeuvres = [str(name) for name in random.choice(MANOEUVRES, count)]
    speed = pace * random.uniform(5, 12, count)
    values: dict[str, Any] = {
        **junction(scale),
        "seed": seed,
        "duration": 300,
        "intersection.manoeuvres": manoeuvres,
        "intersection.exit": max(15 * metre, 1),
        "initial.speeds": speed,
        **(flaws(random, scale) if random.random() < 0.8 else {}),
    }
    if random.random() < 0.2:
        values["events.stall"] = [random.integers(5), random.uniform(4, 10), random.uniform(2, 8)]
    values = with_sensor_flaws(values, scale)
    fleet = Capabilities(load_scenario("intersection", values))
    stopping = speed * (fleet.worst_delay + 0.5) + speed**2 / (2 * fleet.sure_brake)
    position = np.zeros(count)
    for i in range(1, count):
        position[i] = position[i - 1] - random.exponential(10 * metre) * (random.random() > 1 / 3)
        for j in range(i):
            if manoeuvres[j][0] == manoeuvres[i][0]:
                room = stopping[i] - speed[j] ** 2 / (2 * fleet.hardest_brake[j])
                position[i] = min(position[i], position[j] - 8 * metre - max(room, 0))
    values["initial.gaps"] = -np.diff(position) - 4.5 * metre
    values["intersection.approach"] = max(100 * metre, 2.5 * stopping.max())
    return load_scenario("intersection", values)


def flow_episode(seed: int) -> Scenario:
    """Draw 150 s of arrivals that keep changing the order. Some plants are flawed or stall."""
    random = np.random.default_rng([seed, 4])
    values: dict[str, Any] = {
        "seed": seed,
        "duration": 150,
        "intersection.flow": random.uniform(900, 3000),
        "intersection.approach": random.uniform(80, 120),
        "intersection.turn_share": random.uniform(0, 0.5),
        "intersection.max_yields": random.choice([1, 4, 4, 12]),
        **(flaws(random, SCALES[0]) if random.random() < 0.5 else {}),
    }
    if random.random() < 0.4:
        values["events.stall"] = [random.integers(8), random.uniform(8, 25), random.uniform(2, 15)]
    return load_scenario("intersection", with_sensor_flaws(values, SCALES[0]))


def traffic_episode(seed: int) -> Scenario:
    """An hour of 1,200 arrivals."""
    return load_scenario(
        "intersection", {"seed": seed, "duration": 3600, "intersection.flow": 1200}
    )
