"""How the vehicles should drive: spacing, comfort, the game and its solver."""

from __future__ import annotations

from ....avi import METHODS
from ..parameter import Parameter as P
from ..parameter import Values
from ..scale import speed_scale


def _jerk(values: Values) -> float:
    # Just inside the 2.5 m/s³ of ISO 15622.
    return 0.0 if values["scenario"].startswith("paper_") else 2.4


# fmt: off
KEYS = (
    P("horizon", 10, "Steps that the game looks ahead.", int, low=1, high=200, live=True),
    P("reference_speed", 25.0, "Speed of a vehicle with nobody to follow, m/s.",
      low=0, high=100, live=True),
    P("spacing.standstill", 4.0, "Wanted gap at rest, m.",
      shape="each", low=0, high=1000, live=True),
    P("spacing.headway", 0.8, "Wanted gap added per m/s of speed, s.",
      shape="each", low=0, high=10, live=True),
    P("compensation.message_loss", None,
      "Share of odometry that gaps allow for being lost, or more if more is seen to be. Default: "
      "the plant's.",
      low=0, high=1, live=True, derive=lambda v: v["plant.message_loss"]),
    P("compensation.outage", None,
      "Longest loss of odometry to drive through without braking, s. Gaps grow by that time. "
      "Default: 0, or the plant's.",
      low=0, high=4, live=True, derive=lambda v: v["plant.outage"]),
    P("limits.jerk", None,
      "Fastest change of the command, m/s³; 0 for none. It widens in an emergency, and safety "
      "overrides it. Default: 2.4, and none in the paper's scenarios.",
      shape="each", low=0, high=1000, live=True, derive=_jerk),
    P("comfort.acceleration", 2.0,
      "Most acceleration above 20 m/s, m/s², rising to twice that at 5 m/s; 0 for no limit.",
      low=0, high=100, live=True),
    P("comfort.deceleration", 2.5,
      "Most braking when closing a large gap or slowing to a new speed, m/s²; 0 for no limit.",
      low=0, high=100, live=True),
    P("comfort.overspeed", None,
      "How much faster than the higher of reference_speed and its predecessor's speed a follower "
      "may go, m/s. Default: 3, less for small or slow vehicles.",
      low=0, high=100, live=True, derive=lambda v: 3 * speed_scale(v)),
    P("comfort.lateral_acceleration", 3.0, "Sets the speed in curves, m/s²; 0 for no slowing.",
      low=0, high=100, live=True),
    P("comfort.hold", 0.5, "Braking that holds a vehicle at rest, m/s²; 0 for no hold.",
      low=0, high=100, live=True),
    P("weights.shared", False, "Every vehicle weighs all errors, not just its own.",
      bool, live=True),
    P("weights.gap", 1.0, "Cost of a squared gap error.", low=1e-6, high=1e6, live=True),
    P("weights.speed", 0.2, "Cost of a squared speed error.", low=1e-6, high=1e6, live=True),
    P("weights.input", 1.0, "Cost of a squared acceleration.", low=1e-6, high=1e6, live=True),
    P("weights.jerk", 0.2, "Cost of a squared rate of change of the command.",
      low=1e-6, high=1e6, live=True),
    P("weights.prestabilizer", 0.0,
      "Gain k of the paper's feedback k (gap error + speed error). On roads it adds k² times "
      "weights.input to weights.gap and weights.speed.",
      low=0, high=100, live=True),
    P("solver.method", "cached-newton", "Method that solves the AVI.", str,
      choices=tuple(METHODS), live=True),
    P("solver.max_iterations", 0, "Iterations per solve; 0 for the method's own limit.",
      int, low=0, high=1e9, live=True),
    P("solver.time_limit", None,
      "Solver time per tick, s; 0 for none. Default: half a period; none in simulate.",
      low=0, high=3600, live=True, derive=lambda v: v["period"] / 2),
)
# fmt: on
