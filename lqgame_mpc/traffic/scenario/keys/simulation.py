"""The simulated vehicles, their start and what befalls them."""

from __future__ import annotations

from ..parameter import Parameter as P
from ..plant_needs import carries_speed

# fmt: off
KEYS = (
    P("duration", 30.0, "Length of a simulated run, s.", low=0.005, high=1e7),
    P("seed", 0, "Seed of everything random in the simulator.", int, low=0, high=2**53),
    P("plant.dead_time", 0.0, "Simulated actuator dead time, s.", low=0, high=2),
    P("plant.lag", 0.0, "Time constant of the simulated actuator, s.", low=0, high=2),
    P("plant.throttle_lag", None,
      "That time constant while the acceleration rises, s. Default: plant.lag.",
      low=0, high=2, derive=lambda v: v["plant.lag"]),
    P("plant.jerk", 0.0, "Fastest change of the actuator's input, m/s³; 0 for no limit.",
      low=0, high=1000),
    P("plant.gain", 1.0, "What a simulated vehicle delivers over what it is told.",
      low=0.1, high=2),
    P("plant.grade", 0.0, "Rise of the road over its length; negative downhill.",
      low=-0.4, high=0.4),
    P("plant.hill_length", 0.0,
      "From one hilltop to the next, m. The grade then swings between plus and minus plant.grade. "
      "0 for a steady grade.",
      low=0, high=1e6),
    P("plant.power", 0.0,
      "Power of an engine, W/kg. It has five gears, and no drive for 0.3 s at each shift up. 0 for "
      "no limit and no gears.",
      low=0, high=1e4),
    P("plant.drag", 0.0, "Deceleration over the squared speed, 1/m. A car has about 0.0003.",
      low=0, high=10),
    P("plant.speed_loop", None,
      "Time constant with which a simulated vehicle follows a commanded speed, s; 0 if it takes "
      "an acceleration. Default: half a period if the command's type has only a speed.",
      low=0, high=2, derive=lambda v: v["period"] / 2 * carries_speed(v)),
    P("plant.dead_band", 0.0, "The speed loop takes lower speeds than this for zero, m/s.",
      low=0, high=10),
    P("plant.position_noise", 0.0, "Bound of the noise on x and on y, m.", low=0, high=5),
    P("plant.speed_noise", 0.0, "Bound of the noise on the speed, m/s.", low=0, high=1),
    P("plant.noise_time", 0.0,
      "That noise is Gaussian, with its bound at three deviations, and is correlated over this "
      "long, s. 0 for uniform white noise.",
      low=0, high=1000),
    P("plant.speed_scale_error", 0.0,
      "Share by which the twist is wrong: too low in vehicles with even numbers, too high in the "
      "others.",
      low=0, high=0.3),
    P("plant.speed_latency", 0.0, "Time by which the twist lags the pose, s.", low=0, high=1),
    P("plant.speed_threshold", 0.0,
      "The twist reads zero below this speed, and above it comes in steps of a fifth of it, m/s.",
      low=0, high=1),
    P("plant.stamp_jitter", 0.0,
      "Bound of the error of a stamp, s. Above 0, each vehicle also measures at a phase and a rate "
      "of its own.",
      low=0, high=0.02),
    P("plant.outage", 0.0,
      "2% of the odometry is lost in bursts that last up to this long, s.", low=0, high=4),
    P("plant.message_loss", 0.0, "Share of odometry and command messages lost.", low=0, high=1),
    P("plant.message_delay", 0.0, "Bound of the uniform delay of messages, each way, s.",
      low=0, high=2),
    P("plant.command_timeout", None,
      "A simulated vehicle brakes after this long without a command, s. Default: 0.5 or 2.5 "
      "periods, whichever is longer.",
      low=0.01, high=60, derive=lambda v: max(0.5, 2.5 * v["period"])),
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
