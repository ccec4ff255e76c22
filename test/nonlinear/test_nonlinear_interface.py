"""Stating a nonlinear game, its limits on work, and what a user is told about bad input."""

import copy
import math
import pickle
import re
import subprocess
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from nonlinear.small_games import TANKS, TANKS_START, solved
from numpy.testing import assert_allclose, assert_array_equal

from lqgame_mpc import LQGameError, NonlinearController, NonlinearGame, ProblemError
from lqgame_mpc.avi import solution


def tanks(**options):
    return NonlinearController(NonlinearGame(**TANKS), 6, **options)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"dynamics": lambda x, u, p: x[:3]}, "dynamics(x, u, p) must return 4 values, got 3"),
        ({"dynamics": lambda x, u: x}, "dynamics(x, u, p) failed on CasADi symbols with TypeError"),
        ({"dynamics": None}, "dynamics(x, u, p) must be a function"),
        ({"dynamics": lambda x, u, p: None}, "must return numbers or CasADi expressions"),
        ({"dynamics": lambda x, u, p: x * ca.SX.sym("loose")}, "expressions of its own arguments"),
        ({"dynamics": lambda x, u, p: x if x[0] > 0 else -x}, "failed on CasADi symbols"),
        ({"dynamics": lambda x, u, p: x * math.sin(x[0])}, "such as casadi.sin"),
        ({"dynamics": lambda x, u, p: x * p["lake"]}, "KeyError: 'lake'"),
        ({"stage_costs": [None]}, "stage_costs must list a function or None for each of the 2"),
        ({"terminal_costs": [None, lambda x, p: x]}, "terminal_costs[1](x, p) must return 1"),
        ({"input_constraints": lambda u, p: [u[0], u[1] >= 5]}, "returns a comparison"),
        ({"inputs": [[1], [1, 2]]}, "inputs[0] must be a whole number"),
        ({"inputs": 3}, "inputs must list each agent's number of inputs"),
        ({"inputs": [1, 0]}, "inputs[1] must be a whole number of at least 1"),
        ({"states": 4.5}, "states must be a whole number"),
        ({"input_lower": [0, 1]}, "input_lower must have shape (3,)"),
        ({"input_upper": 0}, "leave no room at index 1"),
        ({"state_upper": np.nan}, "state_upper must be free of NaN"),
        ({"parameters": 3}, "parameters must map names to their first values"),
        ({"parameters": {"leak": np.eye(2)}}, "must be a number or a vector"),
    ],
)
def test_a_bad_argument_is_named(change, said):
    with pytest.raises(ProblemError, match=re.escape(said)):
        NonlinearGame(**{**TANKS, **change})


def test_a_refused_call_leaves_the_controller_as_it_was():
    controller = tanks()
    before = controller.step(TANKS_START)
    for call, said in (
        (lambda: controller.step([0, 0, np.nan, 0]), "x must be finite"),
        (lambda: controller.step([0, 0]), r"x must have shape \(4,\)"),
        (lambda: controller.set_parameters(leak=5, levels=[1, 2, 3]), "levels must have shape"),
        (lambda: controller.set_parameters(leak=5, lake=1), "no parameter 'lake'"),
        (lambda: NonlinearController(controller.game, 0), "horizon must be"),
        (lambda: NonlinearController(controller.game, 10**7), "the game is too large"),
        (lambda: NonlinearController(None, 5), "game must be a NonlinearGame"),
    ):
        with pytest.raises(ProblemError, match=said):
            call()
    after = controller.step(TANKS_START)
    assert after.iterations == 1
    assert_allclose(after.inputs, before.inputs, atol=1e-9)


