"""From a map file and a point near a junction to that junction's named paths."""

from __future__ import annotations

import gzip
import shutil
import zlib
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax import SAXException

import numpy as np

from ...errors import ScenarioError
from . import lanelet, sumo
from .lanes import Lane, Network
from .paths import paths_along
from .selection import routes_near
from .waypoints import MOST_PATHS

#: What the libraries raise on a file that is not what they expect.
_BROKEN = (
    ElementTree.ParseError, SAXException, EOFError, zlib.error, RuntimeError, ValueError,
    LookupError, AttributeError, TypeError,
)  # fmt: skip


class MapJunction(NamedTuple):
    """The values of ``map.paths`` and ``map.lane_width``, and each path's lanes in the map."""

    paths: tuple[str, ...]
    lane_width: float
    lanes: dict[str, tuple[str, ...]]


def read_junction(
    file: str | Path,
    centre: Sequence[float],
    origin: Sequence[float] = (),
    turnarounds: bool = False,
) -> MapJunction:
    """Return the junction near ``centre`` in a Lanelet2 or SUMO map, or raise ScenarioError."""
    if len(origin) not in (0, 2) or (origin and abs(origin[0]) > 84):
        raise ScenarioError("map.origin takes two numbers: [latitude, longitude], in degrees")
    try:
        status = Path(file).stat()
        version = status.st_mtime_ns, status.st_size
        return _read(Path(file).resolve(), version, tuple(centre), tuple(origin), turnarounds)
    except ScenarioError as error:
        raise ScenarioError(f"map.file {file}: {error}") from None
    except OSError as error:
        raise ScenarioError(f"map.file {file} cannot be read: {error.strerror or error}") from None
    except ImportError as error:
        raise ScenarioError(
            f"map.file {file} needs {error.name}: pip install 'lqgame_mpc[maps]'"
        ) from None


@lru_cache(maxsize=4)
def _read(
    file: Path,
    version: object,
    centre: tuple[float, ...],
    origin: tuple[float, ...],
    turnarounds: bool,
) -> MapJunction:
    lanes = _lanes(file, origin, turnarounds)
    if len(centre) != 2:
        ends = np.array([lane.points[0] for lane in lanes])
        raise ScenarioError(
            "set map.center to [x, y] near the junction. The lanes span x from "
            f"{ends.real.min():.0f} to {ends.real.max():.0f} and y from {ends.imag.min():.0f} to "
            f"{ends.imag.max():.0f}"
        )
    routes = routes_near(Network(lanes), complex(*centre))
    if len(routes) > MOST_PATHS:
        raise ScenarioError(
            f"the junction at map.center, with those too close to it to wait between, has "
            f"{len(routes)} paths, and the most is {MOST_PATHS}"
        )
    # A lane that tapers to nothing says little of the road's width.
    width = float(min(np.median([lane.width for lane in route.lanes]) for route in routes))
    paths = sorted(zip(paths_along(routes, width), routes, strict=True), key=lambda x: x[0].name)
    return MapJunction(
        tuple(path.text() for path, _ in paths),
        round(width, 2),
        {path.name: tuple(lane.name for lane in route.lanes) for path, route in paths},
    )


def _lanes(file: Path, origin: Sequence[float], turnarounds: bool) -> list[Lane]:
    with TemporaryDirectory() as folder:
        plain = Path(folder) / "map.xml"
        try:
            with file.open("rb") as source, plain.open("wb") as target:
                packed = source.peek(2)[:2] == b"\x1f\x8b"
                shutil.copyfileobj(gzip.GzipFile(fileobj=source) if packed else source, target)
            with plain.open("rb") as text:
                kind = next(ElementTree.iterparse(text, ["start"]))[1].tag
            if kind == "osm":
                lanes = lanelet.read_lanes(plain, origin, Path(folder))
            elif kind != "net":
                raise ScenarioError(f"it holds <{kind}>, not Lanelet2's <osm> or SUMO's <net>")
            elif origin:
                raise ScenarioError("a SUMO network has its own frame; leave map.origin out")
            else:
                lanes = sumo.read_lanes(plain, turnarounds)
        except ScenarioError:
            raise
        except _BROKEN as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            cause = cause.replace(f"{plain}:", "line ")
            raise ScenarioError(f"it is broken, or no Lanelet2 or SUMO map: {cause}") from None
    if not lanes:
        raise ScenarioError("it has no lane that cars may drive")
    for lane in lanes:
        if not (lane.length < 1e6 and lane.width >= 0 and lane.limit > 0):
            raise ScenarioError(f"lane {lane.name} has no usable shape, width or speed limit")
    return lanes
