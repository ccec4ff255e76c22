"""A vehicle's odometry, and everything that can be wrong with it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from random import Random
from typing import NamedTuple

from lqgame_mpc.traffic.signals import Sample

POSITION_NOISE, POSITION_ERROR = 0.03, 0.05  # m: on x and on y, and as declared along the path
SPEED_NOISE, SPEED_ERROR = 0.02, 0.03  # m/s: as it is, and as declared
HISTORY = 20  # messages kept for sending late


class Effect(Enum):
    """What a fault does to the controller's knowledge."""

    #: No news arrives in time.
    LOST = "lost"
    #: The message is visibly flawed, but honest about where the vehicle is.
    DOUBTFUL = "doubtful"
    #: The message is wrong, which shows only beside other messages.
    LIE = "lie"
    #: Pose and twist froze at rest. That looks like a stall.
    DEAD_AT_REST = "dead at rest"


@dataclass
class Fault:
    kind: str
    size: float
    until: float
    effect: Effect
    #: The last message before the fault, and where the vehicle really was then.
    onset: Sample
    onset_position: float


class Kind(NamedTuple):
    effect: Effect
    sizes: tuple[float, ...]
    spoil: Callable[[Sample, Fault, Odometry], Sample | None]


def _shifted(sample: Sample, along: float) -> Sample:
    yaw = sample.yaw if math.isfinite(sample.yaw) else 0.0
    return sample._replace(x=sample.x + along * math.cos(yaw), y=sample.y + along * math.sin(yaw))


def _noisy(sample: Sample, fault: Fault, odometry: Odometry) -> Sample:
    return _shifted(sample, odometry.random.uniform(-fault.size, fault.size))


def _uncertain(sample: Sample, fault: Fault, odometry: Odometry) -> Sample:
    error = odometry.random.uniform(-0.5, 0.5) * fault.size
    return _shifted(sample, error)._replace(deviation=max(fault.size, sample.deviation))


def _late(sample: Sample, fault: Fault, odometry: Odometry) -> Sample | None:
    sent = (old for old in reversed(odometry.history) if old.stamp <= sample.stamp - fault.size)
    return next(sent, None)


def _frozen_pose(sample: Sample, fault: Fault, _: Odometry) -> Sample:
    return sample._replace(x=fault.onset.x, y=fault.onset.y, yaw=fault.onset.yaw)


#: Faults that overlap are applied in this order. Sizes are in m, m/s or s, or are factors.
KINDS = {
    "late": Kind(Effect.LOST, (0.15, 0.95), _late),
    "duplicate": Kind(Effect.LOST, (0,), lambda s, f, _: f.onset),
    "frozen": Kind(Effect.LIE, (0,), lambda s, f, _: f.onset._replace(stamp=s.stamp)),
    "frozen_pose": Kind(Effect.LIE, (0,), _frozen_pose),
    "pose_noise": Kind(Effect.LIE, (0.3, 0.8), _noisy),
    "pose_outlier": Kind(Effect.LIE, (-30, -3, 1, 3, 30), lambda s, f, _: _shifted(s, f.size)),
    "twist_outlier": Kind(
        Effect.LIE, (-10, 2, 10), lambda s, f, _: s._replace(speed=s.speed + f.size)
    ),
    "twist_scaled": Kind(
        Effect.LIE, (0, -1, 0.5, 1.3, 3.6), lambda s, f, _: s._replace(speed=s.speed * f.size)
    ),
    "wheelspin": Kind(Effect.LIE, (3, 1), lambda s, f, _: s._replace(speed=s.speed + f.size)),
    "deviation": Kind(Effect.DOUBTFUL, (1.5, 4), _uncertain),
    "identity_yaw": Kind(Effect.DOUBTFUL, (0,), lambda s, *_: s._replace(yaw=0.0)),
    "flipped_yaw": Kind(Effect.DOUBTFUL, (0,), lambda s, *_: s._replace(yaw=s.yaw + math.pi)),
    "nan_yaw": Kind(Effect.DOUBTFUL, (0,), lambda s, *_: s._replace(yaw=math.nan)),
    "nan_pose": Kind(Effect.LOST, (0,), lambda s, *_: s._replace(x=math.nan)),
    "nan_twist": Kind(Effect.LOST, (0,), lambda s, *_: s._replace(speed=math.nan)),
    "silence": Kind(Effect.LOST, (0,), lambda *_: None),
}


class Odometry:
    """Adds the declared noise to the truth, and then the faults that last."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.faults: dict[str, Fault] = {}
        #: The latest messages as they would have been without a fault.
        self.history: deque[Sample] = deque(maxlen=HISTORY)

    @property
    def effects(self) -> set[Effect]:
        return {fault.effect for fault in self.faults.values()}

    def start(self, kind: str, size: float, until: float, truth: Sample, position: float) -> None:
        """Begin a fault, or prolong the one of that kind."""
        if kind in self.faults:
            self.faults[kind].until = max(self.faults[kind].until, until)
            return
        effect = KINDS[kind].effect
        if kind == "frozen" and truth.speed == 0:
            effect = Effect.DEAD_AT_REST
        self.faults[kind] = Fault(kind, size, until, effect, self._with_noise(truth), position)

    def expire(self, now: float) -> None:
        self.faults = {kind: fault for kind, fault in self.faults.items() if now < fault.until}

    def measure(self, truth: Sample) -> Sample | None:
        sample: Sample | None = self._with_noise(truth)
        self.history.append(sample)
        for name, kind in KINDS.items():
            if sample and name in self.faults:
                sample = kind.spoil(sample, self.faults[name], self)
        return sample

    def _with_noise(self, truth: Sample) -> Sample:
        uniform = self.random.uniform
        return truth._replace(
            x=truth.x + uniform(-POSITION_NOISE, POSITION_NOISE),
            y=truth.y + uniform(-POSITION_NOISE, POSITION_NOISE),
            speed=truth.speed + uniform(-SPEED_NOISE, SPEED_NOISE),
        )
