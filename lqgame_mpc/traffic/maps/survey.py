"""Every junction of a map, each with a point by which ``map.center`` chooses it."""

from __future__ import annotations

from contextlib import closing

import numpy as np

from ...progress import Progress
from .lanes import Lane, Network
from .selection import SEARCH, Core, grown


def all_junctions(network: Network) -> dict[complex, Core]:
    """Return the lanes of each junction by its centre, from north to south."""
    found: dict[complex, Core] = {}
    seen: set[Lane] = set()
    with closing(Progress(len(network.lanes), "lanes searched for junctions")) as progress:
        for count, lane in enumerate(network.lanes):
            progress(count)
            if lane not in seen and network.rivals(lane):
                core = grown(network, lane)
                seen.update(core)
                found.update([_chosen_by(network, core)])
    # From one of its lanes a junction can seem smaller than from another.
    largest = {lane: c for c in sorted(found.values(), key=len) for lane in c}
    whole = (
        (centre, core)
        for centre, core in found.items()
        if any(largest[lane] is core for lane in filter(network.rivals, core))
    )
    return dict(sorted(whole, key=lambda item: (-item[0].imag, item[0].real)))


def _chosen_by(network: Network, core: Core) -> tuple[complex, Core]:
    """The middle of a junction, or else a point on its lanes, and what that point chooses.

    The middle may be nearer to another junction, as under a bridge, or far from every lane.
    """
    lanes = list(filter(network.rivals, core))
    points = np.concatenate([lane.points for lane in lanes])
    low, high = (complex(pick(points.real), pick(points.imag)) for pick in (np.min, np.max))
    middle, best = (low + high) / 2, None
    on_lanes = (lane.points[len(lane.points) // 2 - 1 :][:2].mean() for lane in lanes)
    for point in (middle, *sorted(on_lanes, key=lambda point: abs(point - middle))):
        centre = complex(np.round(point, 1))
        if seed := network.nearest_in_junction(centre, SEARCH):
            chosen = grown(network, seed)
            if chosen.keys() >= set(lanes):
                return centre, chosen
            best = best or (centre, chosen)
    return best or (complex(lanes[0].points[0]), core)
