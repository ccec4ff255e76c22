"""Receding-horizon control of constrained linear-quadratic dynamic games."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _moves
from .errors import IllPosedError, LQGameError, ProblemError

if TYPE_CHECKING:
    from .avi import AVISolver, Solution, solve_avi
    from .game import Bounds, GameController, LQGame, Plan
    from .nonlinear import NonlinearController as NonlinearController
    from .nonlinear import NonlinearGame as NonlinearGame

__version__ = "0.2.0"

_moves.install()

__all__ = [
    "AVISolver",
    "Bounds",
    "GameController",
    "IllPosedError",
    "LQGame",
    "LQGameError",
    "Plan",
    "ProblemError",
    "Solution",
    "solve_avi",
]


def __getattr__(name: str) -> Any:
    # NumPy and SciPy load on first use, so the command line can catch a Ctrl-C while they do.
    if name in ("avi", "game", "nonlinear"):
        return import_module(f".{name}", __name__)
    # These two are not in __all__, so that `import *` works without CasADi.
    if name in ("NonlinearController", "NonlinearGame"):
        return getattr(import_module(".nonlinear", __name__), name)
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    package = ".avi" if name in ("AVISolver", "Solution", "solve_avi") else ".game"
    return globals().setdefault(name, getattr(import_module(package, __name__), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
