"""What the tick asks of the rules of a scenario."""

from __future__ import annotations

from typing import Protocol

from ...scenario import Scenario
from ...signals import Array, Indices, Mask, Points
from ..fleet import Fleet
from ..orders import Orders
from ..sensing.estimate import Estimate
from ..sensing.odometry import Sightings


class Rules(Protocol):
    """The part of the tick that differs between scenarios."""

    #: Vehicles whose odometry is awaited.
    expected: Mask
    #: Vehicles that get a command. Those of them that are no players are being stopped.
    served: Mask
    #: Whom each vehicle follows while all is well, if that is known beforehand.
    usual_parents: Indices | None
    #: The road is laid by the vehicles' own positions.
    follows_trail: bool

    @property
    def released(self) -> Mask:
        """The vehicles that are still there, but have been handed over to their own drivers."""

    @property
    def stop_lines(self) -> Array:
        """The places at which each vehicle, a column, would get in the way of other lanes.

        The first row is the edge of the junction. Where there is none, they are infinite.
        """

    def configure(self, scenario: Scenario, fleet: Fleet) -> None:
        """Take over changed parameters."""

    def start_over(self) -> None:
        """Forget all that was learned from the vehicles' positions."""

    def locate(self, seen: Sightings) -> tuple[Array, Points, Points]:
        """Return progress along the paths, with the paths' points and headings there."""

    def pose(self, vehicle: int, progress: Array) -> tuple[Points, Points]:
        """Return points and headings along one vehicle's path."""

    def departures(self, state: Estimate, fleet: Fleet) -> list[int]:
        """Let go of the vehicles that have left, and return them."""

    def orders(self, state: Estimate, fleet: Fleet) -> Orders:
        """Return the orders for this tick, in which the vehicles are as capable as ``fleet``."""
