"""The real `ros2` command against the installed package."""

import os
import re
import shutil
import signal
import time

import pytest
from ros.installed import require_launch
from ros.processes import Process

SHARE = require_launch()
if not shutil.which("ros2"):
    pytest.skip("the ros2 command is not installed", allow_module_level=True)


def ros2(graph, *arguments):
    process = Process(
        ["ros2", *arguments], graph.folder, "-".join(arguments[:2]), PYTHONUNBUFFERED="1"
    )
    return graph.adopt(process)


def answer(graph, *arguments):
    process = ros2(graph, *arguments, "--no-daemon", "--spin-time", "3")
    process.wait()
    return process.output + process.log


@pytest.mark.parametrize("kind", ["platoon", "intersection"])
def test_launch_stops_cleanly_on_ctrl_c(graph, kind):
    launch = ros2(graph, "launch", "lqgame_mpc", f"{kind}.launch.py")
    graph.wait(lambda: re.search(r"\d s: (speeds|no vehicle)", launch.output))
    os.killpg(launch.popen.pid, signal.SIGINT)
    assert launch.wait() == 0
    assert launch.output.count("process has finished cleanly") == 2
    assert "limits held" in launch.output and "ERROR" not in launch.output


@pytest.mark.parametrize(
    ("arguments", "message", "started"),
    [
        ("speedup:=5", "needs use_sim_time", 0),
        ("command.type:=no_msgs/Drive", "ended with a refusal", 2),
        ("command.type:=no_msgs/Drive simulator:=false", "ended with a refusal", 1),
        ("initial.gaps:=1 duration:=1 params_file:=twist", "a collision or a broken limit", 2),
    ],
)
def test_a_refusal_or_a_broken_limit_fails_the_launch(graph, arguments, message, started):
    launch = ros2(graph, "launch", "lqgame_mpc", "platoon.launch.py", *arguments.split())
    assert launch.wait() == 1 and message in launch.output
    assert launch.output.count("process started") == started


STACK = """
from launch import LaunchDescription
from launch.actions import ExecuteProcess, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace, SetParameter

def generate_launch_description():
    ours = IncludeLaunchDescription(
        PythonLaunchDescriptionSource({file!r}),
        launch_arguments=[("simulator", "false"), ("params_file", "fleets.yaml")],
    )
    return LaunchDescription([
        ExecuteProcess(cmd=["sleep", "600"], name="vehicle_interface"),
        SetParameter("wheel_base", 2.79),
        GroupAction([PushRosNamespace("convoy_a"), ours]),
    ])
"""


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, 1), (signal.SIGTERM, 0)])
def test_a_launch_that_includes_ours_outlives_the_controller(graph, number, status):
    (graph.folder / "stack.launch.py").write_text(
        STACK.format(file=f"{SHARE}/launch/platoon.launch.py")
    )
    (graph.folder / "fleets.yaml").write_text(
        "/convoy_a/controller_node:\n  ros__parameters: {vehicles.count: 3}\n"
        "/convoy_b/controller_node:\n  ros__parameters: {safety.enabled: false}\n"
    )
    launch = ros2(graph, "launch", "stack.launch.py")
    keys = "vehicles.count", "safety.enabled"
    assert graph.get(*keys, node="convoy_a/controller_node") == [3, True]
    interface, controller = map(int, re.findall(r"started with pid \[(\d+)", launch.output))
    os.kill(controller, number)
    graph.wait(lambda: re.search(r"process has (died|finished)", launch.output))
    time.sleep(1)  # in which a shutdown would begin
    os.kill(interface, 0)
    assert "sending signal" not in launch.output and launch.popen.poll() is None
    os.kill(interface, signal.SIGTERM)
    assert launch.wait() == status
    assert "left alone: wheel_base" in launch.output


def test_lifecycle_param_service_and_topic(graph):
    nodes = [
        ros2(graph, "run", "lqgame_mpc", name) for name in ("controller_node", "simulator_node")
    ]
    graph.wait(lambda: "running" in nodes[1].log)
    node = "/controller_node"
    assert "active [3]" in answer(graph, "lifecycle", "get", node)
    assert "successful" in answer(graph, "param", "set", node, "reference_speed", "20")
    assert "20.0" in answer(graph, "param", "get", node, "reference_speed")
    assert "above limits.speed_max" in answer(graph, "param", "set", node, "reference_speed", "45")
    assert "headway: 0.8" in answer(graph, "param", "dump", node)
    assert "driving" in answer(graph, "topic", "echo", "--once", "/lqgame_mpc/status")
    reset = ros2(graph, "service", "call", "/lqgame_mpc/reset", "std_srvs/srv/Trigger")
    assert reset.wait() == 0 and "success=True" in reset.output
    assert "successful" in answer(graph, "lifecycle", "set", node, "deactivate")
    assert "x: -6.0" in answer(graph, "topic", "echo", "--once", "/vehicle_2/accel_cmd")
    for process in nodes:
        os.killpg(process.popen.pid, signal.SIGINT)
    assert [process.wait() for process in nodes] == [0, 0]
    assert "limits held" in nodes[1].log
