"""Three flats in a row share walls and one boiler, and each tenant minds only their own comfort.

Run it with ``python examples/shared_heating.py``.
"""

from __future__ import annotations

import numpy as np

from lqgame_mpc import Bounds, GameController, LQGame

#: Heat that the boiler can give beyond what holds all flats at their set points, kW.
BOILER = 4.0


def build_controller() -> GameController:
    """States are temperature errors, K. Inputs are extra heat, kW. A step is ten minutes."""
    walls = np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])
    radiators = np.eye(3)
    game = LQGame(
        A=0.98 * np.eye(3) + 0.04 * walls,
        B=[0.15 * column for column in radiators],
        Q=[np.diag(fussiness * own) for fussiness, own in zip((1, 4, 2), radiators, strict=True)],
        R=[1.0, 1.0, 0.5],
        # No flat may be more than half a degree too warm.
        state_constraints=Bounds(np.eye(3), -np.inf, 0.5),
        # Each radiator has its range, and together they cannot exceed the boiler.
        input_constraints=Bounds(
            np.vstack([radiators, np.ones(3)]), [-1, -1, -1, -np.inf], [2.5, 2.5, 2.5, BOILER]
        ),
    )
    return GameController(game, horizon=6)


def main() -> None:
    """Warm the house up after a cold night."""
    controller = build_controller()
    game, x = controller.game, np.array([-4.0, -3.0, -5.0])
    print("minute  temperature error, K    extra heat, kW    certified")
    for step in range(37):
        plan = controller.step(x)
        if plan.status != "solved":
            raise SystemExit(f"no equilibrium: {plan.status}")
        if step % 3 == 0:
            columns = "".join(f"{value:7.2f}" for value in (*x, *plan.first_input))
            print(f"{10 * step:6d}{columns}    {plan.certified}")
        x = game.A @ x + game.input_matrix @ plan.first_input


if __name__ == "__main__":
    main()
