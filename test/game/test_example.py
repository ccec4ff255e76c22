import runpy
from pathlib import Path

import numpy as np


def test_the_flats_warm_up_without_overloading_the_boiler(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/shared_heating.py"), None, "__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    values = np.array([row[1:7] for row in rows], dtype=float)
    assert 3.98 < values[:, 3:].sum(axis=1).max() < 4.02
    assert np.abs(values[-1, :3]).max() < 0.05
    assert (rows[0][-1], rows[-1][-1]) == ("False", "True")
