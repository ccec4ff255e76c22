"""A vehicle that is stopped, or badly located, is an obstacle and blocks only its own lane."""

import math

import numpy as np
import pytest
from closed_loop import Loop, without

from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.simulation import simulate

PLANT = {
    "plant.dead_time": 0.1,
    "plant.lag": 0.2,
    "plant.position_noise": 0.03,
    "plant.speed_noise": 0.03,
}
FOUR = {"intersection.manoeuvres": ["NS", "EW", "WE", "EW"], **PLANT}
#: The progress at which a car's bumper is at the edge of the junction.
EDGE = -2.25

DOUBTFUL = {
    "deviation": lambda s: s._replace(deviation=1.5),
    "identity": lambda s: s._replace(yaw=0.0),
    "backwards": lambda s: s._replace(yaw=s.yaw + math.pi),
    "no rotation": lambda s: s._replace(yaw=math.nan),
    "no twist": lambda s: s._replace(speed=math.nan),
    "another clock": lambda s: s._replace(stamp=s.stamp + 1e6),
}


@pytest.mark.parametrize("commanded", [True, False], ids=["ours", "outside"])
@pytest.mark.parametrize("fault", DOUBTFUL)
def test_a_newcomer_with_doubtful_odometry_is_an_obstacle(fault, commanded):
    values = {
        "intersection.manoeuvres": ["EW", "EW", "NS", "EW"],
        "intersection.continuous": True,
        "vehicles.count": 4,
        "vehicles.observed": [] if commanded else ["vehicle_0"],
        "events.stall": [0, 2, 100],
    }
    loop = Loop("intersection", {**values, **PLANT})
    spoil = DOUBTFUL[fault]
    truth = loop.run(30, lambda all: [spoil(s) if s.vehicle == "vehicle_0" else s for s in all])
    assert loop.violations == []
    assert truth.vehicle.tolist() == [0, 1, -1, 3]
    assert truth.speed[[0, 1, 3]].tolist() == [0, 0, 0]
    assert {result.state for result in loop.results} == {"degraded"}
    state = loop.controller.estimate
    assert state.least_progress[0] <= truth.position[0] <= state.most_progress[0]


@pytest.mark.parametrize("fault", ["deviation", "identity"])
def test_a_doubtful_newcomer_in_continuous_traffic(fault):
    loop = Loop("intersection", {"intersection.flow": 1800, "seed": 2, **PLANT})

    def spoil(samples):
        fifth = [loop.scenario.names[i] for i in np.flatnonzero(loop.world.vehicle == 5)]
        return [DOUBTFUL[fault](s) if s.vehicle in fifth else s for s in samples]

    loop.run(70, spoil)
    assert 5 in loop.truths[-1].vehicle
    assert loop.violations == []
    assert loop.results[-1].state == "degraded"
    assert loop.world.figures()["crossed"] > 12


def test_the_others_pass_a_halted_car_and_it_follows_when_it_may():
    loop = Loop("intersection", FOUR)
    truth = loop.run(40, halted={"vehicle_0": "no steering"})
    assert truth.vehicle.tolist() == [0, -1, -1, -1]
    loop.run(25)
    assert loop.world.finished
    assert loop.violations == []


def test_a_long_stall_blocks_only_its_own_lane():
    values = {
        "intersection.flow": 1200,
        "seed": 1,
        "vehicles.count": 60,
        "events.stall": [0, 3, 1000],
        "duration": 200,
    }
    outcome = simulate(load_scenario("intersection", values))
    run = outcome.run
    assert outcome.summary["violations"] == []
    stalled = run.vehicle[-1] == 0
    stayed = (run.vehicle[-1] >= 0) & (run.vehicle[-1] == run.vehicle[-400])
    assert run.yaw[-1, stayed] == pytest.approx(run.yaw[-1, stalled].item())


def test_a_long_silence_blocks_only_its_own_lane():
    loop = Loop("intersection", {"intersection.flow": 900, "seed": 1, "period": 0.2, **PLANT})
    loop.run(5)
    name = loop.scenario.names[loop.truths[-1].vehicle.tolist().index(0)]
    truth = loop.run(150, without(name))
    stayed = (truth.vehicle >= 0) & (truth.vehicle == loop.truths[-200].vehicle)
    assert truth.yaw[stayed] == pytest.approx(truth.yaw[truth.vehicle == 0].item())
    assert loop.world.figures()["crossed"] > 15
    assert loop.violations == []


@pytest.mark.parametrize("sensor", ["alive, and it has stalled", "dead"])
def test_attempts_to_start_from_the_stop_line_stay_out_of_the_junction(sensor):
    values = {**FOUR, "intersection.continuous": True, "vehicles.count": 4}
    stall = {"events.stall": [0, 19, 1000]} if sensor != "dead" else {}
    loop, last = Loop("intersection", {**values, **stall}), {}

    def unannounced(samples):
        last.update({s.vehicle: s for s in samples})
        return [s._replace(manoeuvre="") if s.vehicle == "vehicle_0" else s for s in samples]

    assert loop.run(20, unannounced).speed[0] == 0

    def dead(samples):
        return [last[s.vehicle]._replace(stamp=s.stamp) for s in samples[:1]] + samples[1:]

    truth = loop.run(100, dead if sensor == "dead" else list)
    assert truth.position[0] <= loop.controller.estimate.most_progress[0] <= EDGE
    assert "stays braked" in loop.results[-1].notices[0].text
