"""Checks on the keys that say where the junction is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..maps.lanes import apart
from ..maps.reading import open_map, read_junction
from ..maps.selection import SEARCH
from ..maps.waypoints import parse_paths
from .keys.intersection import MANOEUVRES
from .keys.maps import CHOOSING
from .requirements import require, require_defaults
from .settings import Settings


def map_notes(scenario: Settings) -> list[str]:
    """Return what was mended or left out in reading the scenario's junction from its map."""
    if "map.paths" in scenario.given or not scenario["map.paths"]:
        return []
    file, centre, *rest = (scenario[key] for key in CHOOSING)
    notes = (*read_junction(file, centre, *rest).notes, *open_map(file, *rest).notes)
    return [f"map.file: {text}" for text in notes]


def check_map(scenario: Settings) -> Sequence[str]:
    """Return the names of the junction's paths, or raise ScenarioError."""
    require(len(scenario["map.center"]) in (0, 2), "map.center takes two numbers: [x, y]")
    require(scenario["map.file"] or not scenario["map.origin"], "map.origin needs map.file")
    require(
        scenario["map.file"] or not scenario["map.turnarounds"], "map.turnarounds needs map.file"
    )
    if scenario.paper:
        keys = ("map.file", "map.paths", "map.left_hand")
        require_defaults(scenario, keys, "needs 'scenario: intersection'")
    if not scenario["map.paths"]:
        require(
            not scenario["map.lane_width"],
            "map.lane_width needs map.paths; the built-in junction has intersection.lane_width",
        )
        return MANOEUVRES
    require_defaults(
        scenario,
        ("map.rotation", "map.left_hand", "intersection.half_size", "intersection.turn_speed"),
        "is for the built-in junction, not for map.file or map.paths",
    )
    paths = parse_paths(scenario["map.paths"])
    names = [path.name for path in paths]
    require(
        scenario["map.file"] or not scenario["map.center"],
        "map.center does not move map.paths, whose waypoints are in the frame already",
    )
    if centre := scenario["map.center"]:
        lines, at = [path.points for path in paths], np.array([complex(*centre)])
        require(
            min(apart(at, line[:-1], line[1:]).min() for line in lines) <= 2 * SEARCH,
            "map.center is far from map.paths, which stand in for map.file; leave them out",
        )
    require(
        scenario["intersection.continuous"] or "intersection.manoeuvres" in scenario.given,
        "say who drives: set intersection.flow to simulate traffic, intersection.continuous for "
        f"vehicles that announce their paths, or intersection.manoeuvres from {', '.join(names)}",
    )
    return names
