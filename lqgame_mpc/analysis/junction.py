"""How many crossed a junction in a recorded drive, and how much time they lost."""

from __future__ import annotations

import numpy as np

from ..traffic.road.junction import junction_of
from .drive_log import DriveLog, stints

#: The last odometry of a vehicle that was let go may be from this many periods before the exit.
_LAST_PERIODS = 2


def crossing_figures(log: DriveLog) -> dict[str, float]:
    """Return the figures that a simulated junction gives; none for another kind of road.

    Delay is the time taken beyond that of the same way at the reference speed. It counts from a
    vehicle's first odometry, since a bag does not show a wait before that.
    """
    run, scenario = log.run, log.settings.first
    if scenario.kind != "intersection" or scenario.paper:
        return {}
    junction, vehicles = junction_of(scenario.values), stints(run.vehicle)
    paths = np.arange(len(junction.names))
    exits = junction.handover(scenario.values)
    reference, delays = log.settings.each("reference_speed"), []
    for _, column, rows in vehicles:
        known = rows.start + np.flatnonzero(np.isfinite(run.position[rows, column]))
        if len(known) < 2:
            continue
        first, last = known[[0, -1]]
        point = np.full(len(paths), run.x[last, column] + 1j * run.y[last, column])
        progress = junction.project(paths, point)
        path = np.abs(junction.pose(paths, progress)[0] - point).argmin()
        unseen = _LAST_PERIODS * scenario["period"] * np.fmax(run.speed[last, column], 0)
        if progress[path] + unseen >= exits[path]:
            way = run.position[last, column] - run.position[first, column]
            speed = max(np.nanmean(reference[rows, column]), 1e-9)
            delays.append(max(float(run.time[last] - run.time[first] - way / speed), 0.0))
    figures: dict[str, float] = {"entered": len(vehicles), "crossed": len(delays)}
    if delays:
        figures["mean_delay"], figures["max_delay"] = sum(delays) / len(delays), max(delays)
        figures["throughput"] = 3600 * len(delays) / float(run.time[-1] - run.time[0])
    return figures
