"""The service with which an operator returns every vehicle to its declared capability."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Empty

from ...traffic.scenario import Scenario
from ..checks import published_names
from ..topics import advertise, qos

try:
    from std_srvs.srv import Trigger
except ImportError:  # an installation of the wheels may be older than this service
    Trigger = None

#: Resets every controller of the namespace.
SHARED_SERVICE = "lqgame_mpc/reset"
#: Resets one controller.
OWN_SERVICE = "~/reset"
#: The underscore hides the topic, so a bag of all topics does not repeat a reset when it is played.
RELAY_TOPIC = "lqgame_mpc/_reset"


class ResetService:
    """Calls ``reset`` for each request, which returns whether it is accepted and a message.

    A service must have one server. With one controller per vehicle, that of the first commanded
    vehicle therefore serves the shared name, and relays each request to the others on a topic.
    """

    def __init__(
        self, node: Node, scenario: Scenario, reset: Callable[[], tuple[bool, str]]
    ) -> None:
        self._reset = reset
        self._relay: Any = None
        per_vehicle = bool(scenario["command.vehicles"])
        serves_all = not per_vehicle or _commands_first_vehicle(scenario)
        if not serves_all:
            node.create_subscription(Empty, RELAY_TOPIC, self._hear_relay, qos(1))
        if Trigger is None:
            node.get_logger().warning(
                "std_srvs is not installed, so this node has no reset service. To get it, repeat "
                "the pip install or the rosdep install of lqgame_mpc"
            )
            return
        node.create_service(Trigger, OWN_SERVICE, self._reset_own)
        if serves_all:
            node.create_service(Trigger, SHARED_SERVICE, self._reset_all)
            if per_vehicle:
                self._relay = advertise(node, Empty, RELAY_TOPIC, qos(1))

    def _hear_relay(self, message: Any) -> None:
        self._reset()

    def _reset_own(self, request: Any, response: Any) -> Any:
        response.success, response.message = self._reset()
        return response

    def _reset_all(self, request: Any, response: Any) -> Any:
        response = self._reset_own(request, response)
        if self._relay is not None:
            self._relay.publish(Empty())
            response.message += f"; other controllers told: {self._relay.get_subscription_count()}"
        return response


def _commands_first_vehicle(scenario: Scenario) -> bool:
    first_commanded = scenario.names[int(scenario.commanded.argmax())]
    return first_commanded in published_names(scenario)
