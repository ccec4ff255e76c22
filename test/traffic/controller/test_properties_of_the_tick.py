"""A seeded sample of the search in ``benchmarks/properties.py``, for all seven properties."""

import cmath
import math

import pytest

pytest.importorskip("hypothesis", reason="hypothesis is not installed")

from stateful.episode import LAYOUTS, replay
from stateful.machine import search
from stateful.roads import LENGTH, MANOEUVRES, WIDTH, Crossing, clearance

from lqgame_mpc.traffic.controller import Controller


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_sequence_of_events_breaks_a_property(layout):
    tally = search(layout, examples=4, seed=0, steps=7, longest=15)
    assert not tally.failures, "\n".join(episode.report() for episode in tally.failures)
    assert tally.events.total() >= 20


def test_a_controller_that_never_brakes_is_caught_and_the_failure_replays(monkeypatch):
    tick = Controller.tick

    def never_braking(*arguments, **options):
        result = tick(*arguments, **options)
        result.commands = [c._replace(acceleration=2.0, speed=40.0) for c in result.commands]
        return result

    monkeypatch.setattr(Controller, "tick", never_braking)
    tally = search("platoon", 2, seed=0, properties=("contact",), events=["outside"])
    assert tally.failures
    failed = tally.failures[0]
    assert failed.violation.name == "contact"
    assert replay(failed.to_json()).report() == failed.report()


def test_the_plants_footprints_touch_when_shapely_says_so():
    shapely = pytest.importorskip("shapely")

    def footprint(point, heading):
        corners = (
            complex(x * LENGTH, y * WIDTH) / 2 for x, y in ((1, 1), (-1, 1), (-1, -1), (1, -1))
        )
        turned = (point + corner * cmath.rect(1, heading) for corner in corners)
        return shapely.Polygon([(corner.real, corner.imag) for corner in turned])

    turning = Crossing("NE").pose(2 * math.pi)
    for pose in (Crossing(way).pose(at + 0.3) for way in MANOEUVRES for at in range(-4, 20)):
        touching = footprint(*turning).intersects(footprint(*pose))
        assert (clearance(turning, pose) <= 0) == touching
