"""Hooks with which the tests run where only some of their libraries are, as under `colcon test`.

A test that fails for want of one of these skips instead, and names it.
"""

import importlib.util
import re

import pytest

OPTIONAL = (
    *("rosbags", "lz4", "backports", "tqdm", "matplotlib", "openpyxl", "daqp", "threadpoolctl"),
    *("shapely", "mcap", "mcap_ros2", "selenium", "distributed", "vehiclemodels"),
    *("lanelet2", "sumo", "sumolib", "libsumo", "commonroad", "casadi"),
)


def _skip_if_wanting(report, said):
    for name in re.findall(r"No module named '(\w+)", said):
        if name in OPTIONAL and importlib.util.find_spec(name) is None:
            report.outcome = "skipped"
            report.longrepr = report.nodeid.partition("::")[0], 0, f"{name} is not installed"
            return


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    report = (yield).get_result()
    if report.failed:
        _skip_if_wanting(report, str(report.longrepr))


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(call):
    report = (yield).get_result()
    if report.failed:
        # A command line or a node says so in its output.
        _skip_if_wanting(
            report, f"{call.excinfo and call.excinfo.value} {report.longrepr} {report.sections}"
        )


def _module(name, parent, **where):
    # launch_testing imports every file while the folder is listed, where one skip ends it all.
    from ros.installed import why_no_launch

    if name.endswith("test_launch.py") and not why_no_launch():
        return None
    return pytest.Module.from_parent(parent, **where)


if int(pytest.__version__.partition(".")[0]) >= 7:

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(module_path, parent):
        return _module(str(module_path), parent, path=module_path)

else:

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makemodule(path, parent):
        return _module(str(path), parent, fspath=path)
