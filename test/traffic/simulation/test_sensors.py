"""The simulated odometry against the truth, and against what is declared for it by default."""

import numpy as np
import pytest

from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.scenario.consistency import uncovered
from lqgame_mpc.traffic.simulation.sensors import Measured, Sensors

VEHICLES = np.arange(6)


def scenario_with(**flaws):
    return load_scenario("platoon", {f"plant.{key}": value for key, value in flaws.items()})


def measurements(ticks, acceleration=0.0, **flaws):
    """Return all measurements of vehicles that start from rest, with a row a tick."""
    sensors, rows = Sensors(scenario_with(**flaws), np.random.default_rng(0)), []
    for now in np.arange(ticks) / 10:
        position, speed = (np.full(6, acceleration * each) for each in (now**2 / 2, now))
        rows.append(sensors.measure(now, VEHICLES, position, speed))
    return Measured._make(map(np.array, zip(*rows, strict=True)))


def test_the_twist_is_late_and_scaled():
    found = measurements(30, 2.0, speed_latency=0.25, speed_scale_error=0.02)
    assert found.speed[-1] == pytest.approx(2 * (2.9 - 0.25) * np.tile([0.98, 1.02], 3))


def test_the_twist_comes_in_steps_and_reads_zero_at_a_crawl():
    found = measurements(12, 0.7, speed_threshold=0.5)
    assert found.speed[:, 0] == pytest.approx([0] * 8 + [0.6, 0.6, 0.7, 0.8])


def test_correlated_noise_has_its_time_its_deviation_and_its_bound():
    noise = measurements(4000, speed_noise=0.3, noise_time=0.5).speed
    assert noise.std() == pytest.approx(0.1, rel=0.05) and np.abs(noise).max() <= 0.3
    assert (noise[5:] * noise[:-5]).mean() / noise.var() == pytest.approx(np.exp(-1), abs=0.04)


def test_each_vehicle_measures_by_a_clock_of_its_own():
    found = measurements(300, 1.0, stamp_jitter=0.01)
    sent, time = found.sent[5:], found.time[5:]
    assert found.position[5:][sent] == pytest.approx(time[sent] ** 2 / 2)
    assert 0.009 < np.abs(found.stamp - found.time).max() <= 0.01
    intervals = [np.median(np.diff(time[sent[:, i], i])) for i in VEHICLES]
    assert 0.001 < np.ptp(intervals) < 0.006


def test_bursts_lose_their_share_and_are_no_longer_than_stated():
    sent = measurements(6000, outage=0.5).sent
    assert 1 - sent.mean() == pytest.approx(0.02, abs=0.005)
    assert max(np.diff(np.flatnonzero(column)).max() for column in sent.T) == 6


def test_the_declarations_follow_from_the_plant_and_a_lesser_one_is_named():
    flaws = {"speed_scale_error": 0.02, "speed_latency": 0.1, "speed_threshold": 0.2}
    scenario = scenario_with(**flaws, stamp_jitter=0.005, grade=0.05, hill_length=900)
    assert uncovered(scenario) == []
    for key in (
        "speed_scale_error",
        "speed_latency",
        "speed_error",
        "position_error",
        "accel_error",
    ):
        assert f"safety.{key}" in " ".join(uncovered(scenario.replace({f"safety.{key}": 0.01})))
