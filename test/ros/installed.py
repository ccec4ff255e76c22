"""Skipping what needs the real `launch`, and this package where ROS finds it."""

import pytest


def require_launch():
    for module in ("launch_testing", "launch_ros", "ament_index_python"):
        pytest.importorskip(module, reason="launch comes with ROS 2, but not with its wheels")
    from ament_index_python.packages import get_package_share_directory

    try:
        return get_package_share_directory("lqgame_mpc")
    except (LookupError, OSError):
        pytest.skip("build lqgame_mpc with colcon and source it", allow_module_level=True)
