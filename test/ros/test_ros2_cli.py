"""The real `ros2` command against the installed package."""

import os
import shutil
import signal

import pytest
from ros.installed import require_launch
from ros.processes import Process

require_launch()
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
    graph.wait(lambda: "running" in launch.output)
    os.killpg(launch.popen.pid, signal.SIGINT)
    assert launch.wait() == 0
    assert launch.output.count("process has finished cleanly") == 2
    assert "limits held" in launch.output and "ERROR" not in launch.output


def test_under_launch_a_node_that_refuses_to_start_ends_the_other(graph):
    file = graph.folder / "bad.yaml"
    file.write_text("command.vehicles: [truck]\n")
    launch = ros2(graph, "launch", "lqgame_mpc", "platoon.launch.py", f"params_file:={file}")
    launch.wait()
    assert "command.vehicles: 'truck'" in launch.output and "exit code 2" in launch.output


def test_lifecycle_param_and_topic(graph):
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
    assert "successful" in answer(graph, "lifecycle", "set", node, "deactivate")
    assert "x: -6.0" in answer(graph, "topic", "echo", "--once", "/vehicle_2/accel_cmd")
    for process in nodes:
        os.killpg(process.popen.pid, signal.SIGINT)
    assert [process.wait() for process in nodes] == [0, 0]
    assert "limits held" in nodes[1].log
