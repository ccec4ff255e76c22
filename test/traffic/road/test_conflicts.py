"""The conflict tables against Shapely."""

import numpy as np
import pytest
import shapely

from lqgame_mpc.errors import ScenarioError
from lqgame_mpc.traffic.maps.generated import random_roundabout
from lqgame_mpc.traffic.road.conflicts import conflicts_for, first_routes
from lqgame_mpc.traffic.road.sweep import size_classes
from lqgame_mpc.traffic.scenario import load_scenario

FLEETS = {
    "cars and trucks": {"vehicles.length": [4.5, 12], "vehicles.width": [1.8, 2.5]},
    "specks": {
        "vehicles.length": [0.01, 0.02],
        "vehicles.width": 0.01,
        "intersection.half_size": 30,
    },
}


def outlines(junction, path, progress, length, width):
    points, headings = junction.pose(path, np.reshape(progress, (-1, 1)))
    corners = (
        points
        + headings * (length * np.array([1, -1, -1, 1]) + width * np.array([1j, 1j, -1j, -1j])) / 2
    )
    return shapely.polygons(np.stack([corners.real, corners.imag], -1))


@pytest.mark.parametrize("fleet", FLEETS.values(), ids=FLEETS)
def test_no_footprint_short_of_the_stop_point_touches_the_other_from_there_on(fleet):
    values = {"intersection.manoeuvres": ["NS", "NS"], "limits.gap_min": 0, **fleet}
    scenario = load_scenario("intersection", values)
    conflicts, routes = conflicts_for(scenario), first_routes(scenario)
    junction, random = conflicts.junction, np.random.default_rng(0)
    sizes = np.column_stack([scenario.each(f"vehicles.{key}") for key in ("length", "width")])
    fine, limited = min(sizes.min() / 2, 0.2), 0
    for _ in range(150 if fine > 0.1 else 25):
        (a, b), (p, q) = random.integers(2, size=2), random.integers(12, size=2)
        s = random.uniform(-10, junction.length[p] * random.random() + 5)
        stop_point, offset, obstacle = conflicts.look_up(routes[[a]] + p, routes[[b]] + q, s)
        future = outlines(junction, p, np.arange(s, junction.length[p] + 15, fine), *sizes[a])
        way = np.arange(-30, junction.length[q] + 15, fine)
        later = shapely.STRtree(outlines(junction, q, way, *sizes[b]))
        first, second = later.query(future, "intersects")
        assert (way[second] >= stop_point).all()
        assert (way[second] >= s + first * fine - offset).all()
        assert (way[second[first == 0]] >= obstacle).all() or s < conflicts.start
        if len(second) and s > conflicts.start:
            limited += 1
            assert way[second].min() - stop_point < 6
    assert limited > 5
    assert conflicts._tables.nbytes < 3e7


def test_many_sizes_are_covered_by_few():
    sizes = np.random.default_rng(1).uniform([3, 1.5, 1], [18, 2.6, 3], (200, 3))
    classes, member = size_classes(sizes, 6)
    assert len(classes) == 6
    assert (np.array(classes)[member] >= sizes).all()
    assert (np.array(classes)[member, 0] - sizes[:, 0]).mean() < 1.6


def test_vehicles_wider_than_their_lane_are_refused():
    with pytest.raises(ScenarioError, match=r"intersection\.lane_width"):
        conflicts_for(load_scenario("intersection", {"vehicles.width": 3.6}))


@pytest.mark.parametrize("seed", [1, 6])
def test_every_contact_on_a_roundabout_is_in_a_zone_that_both_routes_agree_on(seed):
    values = {**random_roundabout(seed), "intersection.flow": 900, "limits.gap_min": 0}
    conflicts = conflicts_for(load_scenario("intersection", values))
    junction, random, twice = conflicts.junction, np.random.default_rng(seed), 0
    for p, q in random.integers(len(junction.names), size=(120, 2)):
        s, t = (np.arange(-10, junction.length[path] + 10, 0.5) for path in (p, q))
        i, j = shapely.STRtree(outlines(junction, q, t, 4.5, 1.8)).query(
            outlines(junction, p, s, 4.5, 1.8), "intersects"
        )
        s, t = s[i], t[j]
        one, other = conflicts.by_zone(p, q, s), conflicts.by_zone(q, p, t)
        # Whichever goes first in that zone, the other is kept from this contact.
        kept_out = (t >= one.stop_point) & (t >= s - one.offset)
        kept_out &= ((s >= other.stop_point) & (s >= t - other.offset))[::-1]
        assert kept_out.any(axis=0).all()
        twice += not kept_out.all(axis=1).any()
    assert twice > 3
