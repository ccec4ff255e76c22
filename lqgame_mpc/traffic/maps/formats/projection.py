"""Where the nodes of a Lanelet2 map lie in its frame: by their tags, or by a projection."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from ....errors import ScenarioError
from ....tables.text import read_text

#: Autoware keeps this file beside a map.
PROJECTOR_FILE = "map_projector_info.yaml"
_TYPES = ("Local", "MGRS", "LocalCartesianUTM", "LocalCartesian", "TransverseMercator")
_UTM_SCALE = 0.9996
#: The central meridian of a UTM zone that has its usual width at every latitude, degrees.
_MERIDIAN = 123.0
#: The side of an MGRS square, m.
_SQUARE = 1e5
#: Two ways to place a node agree within this, m.
_AGREED = 0.5


class Node(NamedTuple):
    """What a map says of a point. NaN stands for what is missing or no number."""

    latitude: float
    longitude: float
    height: float
    #: ``local_x`` + i ``local_y``.
    local: complex


class Projection(NamedTuple):
    """One of Autoware's types of projection, with the latitude and longitude of its zero."""

    kind: str
    origin: tuple[float, ...] = ()
    scale: float = _UTM_SCALE


class NoOriginError(ScenarioError):
    """A map is in degrees, and nothing says where its frame has its zero."""

    def __init__(self, text: str, suggested: Sequence[float] = ()) -> None:
        super().__init__(text)
        self.suggested = suggested


def place_nodes(
    nodes: Mapping[str, Node], origin: Sequence[float], folder: Path, notes: list[str]
) -> dict[str, complex]:
    """Return x + iy of each node that can be placed. ``folder`` is the map's."""
    local = {key: node.local for key, node in nodes.items() if abs(node.local) < 1e8}
    degrees = {k: n for k, n in nodes.items() if abs(n.latitude) <= 90 and abs(n.longitude) <= 360}
    # Degrees that are the same on every node are only a placeholder.
    has_degrees = 2 * len(degrees) > len(nodes) and len({n[:2] for n in degrees.values()}) > 1
    has_local = 2 * len(local) >= len(nodes)
    if origin and not has_degrees:
        raise ScenarioError("its nodes have no latitude and longitude; leave map.origin out")
    projection = _chosen(origin, folder / PROJECTOR_FILE, notes) if has_degrees else None
    if projection is None:
        if has_degrees and not has_local:
            raise _no_origin(list(degrees.values()))
        return local

    places = _projected(degrees, projection)
    apart = [abs(places[key] - local[key]) for key in places.keys() & local.keys()]
    if apart and not origin and np.median(apart) > _AGREED:
        notes.append(
            f"local_x and local_y are {np.median(apart):.1f} m from where {PROJECTOR_FILE} puts "
            "the nodes. As in Autoware, that file counts"
        )
    return places


def _no_origin(nodes: list[Node]) -> NoOriginError:
    corner = np.percentile([(node.latitude, node.longitude) for node in nodes], 1, axis=0)
    latitude, longitude = (math.floor(100 * each) / 100 for each in corner)
    return NoOriginError(
        f"it is in degrees, with no local_x and local_y and no {PROJECTOR_FILE} that projects it, "
        "so set map.origin to the latitude and longitude of your frame's zero. If you have none "
        f"yet, use --set 'map.origin=[{latitude:g}, {longitude:g}]'",
        (latitude, longitude),
    )


def _chosen(origin: Sequence[float], file: Path, notes: list[str]) -> Projection | None:
    """The file's projection, unless ``map.origin`` asks for another zero."""
    try:
        stated = _stated(file) if file.is_file() else None
    except ScenarioError as error:
        if not origin:
            raise
        stated = None
        notes.append(f"{error}; map.origin counts")
    if not origin or (stated and stated.origin and np.allclose(origin, stated.origin, 0, 1e-6)):
        return stated
    if stated:
        notes.append(f"{PROJECTOR_FILE} is ignored, since map.origin gives the frame another zero")
    return Projection("LocalCartesianUTM", tuple(origin))


def _stated(file: Path) -> Projection | None:
    """The projection in Autoware's file, or None if that says to use local_x and local_y."""
    try:
        values = yaml.safe_load(read_text(file))
        name = str(values["projector_type"])
        kind = next((each for each in _TYPES if each.lower() == name.lower()), None)
        if kind is None:
            raise ValueError(f"projector_type is {name!r}, and not one of {', '.join(_TYPES)}")
        if kind in ("Local", "MGRS"):
            return None if kind == "Local" else Projection(kind)
        origin = tuple(float(values["map_origin"][key]) for key in ("latitude", "longitude"))
        scale = float(values.get("scale_factor") or _UTM_SCALE)
        if not (abs(origin[0]) < 84 and abs(origin[1]) <= 180 and 0.5 < scale < 2):
            raise ValueError("map_origin or scale_factor is out of range")
        return Projection(kind, origin, scale)
    except (yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())
        if isinstance(error, TypeError):
            cause = "it needs projector_type, and map_origin with latitude and longitude"
        raise ScenarioError(f"{PROJECTOR_FILE} beside it is unusable: {cause}") from None


def _projected(nodes: Mapping[str, Node], projection: Projection) -> dict[str, complex]:
    from lanelet2.core import GPSPoint

    middle = np.median([(node.latitude, node.longitude) for node in nodes.values()], axis=0)
    projector, turn, finish = _projector(projection, *(projection.origin or middle.tolist()))
    places = {}
    for key, node in nodes.items():
        try:
            point = projector.forward(GPSPoint(node.latitude, node.longitude + turn, node.height))
        except RuntimeError:
            continue
        places[key] = finish(complex(point.x, point.y))
    if 2 * len(places) < len(nodes):
        raise ScenarioError(
            f"it lies near [{middle[0]:.2f}, {middle[1]:.2f}], too far from its origin at "
            f"{list(projection.origin)}; the latitude comes first"
        )
    return places


def _projector(
    projection: Projection, latitude: float, longitude: float
) -> tuple[Any, float, Callable[[complex], complex]]:
    """Lanelet2's projector, the degrees to add to each longitude, and the last step after it."""
    from lanelet2.core import GPSPoint
    from lanelet2.io import Origin
    from lanelet2.projection import LocalCartesianProjector, UtmProjector

    if projection.kind == "LocalCartesian":
        return LocalCartesianProjector(Origin(latitude, longitude)), 0.0, complex
    if projection.kind == "TransverseMercator":
        # It is UTM on a globe that is turned until the origin lies on a central meridian.
        projector, ratio = UtmProjector(Origin(latitude, _MERIDIAN)), projection.scale / _UTM_SCALE
        return projector, _MERIDIAN - longitude, lambda place: place * ratio
    if projection.kind == "MGRS":
        # The zero is the south-west corner of the square that the middle of the map is in.
        projector = UtmProjector(Origin(latitude, longitude), False, False)
        middle = projector.forward(GPSPoint(latitude, longitude, 0.0))
        corner = _SQUARE * complex(middle.x // _SQUARE, middle.y // _SQUARE)
        return projector, 0.0, lambda place: place - corner
    return UtmProjector(Origin(latitude, longitude)), 0.0, complex
