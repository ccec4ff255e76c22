"""List every junction of a map, and draw the map with their numbers."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import ScenarioError
from ..output import open_new
from ..progress import Progress
from ..traffic.maps.formats.projection import NoOriginError
from ..traffic.maps.reading import MapFile, MapJunction, named_errors, open_map
from ..traffic.maps.selection import Core
from ..traffic.maps.survey import all_junctions
from ..traffic.road.conflicts import conflicts_for
from ..traffic.scenario import Scenario
from ..traffic.scenario.schema import PARAMETERS
from ..traffic.simulation.arrivals import first_places
from .files import add_draw_option, drawing_format
from .options import add_set_option, note, overrides

_READING = ("map.origin", "map.turnarounds")


class Listed(NamedTuple):
    """A junction: ``found`` has its paths, or else ``refused`` says why it cannot be driven."""

    center: list[float]
    found: MapJunction
    refused: str = ""


class Listing(NamedTuple):
    """The junctions of a map. ``origin`` is the suggested one, if the map needed one."""

    map: MapFile
    junctions: list[Listed]
    origin: list[float]


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("map", metavar="MAP", help="Lanelet2, SUMO, OpenDRIVE or CommonRoad")
    add_set_option(parser)
    add_draw_option(parser)
    parser.add_argument("--json", action="store_true", help="print the list as JSON")


def main(args: Namespace) -> int:
    """Print the junctions, and draw them if asked."""
    form = drawing_format(args)
    listing = list_junctions(args.map, overrides(args))
    for text in listing.map.notes:
        note(text)
    if args.draw:
        from ..analysis.report.map_drawing import draw_map

        marks = [(complex(*each.center), not each.refused) for each in listing.junctions]
        with open_new(args.draw) as stream:
            draw_map(listing.map.network.lanes, marks).savefig(stream, format=form)
    if listing.origin:
        note(
            "the map is in degrees and has no origin. These centres are for "
            f"--set 'map.origin={listing.origin}'; if your odometry has another zero, set that"
        )
    if args.json:
        rows = [_row(number, each) for number, each in enumerate(listing.junctions, 1)]
        print(json.dumps([row | {"origin": listing.origin} for row in rows], allow_nan=False))
    else:
        _print_table(listing.junctions)
    return 0


def list_junctions(file: str | Path, values: Mapping[str, Any]) -> Listing:
    """Return the junctions of a map, as they are for the vehicles that ``values`` describe."""
    if choosing := values.keys() & {"map.file", "map.center", "map.paths"}:
        raise ScenarioError(f"leave {min(choosing)} out: this lists all the junctions of {file}")
    origin, turnarounds = (
        PARAMETERS[key].coerce(values.get(key, PARAMETERS[key].default)) for key in _READING
    )
    rest = {key: value for key, value in values.items() if key not in _READING}
    rest |= {"scenario": "intersection", "intersection.continuous": True}
    # A wrong key or value is no fault of any junction.
    Scenario({**rest, "map.paths": ["ANY = 0 0; 100 0"]})
    suggested: list[float] = []
    with named_errors(file):
        try:
            opened = open_map(file, origin, turnarounds)
        except NoOriginError as error:
            suggested = list(error.suggested)
            opened = open_map(file, suggested, turnarounds)
    cores = all_junctions(opened.network)
    junctions: list[Listed] = []
    with closing(Progress(len(cores), "junctions checked")) as progress:
        for centre, core in cores.items():
            progress(len(junctions))
            junctions.append(_checked(opened, centre, core, rest))
    return Listing(opened, junctions, suggested)


def _checked(opened: MapFile, centre: complex, core: Core, values: Mapping[str, Any]) -> Listed:
    # Adding 0 turns -0.0 into 0.0.
    center, found = [centre.real + 0, centre.imag + 0], MapJunction((), 0.0, {})
    try:
        found = opened.junction(core)
        lanes = {"map.paths": found.paths, "map.lane_width": found.lane_width}
        scenario = Scenario({**lanes, **values})
        conflicts_for(scenario)
        first_places(scenario)
    except ScenarioError as error:
        return Listed(center, found, str(error))
    return Listed(center, found)


def _row(number: int, junction: Listed) -> dict[str, Any]:
    return {
        "number": number,
        "center": junction.center,
        "arms": junction.found.arms,
        "paths": len(junction.found.paths),
        "notes": list(junction.found.notes),
        "refused": junction.refused or None,
    }


def _print_table(junctions: list[Listed]) -> None:
    if not junctions:
        print("The map has no junction: no two lanes that cars may drive cross or join.")
        return
    width = max(len("map.center"), *(len(str(each.center)) for each in junctions))
    print(f"number  {'map.center':{width}}  arms  paths")
    for number, each in enumerate(junctions, 1):
        remarks = [f"refused: {each.refused}"] if each.refused else each.found.notes
        counts = f"{each.found.arms:4}  {len(each.found.paths):5}"
        print(f"{number:6}  {each.center!s:{width}}  {counts}  {'; '.join(remarks)}".rstrip())
