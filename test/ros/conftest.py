import os

import pytest

from lqgame_mpc.ros.loopback import private_graph


@pytest.fixture
def private_environment(tmp_path, monkeypatch):
    """Put this process, and those that it starts, in a ROS graph of their own on loopback."""
    pytest.importorskip("rclpy", reason="ROS is not installed; the extra `ros` brings it")
    with private_graph(tmp_path) as environment:
        for key in os.environ.keys() - environment.keys():
            monkeypatch.delenv(key)
        for key, value in {**environment, "ROS_LOG_DIR": str(tmp_path / "log")}.items():
            monkeypatch.setenv(key, value)
        yield


@pytest.fixture
def graph(private_environment, tmp_path):
    from ros.harness import Graph

    graph = Graph(tmp_path)
    yield graph
    graph.close()