def test_a_parameter_with_a_row_for_each_time_is_followed():
    game = NonlinearGame(
        lambda x, u, p: u,
        [lambda x, u, p: (x - p["goal"]) ** 2],
        [lambda x, p: (x - p["goal"]) ** 2],
        states=1,
        inputs=[1],
        parameters={"goal": 7},
    )
    controller = NonlinearController(game, 3)
    first = controller.step([0])
    controller.set_parameters(goal=[0, 1, 4, 9])
    assert_allclose(controller.step([0]).states.ravel(), [0, 1, 4, 9])
    assert_allclose(first.states.ravel(), [0, 7, 7, 7])
    assert first.costs == pytest.approx(49)


def test_a_spline_can_be_called():
    places = np.linspace(-3, 3, 25)
    hill = ca.interpolant("hill", "bspline", [places], (places - 1) ** 2)
    game = NonlinearGame(lambda x, u: x + u, [None], [hill], states=1, inputs=[1])
    assert solved(game, 1, [0]).first_input == pytest.approx(1)


def test_a_step_ends_within_one_evaluation_of_its_time_limit(monkeypatch):
    """The clock counts evaluations and factorisations, so the test does not depend on the load."""
    clock, controller = [0], tanks()
    work = controller._solver.work
    for owner, name in ((work, "evaluate"), (work.system, "factor")):
        call = getattr(owner, name)

        def counted(*arguments, call=call):
            clock[0] += 1
            return call(*arguments)

        monkeypatch.setattr(owner, name, counted)
    for module in (solution, sys.modules[NonlinearController.__module__]):
        monkeypatch.setattr(module, "perf_counter", lambda: clock[0])
    statuses = set()
    for limit in range(0, 150, 3):
        for x in (TANKS_START, TANKS_START + 5):
            controller.time_limit, clock[0] = limit, 0
            statuses.add(controller.step(x).status)
            assert clock[0] <= limit + 5
    assert {"time_limit", "solved"} <= statuses


def test_steps_that_are_cut_short_add_up_to_a_solution():
    controller = tanks(max_iterations=6)
    plans = [controller.step(TANKS_START) for _ in range(12)]
    assert (plans[0].status, plans[0].iterations) == ("iteration_limit", 6)
    assert plans[-1].status == "solved"
    assert_allclose(plans[-1].inputs, tanks().step(TANKS_START).inputs, atol=1e-8)


def test_copies_are_independent_and_a_reset_repeats_the_cold_start():
    controller = tanks()
    cold = controller.step(TANKS_START)
    copies = [copy.copy(controller), pickle.loads(pickle.dumps(controller))]
    warm = controller.step(cold.states[1])
    for each in copies:
        assert_array_equal(each.step(cold.states[1]).inputs, warm.inputs)
        each.set_parameters(leak=1)
    controller.reset()
    assert_array_equal(controller.step(TANKS_START).inputs, cold.inputs)
    assert_array_equal(pickle.loads(pickle.dumps(cold)).sensitivity().inputs, cold.sensitivity()[0])


def test_compiled_games_give_the_same_plans_and_leave_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    other = NonlinearGame(lambda x, u: x, [lambda x, u: (u - 3) ** 2], states=1, inputs=[1])
    compiled = tanks(compile=True)
    assert solved(other, 2, [0], compile=True).first_input == pytest.approx(3)
    assert_allclose(compiled.step(TANKS_START).inputs, tanks().step(TANKS_START).inputs, atol=1e-9)
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(LQGameError, match="needs a working C compiler"):
        tanks(compile=True)


def test_without_casadi_the_rest_works_and_the_extra_is_named():
    script = (
        "import sys; sys.modules['casadi'] = None\n"
        "from lqgame_mpc import *\n"
        "try: from lqgame_mpc import NonlinearGame\n"
        "except LQGameError as error: print(error)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "pip install '.[nonlinear]'" in done.stdout


def test_the_manuals_code_runs():
    page = (Path(__file__).parents[2] / "docs/nonlinear.md").read_text()
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    assert names["plan"].status == "solved"
    assert names["fit"].x == pytest.approx([1.0], abs=1e-4)
