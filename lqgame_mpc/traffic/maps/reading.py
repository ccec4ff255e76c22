"""From a map file and a point near a junction to that junction's named paths."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import FileError, ScenarioError
from ...output import printable
from .formats import read_map
from .formats.projection import PROJECTOR_FILE
from .lanes import Network, RoadMap, apart
from .paths import count_arms, names_of, paths_along
from .selection import Core, junction_near, routes_through, with_loops_shared
from .vetting import drivable
from .waypoints import MOST_PATHS, distances

#: A defect that comes this near to the centre line of a lane touches that lane, m.
_TOUCHING = 3.0
#: So many of a map's notes are given, and the rest are counted.
_MOST_NOTES = 6


class MapJunction(NamedTuple):
    """The values of ``map.paths`` and ``map.lane_width``, and each path's lanes in the map."""

    paths: tuple[str, ...]
    lane_width: float
    lanes: dict[str, tuple[str, ...]]
    #: What was left out of this junction, and why.
    notes: tuple[str, ...] = ()
    #: How many roads lead in or out.
    arms: int = 0


class MapFile:
    """A map that has been read."""

    def __init__(self, found: RoadMap) -> None:
        found.drop_unusable_lanes()
        self.network, self._defects = Network(found.lanes), found.defects
        notes = [printable(note) for note in dict.fromkeys(found.notes)]
        if len(notes) > _MOST_NOTES + 1:
            notes[_MOST_NOTES:] = [f"there are {len(notes) - _MOST_NOTES} more such notes"]
        #: What was mended or left out in reading the whole map.
        self.notes = tuple(notes)
        if not found.lanes:
            raise ScenarioError("; ".join(["it has no lane that cars may drive", *notes]))

    def junction_near(self, centre: Sequence[float]) -> MapJunction:
        """Return the junction near a point, or raise ScenarioError."""
        if len(centre) != 2:
            ends = np.array([lane.points[0] for lane in self.network.lanes])
            raise ScenarioError(
                "set map.center to [x, y] near the junction; `lqgame-mpc junctions` lists them. "
                f"The lanes span x from {ends.real.min():.0f} to {ends.real.max():.0f} and y from "
                f"{ends.imag.min():.0f} to {ends.imag.max():.0f}"
            )
        try:
            core = junction_near(self.network, complex(*centre))
        except ScenarioError as error:
            raise ScenarioError("; ".join([str(error), *self.notes])) from None
        return self.junction(core)

    def junction(self, core: Core) -> MapJunction:
        """Return the paths through the lanes of a junction, or raise ScenarioError."""
        self._refuse_defects(core)
        routes = routes_through(self.network, core)
        if len(routes) > MOST_PATHS:
            raise ScenarioError(
                f"the junction, with those too close to it to wait between, has {len(routes)} "
                f"paths, and the most is {MOST_PATHS}"
            )
        # A lane that tapers to nothing says little of the road's width.
        width = float(min(np.median([lane.width for lane in route.lanes]) for route in routes))
        # Paths are named first, so that a name does not depend on what is mended or left out.
        names, arms = names_of(routes, width), count_arms(routes)
        routes = with_loops_shared(self.network, core, routes)
        paths = paths_along(routes, names, width)
        kept, notes = drivable(self.network, paths, routes, width)
        if not kept:
            raise ScenarioError("; ".join(["no path through the junction is left", *notes]))
        kept.sort(key=lambda path: path.name)
        route_of = {path.name: route for path, route in zip(paths, routes, strict=True)}
        return MapJunction(
            tuple(path.text() for path in kept),
            round(width, 2),
            {path.name: tuple(lane.name for lane in route_of[path.name].lanes) for path in kept},
            tuple(notes),
            arms,
        )

    def _refuse_defects(self, core: Core) -> None:
        starts = np.concatenate([lane.points[:-1] for lane in core])
        ends = np.concatenate([lane.points[1:] for lane in core])
        for defect in self._defects:
            for line in defect.lines:
                marks = distances(line)
                # Most lines are too far away to be worth measuring.
                if np.abs(starts - line[0]).min() > marks[-1] + np.abs(ends - starts).max() + 10:
                    continue
                places = np.linspace(0, marks[-1], int(min(marks[-1], 1000)) + 2)
                if apart(np.interp(places, marks, line)[:, None], starts, ends).min() < _TOUCHING:
                    raise ScenarioError(f"the junction has a defect, in {printable(defect.text)}")


@contextmanager
def named_errors(file: str | Path) -> Iterator[None]:
    """Put the name of the map before the errors of a block."""
    try:
        yield
    except (ScenarioError, FileError) as error:
        raise ScenarioError(f"map.file {file}: {error}") from None
    except OSError as error:
        raise ScenarioError(f"map.file {file} cannot be read: {error.strerror or error}") from None


def open_map(file: str | Path, origin: Sequence[float] = (), turnarounds: bool = False) -> MapFile:
    """Return a map, which is read anew only if its file has changed."""
    if len(origin) not in (0, 2) or (origin and abs(origin[0]) > 84):
        raise ScenarioError(
            "map.origin takes two numbers: [latitude, longitude], in degrees. The latitude comes "
            "first, and is between -84 and 84"
        )
    file = Path(file).absolute()
    sources = [file, *filter(Path.is_file, [file.parent / PROJECTOR_FILE])]
    version = tuple((each.st_mtime_ns, each.st_size) for each in map(Path.stat, sources))
    return _opened(file, version, tuple(origin), turnarounds)


def read_junction(
    file: str | Path,
    centre: Sequence[float],
    origin: Sequence[float] = (),
    turnarounds: bool = False,
) -> MapJunction:
    """Return the junction near ``centre`` in a map, or raise ScenarioError."""
    with named_errors(file):
        return _junction(open_map(file, origin, turnarounds), tuple(centre))


@lru_cache(maxsize=1)
def _opened(file: Path, version: object, origin: tuple[float, ...], turnarounds: bool) -> MapFile:
    return MapFile(read_map(file, origin, turnarounds))


_junction = lru_cache(maxsize=1)(MapFile.junction_near)
