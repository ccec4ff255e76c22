"""Nonlinear games and their receding-horizon controller. CasADi supplies the derivatives."""

from ..errors import MissingDependencyError

try:
    import casadi  # noqa: F401
except ImportError as error:
    raise MissingDependencyError(
        f"nonlinear games need CasADi (pip install '.[nonlinear]'): {error}"
    ) from None

from .controller import NonlinearController
from .game import NonlinearGame
from .plan import NonlinearPlan, Sensitivity

__all__ = ["NonlinearController", "NonlinearGame", "NonlinearPlan", "Sensitivity"]
