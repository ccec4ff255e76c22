"""The guard and the envelope against plain integration of the worst case."""

import numpy as np
import pytest

from lqgame_mpc.traffic.controller.fleet import Fleet
from lqgame_mpc.traffic.controller.safety.envelope import stopping_bound
from lqgame_mpc.traffic.controller.safety.guard import guard
from lqgame_mpc.traffic.controller.sensing.estimate import Estimate
from lqgame_mpc.traffic.controller.status import Status
from lqgame_mpc.traffic.scenario import load_scenario

COUNT = 60
NO_LIMIT = np.full(COUNT, np.inf)


def drawn(seed):
    random = np.random.default_rng(seed)
    brake, some = random.uniform(2, 9, COUNT), random.integers(2, size=(3, COUNT))
    values = {
        "vehicles.count": COUNT,
        "limits.accel_min": -brake,
        "compensation.dead_time": random.uniform(0, 0.3),
        "compensation.lag": random.uniform(0.01, 0.3),
        "safety.braking": brake * (1 - random.uniform(0, 0.4, COUNT) * some[0]),
        "safety.braking_jerk": random.uniform(4, 40, COUNT) * some[1],
        "safety.accel_error": random.uniform(0, 0.6, COUNT) * some[2],
    }
    fleet = Fleet(load_scenario("platoon", values))
    speed, zero, yes = random.uniform(0, 6, COUNT) ** 2, np.zeros(COUNT), np.ones(COUNT, bool)
    state = Estimate(
        status=np.full(COUNT, Status.DRIVING),
        **dict.fromkeys(("obeying", "steered"), yes),
        **dict.fromkeys(("speed", "measured_speed", "least_speed", "most_speed"), speed),
        **dict.fromkeys(("progress", "measured_progress", "least_progress", "most_progress"), zero),
        **dict.fromkeys(("acceleration", "disturbance", "commanded_acceleration", "age"), zero),
        **dict.fromkeys(("speed_deviation", "climb", "undelivered"), zero),
        most_accel=random.uniform(-fleet.sure_brake, 2.5),
        rolling=zero + 1,
    )
    spare = (speed + 1) * random.uniform(0, 1 + fleet.worst_delay)
    return fleet, state, speed**2 / (2 * fleet.sure_brake) + spare


def true_stop(fleet, state, command, starts, ends):
    """Integrate the worst actuator, given the command from ``starts`` and braking from ``ends``.

    It has an instant throttle, and weak brakes behind a ramp and a lag.
    """
    step, speed, position = 2e-3, state.most_speed.copy(), np.zeros(COUNT)
    excess = fleet.declared.excess
    given = excess + np.where(command < 0, (fleet.sure_brake + excess) / fleet.brake, 1) * command
    force = ramp = state.most_accel
    for time in np.arange(0, 32, step):
        wanted = (
            state.most_accel
            if time < starts
            else given
            if time < ends - step
            else -fleet.sure_brake
        )
        ramp = np.maximum(wanted, ramp - fleet.braking_jerk * step)
        force = np.maximum(ramp, force + (ramp - force) * step / fleet.lag)
        speed = np.maximum(speed + force * step, 0)
        position += speed * step
    return position


@pytest.mark.parametrize("seed", range(3))
def test_a_command_at_the_bound_passes_and_can_be_stopped_after(seed):
    fleet, state, limit = drawn(seed)
    bound = np.minimum(stopping_bound(fleet, state, limit), 2.5)
    possible = bound > -fleet.brake
    assert possible.sum() > 15
    assert np.array_equal(guard(fleet, state, bound, limit, NO_LIMIT)[possible], bound[possible])
    for starts in (0, fleet.latency):
        stop = true_stop(fleet, state, bound, starts, fleet.latency + fleet.period)
        assert np.all(stop[possible] <= limit[possible])


@pytest.mark.parametrize("seed", range(3))
def test_a_command_past_the_bound_becomes_full_braking(seed):
    fleet, state, limit = drawn(seed)
    bound = stopping_bound(fleet, state, limit)
    tight = (bound > -fleet.brake) & (bound < 2) & (state.speed > 5)
    assert tight.any()
    checked = guard(fleet, state, bound + 0.5, limit, NO_LIMIT)
    assert np.array_equal(checked[tight], -fleet.brake[tight])


@pytest.mark.parametrize("wanted", [np.nan, np.inf, -np.inf, -1e9])
def test_nonsense_becomes_full_braking(wanted):
    fleet, state, _ = drawn(0)
    assert np.array_equal(
        guard(fleet, state, np.full(COUNT, wanted), NO_LIMIT, NO_LIMIT), -fleet.brake
    )


def test_an_unknown_limit_means_full_braking_and_the_speed_limit_no_throttle():
    fleet, state, _ = drawn(0)
    full = np.full(COUNT, 1e9)
    assert np.array_equal(guard(fleet, state, full, NO_LIMIT * np.nan, NO_LIMIT), -fleet.brake)
    assert np.all(guard(fleet, state, full, NO_LIMIT, NO_LIMIT) == 2.5)
    coasting = guard(fleet, state, full, NO_LIMIT, state.speed)
    assert fleet.response.most(coasting) == pytest.approx(0)
