"""Platoons behind real leaders. These need the outside data."""

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from string_stability import TRACES, platoon_speeds, rms_acceleration

from lqgame_mpc.bags.leader_trace import load_leader
from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.simulation import simulate


# The two longest drive cycles are checked by benchmarks/string_stability.py alone.
@pytest.mark.parametrize("name", sorted(TRACES.keys() - {"hwfet.csv", "wltc_3b.csv"}))
def test_acceleration_does_not_grow_along_ten_vehicles(shared_data, name):
    assert np.diff(rms_acceleration(platoon_speeds(shared_data / "traces" / name))).max() <= 0


@pytest.mark.parametrize("trail", [False, True], ids=["waypoints", "trail"])
def test_gaps_hold_on_the_curved_path_of_a_recorded_car(shared_data, trail):
    bag = shared_data / "bags" / "autoware_ego" / "bag_ego_trajectory.db3"
    with AnyReader([bag], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
        odometry = [c for c in reader.connections if c.msgtype == "nav_msgs/msg/Odometry"]
        poses = [
            reader.deserialize(raw, c.msgtype).pose.pose for c, _, raw in reader.messages(odometry)
        ]
    waypoints = [value for pose in poses for value in (pose.position.x, pose.position.y)]
    values = {
        "road.waypoints": waypoints,
        "road.follow_leader": trail,
        "vehicles.origin_offset": 1.4,
    }
    outcome = simulate(load_scenario("platoon", values), load_leader(bag))
    run = outcome.run

    assert np.ptp(np.unwrap(run.yaw[:, -1])) > 1
    assert outcome.summary["violations"] == []
    assert outcome.summary["solver"]["degraded"] == 0
    assert abs(run.gap - 4 - 0.8 * run.speed)[:, 1:].max() < 1.6
