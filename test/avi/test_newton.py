"""The smoothed system of the paper."""

import numpy as np
import pytest
from avi.problems import simple
from numpy.testing import assert_allclose

from lqgame_mpc import solve_avi
from lqgame_mpc.avi.newton import SmoothedSystem, fischer_burmeister


def test_the_rearranged_function_is_the_papers():
    a, b = np.random.default_rng(0).normal(size=(2, 200))
    assert_allclose(fischer_burmeister(a, b, 0.1), np.sqrt(a**2 + b**2 + 0.01) - a - b, atol=1e-14)


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("compliance", [0.0, 0.3])
def test_the_direction_solves_the_linearised_system(reduced, compliance):
    system = SmoothedSystem(*simple(0)[:4], compliance, reduced, smoothing=0.01)
    random = np.random.default_rng(1)
    u, multipliers = random.normal(size=12), random.normal(size=30)
    value = system.value(u, multipliers)
    du, dm = system.direction(u, multipliers, value)
    ahead, behind = (system.value(u + h * du, multipliers + h * dm) for h in (1e-6, -1e-6))
    assert_allclose((ahead - behind) / 2e-6, -value, atol=1e-5)


@pytest.mark.parametrize("reduced", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_local_convergence_is_quadratic(reduced, seed):
    system = SmoothedSystem(*simple(seed)[:4], reduced=reduced, smoothing=0.1)
    root = np.zeros(12), np.zeros(30)
    for _ in range(60):
        root = system.step(*root)[:2]
    assert np.abs(system.value(*root)).max() < 1e-12

    offset = np.random.default_rng(seed).normal(size=42)
    errors = []
    for distance in (1e-3, 1e-4, 1e-5):
        *reached, size = system.step(
            root[0] + distance * offset[:12], root[1] + distance * offset[12:]
        )
        assert size == 1
        errors.append(np.linalg.norm(np.concatenate(reached) - np.concatenate(root)))
    # Ten times nearer before the step is a hundred times nearer after it.
    assert_allclose(-np.diff(np.log10(errors)), 2, atol=0.1)


@pytest.mark.parametrize("reduced", [False, True])
def test_at_the_papers_smoothing_the_last_steps_square_the_error(reduced):
    M, q, D, d, solution = simple(5)
    system = SmoothedSystem(M, q, D, d, reduced=reduced)
    u, multipliers, errors = np.zeros(12), np.zeros(30), [np.inf]
    # Below μ the next step ends in rounding errors, which have no order of convergence.
    while errors[-1] > 1e-6 and len(errors) < 60:
        u, multipliers, _ = system.step(u, multipliers)
        errors.append(np.linalg.norm(system.value(u, multipliers)))
    assert errors[-1] < 10 * errors[-2] ** 2
    assert errors[-2] < 10 * errors[-3] ** 2
    assert_allclose(system.step(u, multipliers)[0], solution, atol=1e-9)


def test_the_reduced_system_survives_h_rounding_to_zero():
    multiplier = 1e4
    assert multiplier / np.sqrt(multiplier**2 + 1e-12) - 1 == 0
    system = SmoothedSystem(np.eye(1), np.array([-2e4]), np.eye(1), np.zeros(1))
    u, multipliers, size = system.step(np.zeros(1), np.array([multiplier]))
    assert size == 1
    assert_allclose([*u, *multipliers], [0, 2e4], atol=1e-6)


def test_the_line_search_never_lets_the_merit_rise():
    system = SmoothedSystem(*simple(7, condition=1e4, skew=5)[:4])
    point, merits, sizes = (np.zeros(12), np.zeros(30)), [], []
    for _ in range(25):
        *point, size = system.step(*point)
        merits.append(np.linalg.norm(system.value(*point)))
        sizes.append(size)
    assert (np.diff(merits) <= 0).all()
    assert any(0 < size < 1 for size in sizes)


@pytest.mark.parametrize("seed", [47, 65, 105])
def test_fast_newton_gets_past_a_reduced_system_that_rounding_has_spoilt(seed):
    random = np.random.default_rng(seed)
    size = random.integers(3, 25)
    basis = np.linalg.qr(random.normal(size=(size, size)))[0]
    M = basis * np.geomspace(1, 10 ** -random.uniform(0, 9), size) @ basis.T
    D, u = random.normal(size=(2 * size, size)), random.normal(size=size)
    active = random.random(len(D)) < random.uniform(0.1, 0.7)
    multipliers = active * random.random(len(D)) * (random.random(len(D)) < 0.8)
    multipliers *= 10 ** random.uniform(-2, 3)
    d = -D @ u - ~active * random.random(len(D))
    solution = solve_avi(M, -M @ u - multipliers @ D, D, d, "fast-newton")
    assert solution.status == "solved"
    assert_allclose(solution.u, u, atol=1e-5)
