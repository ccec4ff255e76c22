"""The Riccati recursion for matrices that vary, against the same system written out densely."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lqgame_mpc.avi.varying import Part, Pattern, VaryingAVI, new_system


def random_system(seed):
    random = np.random.default_rng(seed)
    m, n, rows, stages = map(int, random.integers([1, 1, 0, 1], [6, 8, 5, 5]))
    owners = random.integers(0, 2, m + n)
    masks = [random.random((height, m + n)) < 0.7 for height in (n, m + n, rows)]
    masks[0] &= owners[m:, None] == owners
    masks[1] |= np.eye(m + n, dtype=bool)
    patterns = [Pattern(*np.nonzero(mask)) for mask in masks]
    pushes = random.random(masks[2].sum()) < 0.7
    system = new_system(VaryingAVI(m, n, rows, stages, *patterns, owners, pushes))
    for entries in (system.F, system.H, system.D):
        entries[:] = 0.6 * random.normal(size=entries.shape)
    return random, system, random.uniform(0, 3, (stages + 1) * rows)


def dense(system):
    """F, H, D and E over all stages, and the directions in which z is free to move."""
    avi = system.avi
    width = avi.inputs + avi.states

    def blocks(entries, pattern, height):
        matrix = np.zeros((len(entries) * height, avi.variables))
        for t, values in enumerate(entries):
            matrix[t * height + pattern.rows, t * width + pattern.columns] = values
        return matrix

    index = np.arange(avi.variables).reshape(-1, width)
    F = blocks(system.F, avi.dynamics, avi.states)
    F[np.arange(len(F)), index[1:, avi.inputs :].ravel()] = -1
    D, E = (blocks(each, avi.constraints, avi.rows) for each in (system.D, system.D * avi.pushes))
    inputs, states = index[:-1, : avi.inputs].ravel(), index[1:, avi.inputs :].ravel()
    return F, blocks(system.H, avi.hessian, width), D, E, inputs, states


@pytest.mark.parametrize("seed", range(12))
def test_the_step_solves_the_newton_equations(seed, backend):
    random, system, weights = random_system(seed)
    avi, (F, H, D, E, inputs, states) = system.avi, dense(system)
    shifts = random.uniform(0, 1, avi.inputs + avi.states)
    residual, pulls = random.normal(size=avi.size), random.normal(size=len(weights))
    assert system.factor(weights, shifts) == -1
    z, costates, moves = (part.ravel() for part in avi.split(system.solve(residual, pulls)))
    gradients, defects, _ = (part.ravel() for part in avi.split(residual))
    forces = H @ z + np.tile(shifts, avi.stages + 1) * z + costates @ F
    forces += (weights * moves + pulls) @ E + gradients
    free = np.append(inputs, states)
    assert_allclose(forces[free], 0, atol=1e-8)
    assert_allclose(F @ z + defects, 0, atol=1e-9)
    assert_allclose(moves, D @ z, atol=1e-9)
    assert not np.delete(z, free).any()


@pytest.mark.parametrize("part", [Part.SYMMETRIC, Part.OWN])
@pytest.mark.parametrize("seed", range(8))
def test_a_part_passes_just_where_its_least_eigenvalue_is_positive(seed, part, backend):
    _, system, weights = random_system(seed)
    avi, (F, H, _, E, inputs, states) = system.avi, dense(system)
    response = np.eye(avi.variables)[:, inputs]
    response[states] = -np.linalg.solve(F[:, states], F[:, inputs])
    M = response.T @ (H + (E.T * weights) @ E) @ response
    owners = np.tile(avi.owners[: avi.inputs], avi.stages)
    M *= (owners[:, None] == owners) | (part == Part.SYMMETRIC)
    least = np.linalg.eigvalsh(M + M.T)[0] / 2
    on_inputs = 1.0 * (np.arange(avi.inputs + avi.states) < avi.inputs)
    assert system.factor(weights, (1e-7 - least) * on_inputs, part) == -1
    assert system.factor(weights, (-1e-7 - least) * on_inputs, part) >= 0
