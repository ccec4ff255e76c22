"""List a junction's paths by the names that vehicles announce, and draw their conflicts."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np

from ..errors import ScenarioError
from ..output import open_new
from ..traffic.road.conflicts import conflicts_for
from ..traffic.scenario import Scenario
from ..traffic.scenario.map_checks import map_notes
from ..traffic.scenario.scenario import overridden
from ..traffic.scenario.source import ParameterSource, joined
from .files import add_draw_option, drawing_format
from .options import add_set_option, note, overrides, warn

#: The limit of a curve that is all but straight is above this, and is shown as none, m/s.
_NO_LIMIT = 60.0
_TURNS = {1: "left", 0: "straight", -1: "right"}


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "scenario",
        nargs="?",
        default="intersection",
        metavar="SCENARIO",
        help="intersection (the default) or a YAML parameter file",
    )
    parser.add_argument("--namespace", metavar="NS", help="picks the file's sections")
    add_set_option(parser)
    add_draw_option(parser)
    parser.add_argument(
        "--json", action="store_true", help="print the list as JSON, with waypoints"
    )


def main(args: Namespace) -> int:
    """Print the paths, and draw them if asked."""
    form = drawing_format(args)
    scenario = _scenario(args)
    for text in map_notes(scenario):
        note(text)
    rows = describe(scenario)
    if args.draw:
        from ..analysis.report.junction_drawing import draw_paths

        with open_new(args.draw) as stream:
            draw_paths(scenario).savefig(stream, format=form)
    if args.json:
        print(json.dumps(rows, allow_nan=False))
        return 0
    width = max(len("path"), *(len(row["name"]) for row in rows))
    print(f"{'path':{width}}  turn      approach   inside     exit     slowest  conflicts with")
    for row in rows:
        lengths = "".join(_cell(row[key], "m", 9) for key in ("approach", "inside", "exit"))
        print(
            f"{row['name']:{width}}  {row['turn']:9}{lengths}{_cell(row['slowest'], 'm/s', 12)}  "
            f"{' '.join(row['conflicts']) or 'none'}"
        )
    if scenario["map.file"]:
        print("Vehicles keep their lane. The map's signals and signs are ignored.")
    return 0


def _scenario(args: Namespace) -> Scenario:
    if args.scenario.endswith((".osm", ".xml", ".xodr", ".gz")):
        raise ScenarioError(
            f"give a map as --set map.file={args.scenario} --set 'map.center=[x, y]'"
        )
    values = {**joined(*ParameterSource(args.scenario, warn).pair(args.namespace))}
    changes = overrides(args)
    # The paths are asked for in order to choose manoeuvres, so none need be listed yet.
    given = {**values, **changes}
    if (given.get("map.file") or given.get("map.paths")) and "intersection.manoeuvres" not in given:
        changes["intersection.continuous"] = True
    scenario = overridden(values, changes)
    if scenario.kind != "intersection":
        raise ScenarioError(f"{args.scenario} is a platoon, which has no junction")
    return scenario.replace({"scenario": "intersection"}) if scenario.paper else scenario


def describe(scenario: Scenario) -> list[dict[str, Any]]:
    """Return what is printed of each path. Paths of one entry lane count as no conflict."""
    conflicts = conflicts_for(scenario)
    junction, rows = conflicts.junction, []
    reach = scenario["intersection.approach"], scenario["intersection.exit"]
    for path, line in enumerate(junction.centre_lines(*reach)):
        before, after = min(reach[0], junction.before[path]), min(reach[1], junction.after[path])
        inside = np.linspace(0, junction.length[path], 200)
        slowest = float(junction.speed_limit(scenario.values, np.array(path), inside).min())
        rivals = conflicts.between[path] & (junction.entry != junction.entry[path])
        rows.append(
            {
                "name": junction.names[path],
                "turn": _TURNS[int(junction.turn[path])],
                "approach": float(before),
                "inside": float(junction.length[path]),
                "exit": float(after),
                "slowest": slowest if slowest < _NO_LIMIT else None,
                "conflicts": [junction.names[other] for other in np.flatnonzero(rivals)],
                "waypoints": np.column_stack([line.real, line.imag]).round(3).tolist(),
            }
        )
    return rows


def _cell(value: float | None, unit: str, width: int) -> str:
    return ("" if value is None else f"{value:.{1 if value >= 1 else 2}f} {unit}").rjust(width)
