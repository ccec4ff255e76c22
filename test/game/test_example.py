import re
import runpy
from pathlib import Path

import numpy as np
import pytest


def test_the_flats_warm_up_without_overloading_the_boiler(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/shared_heating.py"), None, "__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    values = np.array([row[1:7] for row in rows], dtype=float)
    assert 3.98 < values[:, 3:].sum(axis=1).max() < 4.02
    assert np.abs(values[-1, :3]).max() < 0.05
    assert (rows[0][-1], rows[-1][-1]) == ("False", "True")


def run_with_plot(name, function, tmp_path, file="plot.png"):
    """Run an example as a user would, and return its names and what ``function`` gave it."""
    pytest.importorskip("matplotlib").use("agg")
    example = runpy.run_path(str(Path(__file__).parents[2] / f"examples/{name}.py"))
    result = example[function]()
    example["main"].__globals__[function] = lambda: result[::20] if "gif" in file else result
    example["main"](str(tmp_path / file))
    assert (tmp_path / file).read_bytes().startswith(b"GIF8" if "gif" in file else b"\x89PNG")
    return example, result


def test_the_fast_car_passes_without_touching_and_returns_to_its_lane(tmp_path):
    example, plans = run_with_plot("overtaking", "drive", tmp_path, "animation.gif")
    path = plans[:, 0]
    apart = np.linalg.norm((path[:, :2] - path[:, 4:6]) / example["CLEARANCE"], axis=1)
    assert 0.995 < apart.min() < 1.05
    assert path[0, 0] < path[0, 4] - 30
    assert path[-1, 0] > path[-1, 4] + 30
    assert -0.501 < path[:, 5].min() < -0.1
    assert np.abs(path[-1, [1, 2, 3, 5, 6, 7]] - [0, 0, 22, 0, 0, 15]).max() < 0.05


def test_the_areas_cover_their_own_loads_within_lines_and_ramps(tmp_path):
    example, (states, set_points) = run_with_plot("power_grid", "operate", tmp_path)
    assert 0.99 < np.abs(states[:, 6:]).max() / example["LINE_LIMIT"] < 1 + 1e-9
    ramps = np.abs(np.diff(set_points, axis=0, prepend=0)) / example["RAMP"]
    assert ramps.max() == pytest.approx(1)
    assert np.abs(states[-1] - [0, 0, 0, 0.04, 0.15, -0.04, 0.04, 0.04]).max() < 1e-4


def test_the_manuals_code_runs():
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
        assert names["plan"].check()
