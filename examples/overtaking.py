"""A fast car overtakes a slow one in the plane, as a nonlinear game.

Run it with ``python examples/overtaking.py [animation.gif]``. It needs CasADi and Matplotlib.
"""

import sys

import casadi as ca
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation

from lqgame_mpc import NonlinearController, NonlinearGame

STEP, HORIZON, WHEELBASE = 0.2, 20, 2.7  # s, steps, m
#: The half axes, m, of the ellipse around one car that the other has to stay out of.
CLEARANCE = np.array([9.0, 2.6])
#: A car's state is x, y, heading and speed. Its inputs are acceleration and steering angle.
START = np.array([0.0, 0.3, 0.0, 22.0, 45.0, 0.0, 0.0, 15.0])


def bicycle(car: ca.SX, u: ca.SX) -> ca.SX:
    turning = ca.tan(u[1]) / WHEELBASE
    return car + STEP * ca.vertcat(
        car[3] * ca.vertcat(ca.cos(car[2]), ca.sin(car[2]), turning), u[0]
    )


def unease(car: ca.SX, wished_speed: float) -> ca.SX:
    """Each driver minds their own lane, which is at y = 0, their heading and their speed."""
    return 0.1 * car[1] ** 2 + 10 * car[2] ** 2 + (car[3] - wished_speed) ** 2


def drive(steps: int = 70) -> np.ndarray:
    """The planned states at every step. Each plan begins with where the cars are."""
    game = NonlinearGame(
        lambda x, u: ca.vertcat(bicycle(x[:4], u[:2]), bicycle(x[4:], u[2:])),
        [
            lambda x, u: unease(x[:4], 22) + u[0] ** 2 + 1000 * u[1] ** 2,
            lambda x, u: 5 * unease(x[4:], 15) + u[2] ** 2 + 1000 * u[3] ** 2,
        ],
        [lambda x: 5 * unease(x[:4], 22), lambda x: 25 * unease(x[4:], 15)],
        states=8,
        inputs=[2, 2],
        state_constraints=lambda x: 1 - ca.sumsqr((x[:2] - x[4:6]) / ca.DM(CLEARANCE)),
        state_lower=[-np.inf, -0.5, -np.inf, 0] * 2,
        state_upper=[np.inf, 4.0, np.inf, np.inf] * 2,
        input_lower=[-4, -0.1] * 2,
        input_upper=[2, 0.1] * 2,
    )
    controller, x, plans = NonlinearController(game, HORIZON), START, []
    for _ in range(steps):
        plan = controller.step(x)
        if plan.status != "solved":
            raise SystemExit(plan.reason)
        plans.append(plan.states)
        x = plan.states[1]
    return np.array(plans)


def main(file: str = "overtaking.gif") -> None:
    """Drive, and show both cars with their plans in a view that follows the slow car."""
    plans = drive()
    figure, road = plt.subplots(figsize=(8, 2), gridspec_kw={"bottom": 0.25})
    road.set(xlabel="along the road, m", ylabel="across, m", ylim=(-2, 5.5))
    road.axhline(1.75, color="grey", linestyle="--")
    lines = [road.plot([], [], "s-", markevery=[0], markersize=12)[0] for _ in range(2)]

    def show(plan: np.ndarray) -> None:
        for line, car in zip(lines, (plan[:, :4], plan[:, 4:]), strict=True):
            line.set_data(car[:, 0], car[:, 1])
        road.set_xlim(plan[0, 4] - 50, plan[0, 4] + 100)

    FuncAnimation(figure, show, plans).save(file, writer="pillow", fps=round(1 / STEP))
    plt.close(figure)
    print(f"The fast car ends {plans[-1, 0, 0] - plans[-1, 0, 4]:.0f} m ahead. Wrote {file}.")


if __name__ == "__main__":
    main(*sys.argv[1:2])
