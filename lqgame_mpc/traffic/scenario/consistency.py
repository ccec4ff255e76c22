"""Checks on how the parameters of a scenario fit together."""

from __future__ import annotations

import re

import numpy as np

from ...errors import ProblemError, ScenarioError
from ...game import check_size, check_sparse_size
from . import plant_needs
from .intersection_checks import check_intersection
from .requirements import require, require_defaults
from .schema import PARAMETERS
from .settings import Settings

_ROS_NAME = re.compile(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
#: The most points of a platoon's road.
_MOST_WAYPOINTS = 2_000_000


def check_consistency(scenario: Settings) -> None:
    """Raise ScenarioError, naming the keys, if some values contradict each other."""
    _check_names(scenario)
    _check_lengths(scenario)
    _check_limits(scenario)
    _check_script(scenario)
    if scenario.kind == "platoon":
        _check_platoon(scenario)
    else:
        check_intersection(scenario)
    if scenario.kind == "platoon" or scenario.paper:
        count = int(scenario.commanded.sum())
        try:
            if scenario.paper:
                check_size(count, 2 * count, 3 * count, scenario["horizon"])
            else:
                check_sparse_size(count, 4 * count + 4, 4 * count, scenario["horizon"])
        except ProblemError as error:
            raise ScenarioError(f"vehicles.count and horizon are too large: {error}") from None


def uncovered(scenario: Settings) -> list[str]:
    """Name the ways in which the simulated plant is worse than the protection assumes."""
    values = scenario.values
    late = scenario["plant.dead_time"] + plant_needs.lag(values) + scenario["plant.message_delay"]
    if scenario["plant.message_loss"]:
        late += scenario["plant.command_timeout"] - scenario["period"]
    floors = {
        ("compensation.dead_time", "compensation.lag", "safety.reaction"): late,
        ("safety.position_error",): (
            plant_needs.position_error(values) - scenario["plant.position_noise"] / 2
        ),
        ("safety.speed_error",): plant_needs.speed_error(values),
        ("safety.speed_scale_error",): scenario["plant.speed_scale_error"],
        ("safety.speed_latency",): scenario["plant.speed_latency"],
        ("safety.accel_error",): plant_needs.accel_error(values),
        ("safety.resistance",): plant_needs.resistance(values),
    }
    needs = [
        f"{' + '.join(keys)} of at least {need:g}"
        for keys, need in floors.items()
        if np.any(sum(scenario.each(key) for key in keys) < need - 1e-9)
    ]
    braking = np.array(plant_needs.braking(values))
    told = -scenario.each("limits.accel_min")
    if np.any(np.minimum(scenario.each("safety.braking"), told) > braking + 1e-9):
        needs.append(f"safety.braking of at most {braking.min():g}")
    jerk = scenario.each("safety.braking_jerk")
    if scenario["plant.jerk"] and np.any((jerk == 0) | (jerk > scenario["plant.jerk"])):
        needs.append(f"safety.braking_jerk above 0 and at most {scenario['plant.jerk']:g}")
    if not scenario["safety.enabled"]:
        return []
    return [f"the plant needs {need}, or the guarantee is void" for need in needs]


def _check_names(scenario: Settings) -> None:
    names, count = scenario.names, scenario["vehicles.count"]
    require(count > 0, "intersection.manoeuvres is empty")
    require(len(names) == count, f"vehicles.count is {count} but vehicles.names has {len(names)}")
    require(len(set(names)) == count, "vehicles.names has a name twice")
    for name in names:
        require(_ROS_NAME.fullmatch(name), f"vehicles.names: {name!r} is not a valid ROS name")
    for name in scenario["vehicles.observed"]:
        require(name in names, f"vehicles.observed: {name!r} is not in vehicles.names")
    require(
        scenario.commanded.any(),
        "no vehicle is left to command; raise vehicles.count or shorten vehicles.observed",
    )


def _check_lengths(scenario: Settings) -> None:
    count = len(scenario.names)
    for key, value in scenario.given.items():
        if PARAMETERS[key].shape == "each" and isinstance(value, tuple):
            require(
                len(value) == count,
                f"{key} takes one number or {count} (one per vehicle), got {len(value)}",
            )


def _check_limits(scenario: Settings) -> None:
    for low, high in (
        ("limits.speed_min", "limits.speed_max"),
        ("limits.gap_min", "spacing.standstill"),
        ("limits.speed_min", "reference_speed"),
        ("reference_speed", "limits.speed_max"),
    ):
        wrong = scenario.each(low) > scenario.each(high)
        if scenario.kind == "platoon" and "reference_speed" in (low, high):
            wrong &= scenario.commanded[0]  # behind an outside leader it is not used
        for i in np.flatnonzero(wrong & scenario.commanded):
            raise ScenarioError(
                f"{low} ({scenario.each(low)[i]:g}) is above {high} "
                f"({scenario.each(high)[i]:g}) for {scenario.names[i]}"
            )
    spare = -scenario.each("limits.accel_min") - scenario.each("safety.accel_error")
    require(
        np.all(spare[scenario.commanded] > 0),
        "safety.accel_error (by default from plant.grade and plant.gain) leaves nothing of the "
        "braking in limits.accel_min",
    )
    require(
        scenario["plant.speed_loop"] or not scenario["plant.dead_band"],
        "plant.dead_band needs plant.speed_loop",
    )
    for key in ("odometry.timeout", "plant.command_timeout"):
        require(scenario[key] > scenario["period"], f"{key} must be longer than period")
    outage, timeout = scenario["compensation.outage"], scenario["odometry.timeout"]
    require(
        timeout >= outage + scenario["period"] - 1e-9,
        f"odometry.timeout ({timeout:g} s) must be at least a period longer than "
        f"compensation.outage ({outage:g} s); leave it unset to get that",
    )


def _check_script(scenario: Settings) -> None:
    profile, stall, cut_in = (
        scenario[k] for k in ("leader.profile", "events.stall", "events.cut_in")
    )
    require(
        len(profile) % 2 == 0 and np.all(np.diff(profile[::2]) > 0),
        "leader.profile takes pairs of time and speed, with rising times",
    )
    require(
        not (profile and scenario["leader.trace"]), "set leader.trace or leader.profile, not both"
    )
    require(
        not stall or (len(stall) == 3 and stall[0].is_integer()),
        "events.stall takes a vehicle's number, a time and a duration",
    )
    require(
        not cut_in or (len(cut_in) == 3 and not scenario.commanded[0] and len(scenario.names) > 1),
        "events.cut_in takes a time, a gap and a speed, and needs an outside leader",
    )


def _check_platoon(scenario: Settings) -> None:
    require_defaults(scenario, ("intersection.", "map."), "needs 'scenario: intersection'")
    waypoints = scenario["road.waypoints"]
    closed = scenario["road.closed"] and (waypoints or not scenario["road.topic"])
    least = 3 if closed else 2 if waypoints else 0
    require(
        len(waypoints) % 2 == 0 and len(waypoints) >= 2 * least,
        f"road.waypoints takes at least {least} points as x0, y0, x1, y1, ...",
    )
    require(
        len(waypoints) <= 2 * _MOST_WAYPOINTS,
        f"road.waypoints has {len(waypoints) // 2:,} points, and the most is {_MOST_WAYPOINTS:,}",
    )
    if scenario["road.stop_at_end"]:
        require(not scenario.paper, "road.stop_at_end needs 'scenario: platoon'")
        require(
            not scenario["road.follow_leader"],
            "road.stop_at_end needs a road with an end, and road.follow_leader has none",
        )
        require(
            not scenario.each("limits.speed_min").any(),
            "road.stop_at_end needs a limits.speed_min of 0",
        )
