"""The operator's reset, in every state of the node and with one controller per vehicle."""

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed; the extra `ros` brings it")
pytest.importorskip("std_srvs", reason="std_srvs is not installed; the extra `ros` brings it")

from diagnostic_msgs.msg import DiagnosticArray
from ros.harness import PERIOD_NS, Rig, odometry, stamp_ns
from ros.processes import Process
from std_srvs.srv import Trigger

from lqgame_mpc.analysis.replay import replay
from lqgame_mpc.bags import Bag
from lqgame_mpc.bags.tick_reader import recorded_ticks

RESET_NOTICE = "reset", ""


def reset(graph, service="lqgame_mpc/reset"):
    return graph.call(Trigger, service, Trigger.Request())


def recorded_resets(graph):
    """Check that the bag replays exactly, and return the action of each tick that has a reset."""
    with Bag(graph.folder / "bag") as bag:
        comparison = replay(bag)
        assert comparison["identical"] and comparison["commands"]
        return [tick.action for tick in recorded_ticks(bag, "", []) if tick.reset_capabilities]


def test_a_stalled_vehicle_is_tried_again(graph):
    rig = Rig(graph, count=2)
    settings = {"record": "bag", "vehicles.observed": ["vehicle_0"], "safety.start_distance": 0}
    controller = rig.start(settings)

    def parked():
        return [(i, odometry(rig.time_ns + PERIOD_NS, x, 0)) for i, x in enumerate((200, 0))]

    def commands(ticks):
        return [rig.tick(parked(), expect=1).commands[1] for _ in range(ticks)]

    rig.synchronise(parked)
    graph.wait(lambda: rig.tick(parked()).commands)
    graph.wait(lambda: commands(1) and "does not move" in "".join(rig.notice_texts().values()))
    # Its next attempt would come after more than six seconds.
    assert max(commands(10)) <= 0
    answer = reset(graph)
    assert answer.success and "at the next tick" in answer.message
    assert RESET_NOTICE in rig.tick(parked(), expect=1).notices
    assert max(commands(20)) > 0
    assert controller.stop() == 0 and "reset requested" in controller.log
    assert recorded_resets(graph) == ["tick"]


def test_every_state_of_the_lifecycle_answers_and_the_recording_replays(graph):
    rig = Rig(graph)
    controller = rig.start({"autostart": False, "record": "bag"})
    answer = reset(graph)
    assert not answer.success and "controller_node is unconfigured" in answer.message

    # Before the first tick
    assert graph.transition("configure") and reset(graph).success
    assert graph.transition("activate")
    rig.drive()

    # Several times between two ticks, around a change of parameters
    assert reset(graph).success and graph.set({"spacing.headway": 0.7}).successful
    assert reset(graph, "controller_node/reset").success
    assert [RESET_NOTICE in rig.tick(expect=3).notices for _ in range(2)] == [True, False]

    # While inactive
    assert graph.transition("deactivate")
    answer = reset(graph)
    assert answer.success and "once the node is activated" in answer.message
    for _ in range(3):
        tick = rig.tick(expect=3)
        assert tick.state == "stopping" and RESET_NOTICE not in tick.notices
    assert graph.transition("activate")
    assert RESET_NOTICE in rig.tick(expect=3).notices

    # A cleanup drops the waiting reset with the controller. The new controller takes its own.
    assert graph.transition("deactivate") and reset(graph).success
    for resets_again in (False, True):
        assert graph.transition("cleanup")
        graph.wait(lambda: graph.node.count_publishers("/vehicle_0/accel_cmd") == 0)
        assert graph.transition("configure")
        assert not resets_again or reset(graph).success
        assert graph.transition("activate")
        rig.drive()
        assert graph.transition("deactivate")

    assert graph.transition("shutdown")
    answer = reset(graph)
    assert not answer.success and "finalized" in answer.message
    assert controller.stop() == 0
    assert recorded_resets(graph) == ["tick", "tick", "tick", "reset"]


def test_controllers_per_vehicle_are_reset_together_or_singly(graph):
    rig = Rig(graph, controllers=3)
    statuses = graph.listen(DiagnosticArray, "lqgame_mpc/status")
    names = [f"controller_node_{i}" for i in range(3)]
    nodes = [
        rig.start({"command.vehicles": [f"vehicle_{i}"]}, "-r", f"__node:={name}")
        for i, name in enumerate(names)
    ]
    rig.drive()

    def reset_at_next_tick():
        rig.tick(expect=3)

        def latest():
            return [each.status for each in statuses if stamp_ns(each.header.stamp) == rig.time_ns]

        graph.wait(lambda: len(latest()) == 3)
        return {own.name[1:] for own, *notices in latest() if "reset" in {n.name for n in notices}}

    assert reset(graph, "controller_node_1/reset").success
    assert reset_at_next_tick() == {"controller_node_1"}

    # The controllers may not have discovered each other yet.
    graph.wait(lambda: reset(graph).message.endswith("other controllers told: 2"))
    least = 1, 2, 1
    graph.wait(
        lambda: all(
            node.log.count("reset requested") >= count
            for node, count in zip(nodes, least, strict=True)
        )
    )
    assert reset_at_next_tick() == set(names)

    services = graph.node.get_service_names_and_types_by_node
    servers = [name for name in names if "/lqgame_mpc/reset" in dict(services(name, "/"))]
    assert servers == ["controller_node_0"]


WITHOUT_STD_SRVS = """
import sys
sys.modules["std_srvs"] = None
from lqgame_mpc.ros.main import controller_node
sys.exit(controller_node())
"""


def test_without_std_srvs_the_node_says_so_and_drives(graph):
    rig = Rig(graph)
    arguments = "--ros-args", "-p", "use_sim_time:=true", "-p", "vehicles.count:=3"
    controller = graph.adopt(
        Process.python("-c", WITHOUT_STD_SRVS, *arguments, folder=graph.folder, label="controller")
    )
    rig.drive()
    assert controller.stop() == 0
    assert controller.log.count("std_srvs is not installed") == 1
