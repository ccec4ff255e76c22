"""What the guarantee assumes of the vehicles and their odometry."""

from __future__ import annotations

from .. import plant_needs
from ..parameter import Parameter as P
from ..scale import size_scale

# fmt: off
KEYS = (
    P("limits.accel_min", -6.0, "Hardest braking, m/s².",
      shape="each", low=-100, high=-0.01, live=True),
    P("limits.accel_max", 2.5, "Strongest acceleration, m/s².",
      shape="each", low=0.01, high=100, live=True),
    P("limits.speed_min", 0.0, "Lowest speed, m/s. Safety overrides it.",
      shape="each", low=0, high=100, live=True),
    P("limits.speed_max", 40.0, "Highest speed, m/s.", shape="each", low=0.01, high=100, live=True),
    P("limits.gap_min", 2.0, "Smallest gap, m.", shape="each", low=0, high=1000, live=True),
    P("compensation.dead_time", None,
      "Usual time from a tick until the actuator responds, s. Default: the plant's.",
      low=0, high=3, live=True,
      derive=lambda v: v["plant.dead_time"] + v["plant.message_delay"] / 2),
    P("compensation.lag", None,
      "Time constant of the brakes, or of the speed loop, s. Default: the plant's.",
      low=0, high=4, live=True, derive=plant_needs.lag),
    P("compensation.speed_commanded", None,
      "The vehicles follow the commanded speed, not the acceleration. Default: if the command "
      "has a speed and no signed acceleration, or the plant has a speed loop.",
      bool, derive=lambda v: plant_needs.carries_speed(v) or v["plant.speed_loop"] > 0),
    P("compensation.dead_band", None,
      "A vehicle that takes a speed does not move at lower ones than this, m/s. Default: the "
      "plant's.",
      low=0, high=10, live=True, derive=lambda v: v["plant.dead_band"]),
    P("safety.enabled", True, "Keep every vehicle able to stop.", bool),
    P("safety.reaction", None,
      "Longest that a command may be later than usual, lost ones included, s. Default: 0.1, "
      "or more if the plant loses or delays messages.",
      low=0, high=61, live=True, derive=plant_needs.reaction),
    P("safety.braking", None,
      "Deceleration that a vehicle is sure to reach when told limits.accel_min, m/s². Default: "
      "all of it, less what the plant lacks.",
      shape="each", low=0.01, high=100, live=True, derive=plant_needs.braking),
    P("safety.braking_jerk", None,
      "How fast a vehicle's acceleration is sure to fall when told to, m/s³; 0 for at once. "
      "Default: the plant's.",
      shape="each", low=0, high=1000, live=True, derive=lambda v: v["plant.jerk"]),
    P("safety.accel_error", None,
      "Most by which a vehicle accelerates more than it is told, as downhill, m/s². Default: "
      "from the plant.",
      shape="each", low=0, high=200, live=True, derive=plant_needs.accel_error),
    P("safety.resistance", None,
      "Most by which a climb, drag or keen brakes add to a vehicle's braking, m/s². Default: "
      "from the plant.",
      shape="each", low=0, high=100, live=True, derive=plant_needs.resistance),
    P("safety.position_error", None,
      "Bound on the error of a position along the path, m. Default: from the plant.",
      low=0, high=10, live=True, derive=plant_needs.position_error),
    P("safety.speed_error", None,
      "Bound on the error of a speed, as at a crawl, m/s. Default: from the plant.",
      low=0, high=5, live=True, derive=plant_needs.speed_error),
    P("safety.speed_scale_error", None,
      "Share by which a speed may be wrong on top of that, as from a tyre's radius. Default: 0, "
      "or the plant's.",
      low=0, high=0.3, live=True, derive=lambda v: v["plant.speed_scale_error"]),
    P("safety.speed_latency", None,
      "Most by which the twist lags the pose, s. Default: 0, or the plant's.",
      low=0, high=1, live=True, derive=lambda v: v["plant.speed_latency"]),
    P("safety.stop_deceleration", 3.0, "Braking of a controlled stop, m/s².",
      low=0.01, high=100, live=True),
    P("safety.fallback_time", 0.5, "How long a vehicle goes on without a solution, s.",
      low=0, high=10, live=True),
    P("safety.start_distance", None,
      "Total distance for the attempts to start a vehicle whose odometry shows no movement, m. "
      "One that is slow to respond gets enough for six. Default: 10, less for small vehicles.",
      low=0, high=1000, live=True, derive=lambda v: 10 * size_scale(v)),
    P("odometry.timeout", None,
      "A vehicle is stopped when its state is older than this, s. Default: 0.5 or 2.5 periods, "
      "whichever is longer, plus compensation.outage.",
      low=0.01, high=6.5, live=True,
      derive=lambda v: max(0.5, 2.5 * v["period"]) + v["compensation.outage"]),
    P("odometry.jump", None,
      "Movement beyond what the speed explains that counts as a jump, m. Default: 2, less for "
      "small vehicles, plus twice the position error.",
      low=1e-4, high=1e4, live=True,
      derive=lambda v: 2 * size_scale(v) + 2 * v["safety.position_error"]),
    P("odometry.max_deviation", None,
      "A vehicle whose pose states a larger standard deviation is stopped, m. Default: 1, less for "
      "small vehicles, plus three times the position error.",
      low=1e-4, high=1e9, live=True,
      derive=lambda v: size_scale(v) + 3 * v["safety.position_error"]),
    P("odometry.use_stamps", True, "Trust header stamps; if not, a message counts as just taken.",
      bool),
)
# fmt: on
