"""Listed trips cross a generated junction in SUMO, with a U-turn and a side road."""

import pytest
from map_files import write_network

from lqgame_mpc.traffic.controller import Controller

for library in ("rclpy", "libsumo"):
    pytest.importorskip(library)

from sumo_bridge import Link  # noqa: E402
from sumo_demand import Demand, scenario_of, under_controller  # noqa: E402

#: The side road R joins the right lane of the western arm at M, and only the left lane leads north.
TRIPS = """<routes>
    <trip id="side_road" depart="0" from="RM" to="CN"/>
    <trip id="u_turn" depart="0" from="EC" to="CE"/>
    <trip id="alongside" depart="2" from="MC" to="CN" departSpeed="0"/>
    <trip id="from_south" depart="3" from="SC" to="CN"/>
    <trip id="from_east" depart="3" from="EC" to="CM"/>
    <trip id="not_crossing" depart="4" from="CS" to="CS"/>
    <trip id="after_the_end" depart="60" from="SC" to="CN"/>
</routes>"""


class InProcess(Link):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.controller, self.announced = Controller(scenario), {}

    def exchange(self, samples, awaited):
        result = self.controller.tick(self.time, samples)
        self.ticks += 1
        self.note((notice.kind, notice.vehicle) for notice in result.notices)
        for sample in samples:
            self.announced.setdefault(sample.vehicle, set()).add(sample.manoeuvre)
        return {command.vehicle: command.acceleration for command in result.commands}


class Heedless(Link):
    """Lets every vehicle keep its speed."""

    def exchange(self, samples, awaited):
        return dict.fromkeys(awaited, 0.0)


@pytest.fixture
def case(tmp_path):
    nodes = {"C": 0j, "M": -60 + 0j, "W": -100 + 0j, "R": -60 - 30j, "E": 70, "N": 70j, "S": -70j}
    edges = dict.fromkeys(("RM", "EC", "CE", "CM", "SC", "CS", "CN"), "")
    edges |= dict.fromkeys(("WM", "MC"), 'numLanes="2"')
    (tmp_path / "links").write_text(
        '<connections><connection from="RM" to="MC" fromLane="0" toLane="0"/></connections>'
    )
    network = str(write_network(tmp_path, nodes, edges, "-x", "links"))
    (tmp_path / "trips.xml").write_text(TRIPS)
    demand = Demand(tmp_path / "trips.xml", 0, 60, tmp_path)
    return demand, scenario_of(demand, network, [0, 0], {"vehicles.count": 5})


def test_all_trips_end_without_a_collision(case):
    demand, scenario = case
    link = InProcess(scenario)
    outcome = under_controller(demand, link)
    assert (outcome.ended, outcome.collisions, outcome.teleports) == (6, [], 0)
    assert 0 < outcome.time_loss < 10
    announced = [sorted(manoeuvres) for manoeuvres in link.announced.values()]
    # The one from the side road is known while it waits for its gap, as is the one not crossing.
    assert sorted(announced) == [[""], ["", "W2N"], ["EE"], ["EW"], ["SN"], ["W2N"]]
    assert link.notices == {"manoeuvre": 1}


def test_sumo_does_not_protect_commanded_vehicles(case):
    demand, scenario = case
    assert under_controller(demand, Heedless(scenario)).collisions
