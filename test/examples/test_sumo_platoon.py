"""The controller node in SUMO's loop, over real DDS."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    not all(map(find_spec, ("rclpy", "sumo", "libsumo"))), reason="needs the ros and sumo extras"
)


def drive(*arguments):
    example = Path(__file__).parents[2] / "examples" / "sumo_platoon.py"
    command = [sys.executable, example, "--vehicles", "4", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout)["lqgame_mpc"]


def test_sumo_sees_no_collision_in_an_emergency_stop():
    status, figures = drive()
    assert (status, figures["collisions"]) == (0, 0)
    assert 2 <= figures["min_gap"] < 6


def test_sumo_does_not_save_us_from_a_leader_that_stops_impossibly_fast(tmp_path):
    trace = tmp_path / "wall.csv"
    trace.write_text("time,speed (m/s)\n0,30\n1,30\n2.6,0\n8,0\n")
    status, figures = drive(trace)
    assert status == 1
    assert figures["collisions"] > 0
