"""Who follows whom and who gives way."""

from __future__ import annotations

from ...scenario import Scenario
from ..fleet import Fleet
from .interface import Rules
from .intersection.right_of_way import RightOfWay
from .platoon import PaperIntersection, Platoon


def rules_for(scenario: Scenario, fleet: Fleet) -> Rules:
    """Return the rules of a scenario."""
    if scenario.kind == "platoon":
        return Platoon(scenario, fleet)
    return (PaperIntersection if scenario.paper else RightOfWay)(scenario, fleet)
