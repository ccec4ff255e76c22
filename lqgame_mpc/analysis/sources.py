"""Gather the evidence from a simulation or from a bag."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import FileError
from ..traffic.run import Run
from ..traffic.scenario import Scenario
from .evidence import Evidence, Settings
from .foreign import read_odometry
from .geometry import place
from .recorded import read_recording
from .recording import recording_prefix

if TYPE_CHECKING:
    from .bag import Bag


def from_simulation(run: Run) -> Evidence:
    """A simulation knows the truth, so nothing is derived that it states."""
    scenario = run.scenario or Scenario({"vehicles.count": len(run.names)})
    settings = Settings.constant(scenario, len(run.time))
    placement = place(settings, run.x + 1j * run.y, run.yaw, run.vehicle)
    judged = settings.commanded() & (run.vehicle >= 0)
    if scenario["events.stall"]:
        vehicle, start, duration = scenario["events.stall"]
        since = run.time[:, None] + 1e-9 - start
        judged &= ~((run.vehicle == vehicle) & (since >= 0) & (since < duration))
    everyone = np.ones(len(run.names), dtype=bool)
    return Evidence(
        run, settings, placement.ahead, placement.speed_limit, judged, everyone, "simulation"
    )


def from_bag(
    bag: Bag,
    topics: Sequence[str] = (),
    scenario: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Evidence:
    """Read our own recording as such, unless ``topics`` or a ``scenario`` say what to look at."""
    prefix = None if topics or scenario else recording_prefix(bag)
    if prefix is None:
        evidence = read_odometry(bag, topics, scenario, overrides or {}, progress)
    else:
        evidence = read_recording(bag, prefix, overrides or {}, progress)
    if not (evidence.run.vehicle >= 0).any():
        reasons = "".join(f"{warning}; " for warning in evidence.warnings[:3])
        raise FileError(f"{bag.path} has no usable odometry: {reasons}{bag.contents()}")
    evidence.warnings[:0] = bag.warnings
    return evidence
