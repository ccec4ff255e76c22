"""The controller as a managed node."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.task import Future

from ...bags.recorder import Recorder
from ...errors import LQGameError, ScenarioError
from ...traffic.controller import Controller
from ...traffic.controller.time_gap import time_gap
from ...traffic.scenario import Scenario
from ...traffic.scenario.map_checks import map_notes
from ..checks import check_controller
from ..parameters import NodeParameters, given_scenario
from ..rclpy_internals import serve
from ..steady_timer import SteadyTimer
from ..supervision import Supervisor
from .diagnostics import Diagnostics
from .reset_service import ResetService
from .tick_runner import TickRunner

#: Seconds without /clock after which that is worth a warning, and between such warnings.
_CLOCK_PATIENCE = 4


class ControllerNode(LifecycleNode):
    """Configuring opens the topics, activating drives, and every way out of that brakes."""

    done = False

    def __init__(self, supervisor: Supervisor, files: Sequence[str] = ()) -> None:
        super().__init__("controller_node")
        scenario = given_scenario(self, files)
        check_controller(scenario)
        for note in map_notes(scenario):
            self.get_logger().warning(note)
        self._supervisor = supervisor
        self._controller = Controller(scenario)
        self._settings = NodeParameters(self, scenario, self._apply)
        self._diagnostics = Diagnostics(self)
        self._runner: TickRunner | None = None
        self._recorder: Recorder | None = None
        self._recorder_error = self._time_gap = ""
        self._seen_ns = self._stalled_seconds = 0
        self._housekeeping = SteadyTimer(self, 1.0, self._keep_house)
        self._is_finalized = False
        self._change_state = serve(self, ChangeState, self._answer_transition)
        self._reset_service = ResetService(self, scenario, self._request_reset)

    @property
    def _lifecycle(self) -> str:
        if self._runner is None:
            return "finalized" if self._is_finalized else "unconfigured"
        return "active" if self._runner.active else "inactive"

    def _answer_transition(self, request: Any, response: Any) -> Any:
        # Up to Jazzy, rclpy raises out of the executor on one that the state does not allow.
        try:
            return self._change_state(request, response)
        except RuntimeError:
            asked = request.transition.label or request.transition.id
            self.get_logger().warning(f"transition {asked} refused: the node is {self._lifecycle}")
            response.success = False
            return response

    def _request_reset(self) -> tuple[bool, str]:
        """Return whether an operator's reset is accepted, and what to tell the operator."""
        if self._runner is None:
            refusal = f"nothing to reset: {self.get_name()} is {self._lifecycle}"
            self.get_logger().warning(refusal)
            return False, refusal
        self._runner.request_reset()
        when = "at the next tick" if self._runner.active else "once the node is activated"
        answer = f"every vehicle returns to its declared capability {when}"
        self.get_logger().info(f"reset requested: {answer}")
        return True, answer

    def begin(self) -> None:
        """Activate, unless that is left to a lifecycle manager."""
        self._log_time_gap()
        if self._controller.scenario["autostart"]:
            self._open()  # here, because a transition would swallow the error
            self.trigger_configure()
            self.trigger_activate()
        else:
            # Wrong wiring is reported now all the same.
            TickRunner(self, self._controller, self._diagnostics).close()

    def poll(self) -> float:
        """Return how long the executor may wait: timers do all the work here."""
        return math.inf

    def finish(self) -> int:
        """Brake, close the bag, and return the exit status."""
        self._release()
        scenario, diagnostics = self._controller.scenario, self._diagnostics
        if self._recorder:
            self._recorder.close()
            self._check_recorder()
        summary = {
            "solver": diagnostics.statistics.summary(scenario["solver.method"]),
            "skipped_ticks": diagnostics.skipped_ticks,
        }
        self._supervisor.send("summary", summary)
        return 0

    def _open(self) -> None:
        path, resumed = self._controller.scenario["record"], self._recorder is not None
        self._runner = TickRunner(self, self._controller, self._diagnostics)
        if path:
            self._recorder = self._recorder or Recorder(path, self.get_namespace())
            self._runner.record(self._recorder, resumed)

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        try:
            if self._runner is None:
                self._open()
        except LQGameError as error:
            self._release()
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        assert self._runner is not None
        self._runner.active = True
        scenario = self._controller.scenario
        self.get_logger().info(
            f"active: {scenario['scenario']} of {len(scenario.names)} vehicles, "
            f"every {scenario['period']:g} s, with {scenario['solver.method']}"
        )
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        assert self._runner is not None
        self._runner.active = False
        self._runner.brake()
        self.get_logger().info("inactive: braking")
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        self._release()
        self._controller = Controller(self._controller.scenario)
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        self._release()
        self._is_finalized = True
        return TransitionCallbackReturn.SUCCESS

    def on_error(self, state: Any) -> TransitionCallbackReturn:
        return self.on_cleanup(state)

    def _release(self) -> None:
        driver, self._runner = self._runner, None
        if driver:
            driver.close()

    async def _apply(self, scenario: Scenario) -> None:
        prepared = await self._in_background(self._controller.prepare, scenario)
        if self._runner:
            await self._runner.switch(prepared)
        else:
            self._controller.reconfigure(prepared)
        self._log_time_gap()

    def _log_time_gap(self) -> None:
        gap = time_gap(self._controller.scenario)
        before, self._time_gap = self._time_gap, str(gap)
        if gap and self._time_gap != before:
            if gap.as_asked:
                self.get_logger().info(self._time_gap)
            else:
                self.get_logger().warning(self._time_gap)

    async def _in_background(self, build: Callable[[Scenario], Any], scenario: Scenario) -> Any:
        """Return ``build(scenario)``, computed on another thread while the ticks go on."""
        executor: Any = self.executor
        outcome: Any = Future(executor=executor)

        def work() -> None:
            try:
                result = build(scenario)
            except Exception as error:  # whatever it is, the vehicles must still be driven
                result = error if isinstance(error, LQGameError) else ScenarioError(repr(error))
            outcome.set_result(result)
            executor.wake()

        threading.Thread(target=work, name="rebuild", daemon=True).start()
        result = await outcome
        if isinstance(result, LQGameError):
            raise result
        return result

    def _check_recorder(self) -> None:
        if self._recorder and self._recorder.error and not self._recorder_error:
            self._recorder_error = self._recorder.error
            if not self._supervisor.send("error", self._recorder_error):
                self.get_logger().error(self._recorder_error)

    def _keep_house(self) -> None:
        time_ns = self.get_clock().now().nanoseconds
        self._stalled_seconds = self._stalled_seconds + 1 if time_ns == self._seen_ns else 0
        self._seen_ns = time_ns
        self._check_recorder()
        trouble = self._recorder_error
        if self._stalled_seconds >= _CLOCK_PATIENCE:
            trouble = "use_sim_time is set, but /clock does not advance, so nothing is commanded"
            if self._stalled_seconds % _CLOCK_PATIENCE == 0:
                self.get_logger().warning(trouble)
        if self._runner:
            self._runner.keep_house()
        if self._diagnostics.watched:
            driving = self._runner is not None and self._runner.active
            self._diagnostics.report(
                time_ns,
                self._lifecycle,
                self._controller.ages(time_ns * 1e-9) if driving else {},
                self._controller.scenario["odometry.timeout"],
                trouble,
            )
        self._diagnostics.start_afresh()
