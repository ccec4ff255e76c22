"""Options that several commands share."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import Any

from ..errors import ScenarioError
from ..tables.headings import SPEED_UNITS
from ..traffic.scenario import Scenario
from ..traffic.scenario.consistency import uncovered
from ..traffic.scenario.map_checks import map_notes
from ..traffic.scenario.parameter_file import parse_setting
from ..traffic.scenario.presets import PRESETS
from ..traffic.scenario.scenario import overridden
from ..traffic.scenario.source import ParameterSource, joined
from ..traffic.trace import Trace


def add_set_option(parser: ArgumentParser) -> None:
    """Add ``--set KEY=VALUE``."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="override a parameter; VALUE is YAML; may be repeated",
    )


def overrides(args: Namespace) -> dict[str, Any]:
    """Return what ``--set`` gave."""
    return {key: value for text in args.set for key, value in parse_setting(text).items()}


def add_scenario_options(parser: ArgumentParser) -> None:
    """Add the options of the commands that drive a scenario."""
    parser.add_argument(
        "scenario",
        metavar="SCENARIO",
        help=f"{', '.join(PRESETS)}, another shipped name such as twist, or a YAML parameter file",
    )
    parser.add_argument(
        "--namespace", metavar="NS", help="the nodes' namespace, which picks the file's sections"
    )
    parser.add_argument("--duration", metavar="S", help="simulated seconds")
    add_set_option(parser)
    parser.add_argument("--report", metavar="FILE.html", help="write a report")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    add_trace_options(parser)


def add_trace_options(parser: ArgumentParser) -> None:
    """Add the options that name a leader's trace, and say how to read it."""
    trace = parser.add_argument_group("outside leader")
    trace.add_argument(
        "--leader-trace", metavar="FILE", help="table (CSV, .gz, .xlsx) or bag for vehicle 0"
    )
    trace.add_argument("--time-column", metavar="C", help="the trace's time column")
    trace.add_argument("--speed-column", metavar="C", help="its speed column, or the bag's topic")
    trace.add_argument("--speed-unit", choices=tuple(SPEED_UNITS), help="unit of that column")


def warn(text: str) -> None:
    """Print a warning."""
    print(f"lqgame-mpc: warning: {text}", file=sys.stderr)


def note(text: str) -> None:
    """Print something that the user should know, and that does not stop the command."""
    print(f"lqgame-mpc: note: {text}", file=sys.stderr)


def chosen_overrides(args: Namespace) -> dict[str, Any]:
    """Return the keys that those options set."""
    from ..bags.leader_trace import TRACE_OPTIONS

    flags = {
        "duration": args.duration,
        "leader.trace": args.leader_trace,
        **{f"leader.{name}": getattr(args, name) for name in TRACE_OPTIONS},
    }
    return {**overrides(args), **{key: value for key, value in flags.items() if value is not None}}


def chosen_scenario(
    args: Namespace, values: Mapping[str, Any] | None = None
) -> tuple[Scenario, Trace | None]:
    """Return the scenario that those options describe, and its leader's trace if it has one.

    ``values`` are the file's, if it has been read already.
    """
    from ..bags.leader_trace import TRACE_OPTIONS, leader_of

    if values is None:
        values = joined(*ParameterSource(args.scenario, warn).pair(args.namespace))
    scenario = overridden(values, chosen_overrides(args))
    for warning in uncovered(scenario):
        warn(warning)
    for text in map_notes(scenario):
        note(text)
    trace = leader_of(scenario)
    if trace is None:
        if any(scenario[f"leader.{name}"] for name in TRACE_OPTIONS):
            raise ScenarioError(
                "--time-column, --speed-column and --speed-unit need --leader-trace"
            )
        return scenario, None
    if args.duration is None and (args.leader_trace or "duration" not in scenario.given):
        scenario = scenario.replace({"duration": overrides(args).get("duration", trace.duration)})
    return scenario, trace
