"""A game in which only the sum of the agents' inputs matters, so that its M is singular."""

import numpy as np
import pytest

from lqgame_mpc import Bounds, GameController, IllPosedError, LQGame


def shared_effort():
    """Each agent's gradient is that of ``x² + (u_0 + u_1)²``."""
    cross = [[[0, 1], [1, 0]]] * 2
    rows = Bounds([[1]], upper=4), Bounds(np.eye(2), [-0.5, -0.2], 1)
    return LQGame([[1]], [[1], [1]], [1, 1], [1, 1], *rows, terminal=[1, 1], cross_weights=cross)


@pytest.mark.parametrize("method", ["cached-newton", "structured-newton"])
def test_every_step_is_an_equilibrium(backend, method):
    controller = GameController(shared_effort(), 6, method, allow_nonmonotone=True)
    alone = GameController(
        LQGame([[1]], [[1]], [1], [1], None, Bounds([[1]], -0.7, 2), terminal=[1]), 6
    )
    x = np.array([2.0])
    for _ in range(4):
        plan = controller.step(x)
        assert (plan.status, plan.unique) == ("solved", False)
        assert plan.inputs.sum(axis=1) == pytest.approx(alone.step(x).inputs[:, 0], abs=1e-7)
        x = x + plan.first_input.sum()
    assert plan.check()


def test_it_softens_when_infeasible_and_is_refused_without_the_option(backend):
    with pytest.raises(IllPosedError, match="allow_nonmonotone=True"):
        GameController(shared_effort(), 6)
    plan = GameController(shared_effort(), 6, softening=[10], allow_nonmonotone=True).step([5])
    assert (plan.status, plan.softened) == ("solved", 1)
    assert plan.multipliers["state"][0] == pytest.approx([10 * (5 - 0.7 - 4)])
    assert plan.check()
