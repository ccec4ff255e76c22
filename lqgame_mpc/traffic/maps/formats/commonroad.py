"""The lanes of a CommonRoad scenario that cars may drive, in its own frame."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..lanes import Lane, RoadMap, close_gaps, even_heights, width_between
from .xml_file import parse, remove_all

_NOT_FOR_CARS = {
    "shoulder", "busLane", "busStop", "bicycleLane", "sidewalk", "crosswalk", "border", "parking",
    "restricted", "restricted_area",
}  # fmt: skip
_CARS = {"vehicle", "car"}
_UNUSED = (
    "intersection", "obstacle", "staticObstacle", "dynamicObstacle", "environmentObstacle",
    "phantomObstacle", "planningProblem",
)  # fmt: skip


def read_map(file: Path) -> RoadMap:
    """Return the lanes. ``file`` is a copy, which is written over."""
    from commonroad.common.file_reader import CommonRoadFileReader

    root = parse(file)
    remove_all(root, *_UNUSED)
    ElementTree.ElementTree(root).write(file)
    with warnings.catch_warnings():
        # They are about the scenario's name and tags.
        warnings.simplefilter("ignore")
        # The speed limits of the format 2018b come only with the whole scenario.
        network = CommonRoadFileReader(str(file)).open()[0].lanelet_network

    found, lanes = RoadMap(), {}
    lanelets = sorted(filter(_for_cars, network.lanelets), key=lambda each: each.lanelet_id)
    for lanelet in lanelets:
        left, right, centre = (
            line[:, 0] + 1j * line[:, 1]
            for line in (lanelet.left_vertices, lanelet.right_vertices, lanelet.center_vertices)
        )
        heights = even_heights(centre, lanelet.center_vertices[:, 2:].sum(axis=1))
        rest = width_between(left, right, centre), _limit(lanelet, network)
        lane = lanes[lanelet.lanelet_id] = Lane(
            str(lanelet.lanelet_id), centre, *rest, None, heights
        )
        found.lanes.append(lane)
        if _CARS & {user.value for user in lanelet.user_bidirectional}:
            found.lanes.append(Lane(lane.name, centre[::-1], *rest, None, heights[::-1]))
            lane.two_way = found.lanes[-1].two_way = True
    for lanelet in lanelets:
        for after in filter(lanes.__contains__, lanelet.successor):
            lanes[lanelet.lanelet_id].lead_to(lanes[after])
    close_gaps(found.lanes)
    return found


def _for_cars(lanelet: Any) -> bool:
    users = {user.value for user in (*lanelet.user_one_way, *lanelet.user_bidirectional)}
    types = {each.value for each in lanelet.lanelet_type}
    return bool(users & _CARS) if users else not types & _NOT_FOR_CARS


def _limit(lanelet: Any, network: Any) -> float:
    """The lowest speed limit among the lanelet's signs, m/s."""
    signs = filter(None, map(network.find_traffic_sign_by_id, lanelet.traffic_signs))
    limits = [
        float(element.additional_values[0])
        for sign in signs
        for element in sign.traffic_sign_elements
        if element.traffic_sign_element_id.name in ("MAX_SPEED", "MAX_SPEED_ZONE_START")
        and element.additional_values
    ]
    return min(limits, default=np.inf)
