"""Where the paths through a junction come from."""

from __future__ import annotations

from ...maps.reading import read_junction
from ..parameter import Parameter as P
from ..parameter import Values

#: The keys that choose a junction in a map, and those that are then read from it.
CHOOSING = ("map.file", "map.center", "map.origin", "map.turnarounds")
READ = ("map.paths", "map.lane_width")


def _paths(values: Values) -> tuple[str, ...]:
    if not values["map.file"] or values["scenario"] != "intersection":
        return ()
    return read_junction(*(values[key] for key in CHOOSING)).paths


def _lane_width(values: Values) -> float:
    if not (values["map.file"] and values["map.paths"]):
        return 0.0
    return read_junction(*(values[key] for key in CHOOSING)).lane_width


# fmt: off
KEYS = (
    P("map.file", "", "A Lanelet2, SUMO, OpenDRIVE or CommonRoad map, which may be gzipped.", str),
    P("map.center", (),
      "x, y near the junction to control, in the map's frame. Without a map, the centre of the "
      "built-in junction.",
      shape="list", low=-1e8, high=1e8),
    P("map.origin", (),
      "Latitude and longitude of the frame's zero, for a Lanelet2 map that is projected by UTM.",
      shape="list", low=-180, high=180),
    P("map.turnarounds", False,
      "Also use the U-turns of a SUMO network's junction. They are tighter than a car can steer, "
      "so this is for vehicles that SUMO moves.",
      bool),
    P("map.paths", None,
      "The junction's paths, each as 'NAME = x y; x y; ...'. Default: those of map.file, or else "
      "the built-in junction.",
      str, "list", derive=_paths),
    P("map.lane_width", None,
      "Width of the narrowest lane of map.paths, m; 0 for intersection.lane_width. Default: that "
      "of map.file.",
      low=0, high=10, derive=_lane_width),
    P("map.rotation", 0.0, "Turns the built-in junction anticlockwise, degrees.",
      low=-360, high=360),
    P("map.left_hand", False, "Traffic keeps left in the built-in junction.", bool),
)
# fmt: on
