"""Every parameter of a scenario, and the shipped scenarios. One schema serves nodes and CLI."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..avi import METHODS
from .junction import MANOEUVRES
from .parameter import Parameter as P
from .wiring import WIRING

Values = Mapping[str, Any]

_PAPER_MANOEUVRES = (
    "NS", "ES", "WE", "NW", "WN", "WN", "WS", "NE", "NE", "EW", "NS", "ES", "WS", "SW", "WE",
)  # fmt: skip

_PAPER = {
    "vehicles.length": 0.0,
    "limits.accel_min": -30.0,
    "limits.accel_max": 30.0,
    "weights.shared": True,
    "weights.speed": 1.0,
    "safety.enabled": False,
    "comfort.deceleration": 0.0,
    "comfort.hold": 0.0,
}

#: Where each shipped scenario differs from the defaults in the table below.
PRESETS: dict[str, dict[str, Any]] = {
    "platoon": {},
    "intersection": {
        "duration": 120.0,
        "reference_speed": 11.0,
        "limits.speed_max": 13.9,
        "weights.speed": 2.0,
    },
    "paper_platoon": {
        **_PAPER,
        "duration": 20.0,
        "reference_speed": 30.0,
        "spacing.standstill": 100.0,
        "spacing.headway": 0.3,
        "limits.speed_min": 10.0,
        "limits.gap_min": 20.0,
        "weights.prestabilizer": 1.0,
    },
    "paper_intersection": {
        **_PAPER,
        "duration": 40.0,
        "reference_speed": 6.0,
        "spacing.standstill": 15.0,
        "spacing.headway": 0.0,
        "limits.speed_min": 1.0,
        "limits.speed_max": 10.0,
        "limits.gap_min": 10.0,
        "weights.prestabilizer": 0.1,
    },
}


def _count(values: Values) -> int:
    if values.get("vehicles.names"):
        return len(values["vehicles.names"])
    if values["scenario"].endswith("platoon"):
        return 5
    listed = len(values.get("intersection.manoeuvres", _PAPER_MANOEUVRES))
    return max(listed, 40) if values["intersection.continuous"] else listed


def _names(values: Values) -> tuple[str, ...]:
    return tuple(f"vehicle_{i}" for i in range(values["vehicles.count"]))


def _manoeuvres(values: Values) -> tuple[str, ...]:
    if values["scenario"].endswith("platoon") or values["intersection.continuous"]:
        return ()
    count = values["vehicles.count"]
    return (_PAPER_MANOEUVRES * count)[:count]


def _prestabilizer(values: Values) -> float:
    # Looking far ahead, the game is strongly monotone only with a firmer gain.
    needed = 0.15 * (values["horizon"] * values["period"] - 1.5)
    return round(float(max(0.1, min(needed, 1.0, 0.3 / values["period"]))), 3)


def _reaction(values: Values) -> float:
    # A command outlives its successors only until the vehicle's own timeout brakes.
    held = values["plant.command_timeout"] if values["plant.message_loss"] > 0 else 0.1
    return float(held + values["plant.message_delay"] / 2)


# Derived defaults are computed from top to bottom.
# fmt: off
_TABLE = (
    P("scenario", "platoon", "The shipped scenario whose defaults apply.", str,
      choices=tuple(PRESETS)),
    P("period", 0.1, "Time between ticks, s.", low=0.005, high=1),
    P("horizon", 10, "Steps that the game looks ahead.", int, low=1, high=200, live=True),
    P("reference_speed", 25.0, "Speed of a vehicle with nobody to follow, m/s.",
      low=0, high=100, live=True),
    P("frame", "map", "The frame in which all odometry must come.", str),
    P("duration", 30.0, "Length of a simulated run, s.", low=0.005, high=1e7),
    P("seed", 0, "Seed of everything random in the simulator.", int, low=0, high=2**53),

    P("intersection.flow", 0.0, "Simulated arrivals per hour, over all arms.", low=0, high=20000),
    P("intersection.continuous", None,
      "Vehicles come and go, announce their manoeuvres, and reuse names. Default: flow > 0.",
      bool, derive=lambda v: v["intersection.flow"] > 0),

    P("vehicles.count", None,
      "Number of vehicles; in continuous traffic, of names. Default: as many as are listed.",
      int, low=1, high=1000, live=True, derive=_count),
    P("vehicles.names", None, "Names, front to back. Default: vehicle_0, vehicle_1, ...",
      str, "list", live=True, derive=_names),
    P("vehicles.observed", (), "Names of outside vehicles, which are followed but not commanded.",
      str, "list", live=True),
    P("vehicles.length", 4.5, "Bumper to bumper, m.", shape="each", low=0, high=30, live=True),
    P("vehicles.width", 1.8, "Width, m.", shape="each", low=0.01, high=5, live=True),
    P("vehicles.origin_offset", 0.0,
      "From the odometry origin forward to the centre of the footprint, m.",
      shape="each", low=-30, high=30, live=True),

    P("intersection.manoeuvres", None,
      "Entry and exit arm of each vehicle. Default: the paper's 15, repeated as needed.",
      str, "list", choices=MANOEUVRES, derive=_manoeuvres),
    P("intersection.lane_width", 3.5, "Width of a lane, m.", low=0.1, high=10),
    P("intersection.half_size", 8.0, "From the centre to the edge of the junction, m.",
      low=0.2, high=30),
    P("intersection.turn_speed", 5.0, "Speed limit in turns, m/s.", low=0.1, high=30, live=True),
    P("intersection.max_yields", 4,
      "In continuous traffic, how many conflicting later arrivals a vehicle lets go first.",
      int, low=0, high=100, live=True),
    P("intersection.approach", 100.0, "Distance before the junction at which arrivals appear, m.",
      low=1, high=2000),
    P("intersection.exit", 30.0, "Distance after the junction at which a vehicle is let go, m.",
      low=1, high=2000),
    P("intersection.turn_share", 0.2, "Share of arrivals that turn left; as many turn right.",
      low=0, high=0.5),

    P("road.waypoints", (), "The platoon's path as x0, y0, x1, y1, ... Default: the x axis.",
      shape="list", low=-1e8, high=1e8),
    P("road.closed", False, "The waypoints form a circuit.", bool),
    P("road.follow_leader", False, "Measure gaps along the leader's own trail.", bool),
    P("road.tolerance", 10.0, "Odometry farther than this from the path is refused, m.",
      low=0.01, high=1e4, live=True),

    P("spacing.standstill", 4.0, "Wanted gap at rest, m.",
      shape="each", low=0, high=1000, live=True),
    P("spacing.headway", 0.8, "Wanted gap added per m/s of speed, s.",
      shape="each", low=0, high=10, live=True),

    P("limits.accel_min", -6.0, "Hardest braking, m/s².",
      shape="each", low=-100, high=-0.01, live=True),
    P("limits.accel_max", 2.5, "Strongest acceleration, m/s².",
      shape="each", low=0.01, high=100, live=True),
    P("limits.speed_min", 0.0, "Lowest speed, m/s. Safety overrides it.",
      shape="each", low=0, high=100, live=True),
    P("limits.speed_max", 40.0, "Highest speed, m/s.", shape="each", low=0.01, high=100, live=True),
    P("limits.gap_min", 2.0, "Smallest gap, m.", shape="each", low=0, high=1000, live=True),
    P("limits.jerk", 0.0, "Fastest change of the command, m/s³; 0 for none. Safety overrides it.",
      shape="each", low=0, high=1000, live=True),

    P("comfort.deceleration", 2.5,
      "Braking aimed at when closing a large gap or slowing to a new speed, m/s²; 0 for no aim.",
      low=0, high=100, live=True),
    P("comfort.hold", 0.5, "Braking that holds a vehicle at rest, m/s²; 0 for no hold.",
      low=0, high=100, live=True),

    P("weights.shared", False, "Every vehicle weighs all errors, not just its own.",
      bool, live=True),
    P("weights.gap", 1.0, "Cost of a squared gap error.", low=1e-6, high=1e6, live=True),
    P("weights.speed", 0.5, "Cost of a squared speed error.", low=1e-6, high=1e6, live=True),
    P("weights.input", 1.0, "Cost of a squared input.", low=1e-6, high=1e6, live=True),
    P("weights.prestabilizer", None,
      "Gain k of the feedback k (gap error + speed error). The larger it is, the more a vehicle "
      "gives way to a follower that is at its limits. Default: 0.1, and more for horizons "
      "over about 2 s.",
      low=0, high=100, live=True, derive=_prestabilizer),

    P("solver.method", "cached-newton", "Method that solves the AVI.", str,
      choices=tuple(METHODS), live=True),
    P("solver.max_iterations", 0, "Iterations per solve; 0 for the method's own limit.",
      int, low=0, high=1e9, live=True),
    P("solver.time_limit", None,
      "Solver time per tick, s; 0 for none. Default: half a period in the node, none offline.",
      low=0, high=3600, live=True, derive=lambda v: v["period"] / 2),

    P("plant.dead_time", 0.0, "Simulated actuator dead time, s.", low=0, high=2),
    P("plant.lag", 0.0, "Time constant of the simulated actuator, s.", low=0, high=2),
    P("plant.position_noise", 0.0, "Bound of the uniform noise on x and on y, m.", low=0, high=5),
    P("plant.speed_noise", 0.0, "Bound of the uniform noise on the speed, m/s.", low=0, high=1),
    P("plant.message_loss", 0.0, "Share of odometry and command messages lost.", low=0, high=1),
    P("plant.message_delay", 0.0, "Bound of the uniform delay of messages, each way, s.",
      low=0, high=2),
    P("plant.command_timeout", None,
      "A simulated vehicle brakes after this long without a command, s. Default: 0.5 or 2.5 "
      "periods, whichever is longer.",
      low=0.01, high=60, derive=lambda v: max(0.5, 2.5 * v["period"])),

    P("compensation.dead_time", None,
      "Usual time from a tick until the actuator responds, s. Default: the plant's.",
      low=0, high=3, live=True,
      derive=lambda v: v["plant.dead_time"] + v["plant.message_delay"] / 2),
    P("compensation.lag", None, "Time constant of the actuator, s. Default: the plant's.",
      low=0, high=2, live=True, derive=lambda v: v["plant.lag"]),

    P("safety.enabled", True, "Keep every vehicle able to stop.", bool),
    P("safety.reaction", None,
      "Longest that a command may be later than usual, lost ones included, s. Default: 0.1, "
      "or more if the plant loses or delays messages.",
      low=0, high=61, live=True, derive=_reaction),
    P("safety.position_error", None,
      "Bound on the error of a position along the path, m. Default: from the plant's noise.",
      low=0, high=10, live=True, derive=lambda v: 1.5 * v["plant.position_noise"]),
    P("safety.speed_error", None, "Bound on the error of a speed, m/s. Default: the plant's noise.",
      low=0, high=5, live=True, derive=lambda v: v["plant.speed_noise"]),
    P("safety.stop_deceleration", 3.0, "Braking of a controlled stop, m/s².",
      low=0.01, high=100, live=True),
    P("safety.fallback_time", 0.5, "How long a vehicle goes on without a solution, s.",
      low=0, high=10, live=True),

    P("odometry.timeout", None,
      "A vehicle is stopped when its state is older than this, s. Default: 0.5 or 2.5 periods, "
      "whichever is longer.",
      low=0.01, high=5, live=True, derive=lambda v: max(0.5, 2.5 * v["period"])),
    P("odometry.jump", None,
      "Movement beyond what the speed explains that counts as a jump, m. Default: 2 plus twice "
      "the position error.",
      low=0.01, high=1e4, live=True, derive=lambda v: 2 + 2 * v["safety.position_error"]),
    P("odometry.use_stamps", True, "Trust header stamps; if not, a message counts as just taken.",
      bool),

    P("initial.gaps", (), "Starting gap of each follower, or one for all, m.",
      shape="list", low=-30, high=1e5),
    P("initial.speeds", (), "Starting speed of each vehicle, or one for all, m/s.",
      shape="list", low=0, high=100),

    P("leader.trace", "", "CSV file or bag whose speeds vehicle 0 drives.", str),
    P("leader.time_column", "", "The time column of the trace.", str),
    P("leader.speed_column", "", "The speed column of the trace, or the topic of the bag.", str),
    P("leader.speed_unit", "", "The unit of that column: m/s, km/h or mph.", str),
    P("leader.profile", (), "Speeds that vehicle 0 drives, as t0, v0, t1, v1, ...",
      shape="list", low=0, high=1e7),
    P("events.stall", (), "A vehicle brakes fully and stays: its number, when, for how long.",
      shape="list", low=0, high=1e7),
    P("events.cut_in", (), "Another car becomes the outside leader: when, its gap, its speed.",
      shape="list", low=0, high=1e7),
)
# fmt: on

PARAMETERS: dict[str, P] = {parameter.key: parameter for parameter in (*_TABLE, *WIRING)}
