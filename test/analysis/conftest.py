import json

import pytest
from analysis.bags import record

from lqgame_mpc.cli.main import main
from lqgame_mpc.traffic.scenario import load_scenario


@pytest.fixture
def command(capsys):
    """Run the command line with --json, and return its exit status and what it printed."""

    def command(*arguments):
        status = main([*map(str, arguments), "--json"])
        output = capsys.readouterr()
        return status, {**json.loads(output.out or "{}"), "stderr": output.err}

    return command


@pytest.fixture(scope="session")
def braking(tmp_path_factory):
    """Our recording of a leader that brakes to a stop, and the simulator's truth."""
    path = tmp_path_factory.mktemp("braking") / "bag"
    values = {"leader.profile": [0, 25, 2, 25, 7, 0], "duration": 12, "vehicles.count": 3}
    return path, record(path, load_scenario("platoon", values), namespace="/fleet/a")
