"""An operator's reset is recorded, and a replay repeats it at the same tick."""

from pathlib import Path

import pytest

from lqgame_mpc.analysis.replay import replay
from lqgame_mpc.bags import Bag, bag_format, wire
from lqgame_mpc.bags.recorder import Recorder, Surroundings
from lqgame_mpc.bags.tick_reader import recorded_ticks
from lqgame_mpc.traffic.controller import Controller
from lqgame_mpc.traffic.scenario import load_scenario

PERIOD_NS = 100_000_000
#: At this tick the stalled vehicle waits, and its next attempt to start is seconds away.
RESET_TICK = 50


def record_stall(path, resets, record_resets=True):
    """Record a vehicle that never moves, far behind a parked one, and return its commands."""
    values = {"vehicles.count": 2, "vehicles.observed": ["vehicle_0"], "solver.time_limit": 0}
    scenario = load_scenario("platoon", {**values, "safety.start_distance": 0})
    controller, recorder, commands = Controller(scenario), Recorder(path), []
    recorder.parameters(PERIOD_NS, scenario)
    for number in range(RESET_TICK + 20):
        time_ns = (number + 1) * PERIOD_NS
        inputs = [
            (name, f"/{name}/odometry", wire.encode_odometry(time_ns, "map", "", x, 0, 0, 0), "")
            for name, x in (("vehicle_0", 200), ("vehicle_1", 0))
        ]
        samples = [wire.decode_odometry(name, data) for name, _, data, _ in inputs]
        if number in resets:
            controller.reset_capabilities()
        result = controller.tick(time_ns * 1e-9, samples)
        given = Surroundings(reset_capabilities=record_resets and number in resets)
        recorder.tick(time_ns, inputs, result, 0.002, surroundings=given)
        commands.append(result.commands[0].acceleration)
    recorder.close()
    return commands


def test_a_reset_that_gives_a_stalled_vehicle_new_attempts_replays_exactly(tmp_path, command):
    commands = record_stall(tmp_path / "bag", resets={0, RESET_TICK})
    assert max(commands[RESET_TICK - 20 : RESET_TICK]) <= 0 < max(commands[RESET_TICK:])
    _, result = command("replay", tmp_path / "bag")
    assert (result["identical"], result["max_difference"]) == (True, 0)
    with Bag(tmp_path / "bag") as bag:
        ticks = list(recorded_ticks(bag, "", []))
    assert [i for i, tick in enumerate(ticks) if tick.reset_capabilities] == [0, RESET_TICK]
    status, found = command("analyze", tmp_path / "bag")
    assert status == 0 and "reset" in {notice["kind"] for notice in found["notices"]}


def test_without_its_record_the_replay_would_differ_from_the_reset_on(tmp_path):
    record_stall(tmp_path / "bag", resets={RESET_TICK}, record_resets=False)
    with Bag(tmp_path / "bag") as bag:
        assert replay(bag)["first_difference"] == pytest.approx(RESET_TICK * 0.1, abs=1)
        statuses = [data for _, _, data in bag.messages([bag_format.STATUS])]
    assert not any(bag_format.RESET_CAPABILITIES.encode() in data for data in statuses)


def test_a_bag_from_before_the_service_has_no_reset():
    with Bag(Path(__file__).parent / "data" / "format_1.mcap") as bag:
        assert {tick.reset_capabilities for tick in recorded_ticks(bag, "", [])} == {False}
