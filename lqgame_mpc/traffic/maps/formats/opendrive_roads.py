"""The centre lines and speed limits of the lanes of an OpenDRIVE road, as the file defines them.

netconvert gives a lane one width, so where widths vary its lanes lie metres off.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

import numpy as np

from ...signals import Array, Points
from ..lanes import Lane, apart
from ..waypoints import distances

#: Spacing of the points along a road, m, and the most points that a road gets.
_STEP, _MOST_POINTS = 0.5, 20_000
#: The types of lane that cars drive on.
_FOR_CARS = ("driving", "entry", "exit", "onRamp", "offRamp", "mwyEntry", "mwyExit")
#: The units of speed, in m/s.
UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}


class Road:
    """One ``<road>``. Places along its reference line are called s, as in the standard."""

    def __init__(self, road: Element) -> None:
        self._sections = road.findall("lanes/laneSection")
        #: The junction that it is in, if any, and the roads at its ends.
        self.junction = "" if road.get("junction", "-1") == "-1" else road.attrib["junction"]
        self.linked = {x.get("elementId", "") for x in road.iterfind("link/*[@elementType='road']")}
        self._types = road.findall("type")
        self._starts = np.array([_number(each, "s") for each in self._sections])
        length = _number(road, "length")
        self._s = np.linspace(0, length, min(int(length / _STEP), _MOST_POINTS) + 2)
        self._points, self._left = np.zeros((2, len(self._s)), dtype=complex)
        for piece in sorted(road.iterfind("planView/geometry"), key=lambda x: _number(x, "s")):
            if _number(piece, "length") > 0:
                on = self._s >= _number(piece, "s") - 1e-6
                self._points[on], heading = _along(piece, self._s[on] - _number(piece, "s"))
                self._left[on] = 1j * heading
        self._offset = _cubics(road.iterfind("lanes/laneOffset"), "s", self._s)

    def stretch(self, number: int, middle: complex, start: complex, end: complex) -> Points | None:
        """Return the lane that has ``number`` at ``middle``, from beside ``start`` to ``end``."""
        section = int(self._section(self._nearest(middle)))
        places = self._nearest(start), self._nearest(end)
        # Lanes with negative numbers run towards a greater s.
        forwards = (places[1] - places[0]) * number < 0
        return self._centre_line(section, number, *places) if forwards else None

    def whole_lanes(self) -> Iterator[tuple[int, Points, float | None]]:
        """Yield the number, centre line and speed limit of each lane for cars, from end to end."""
        ends = (0.0, float(self._s[-1]))
        for number, lane in self._lanes(0).items():
            line = self._centre_line(0, number, *(ends if number < 0 else ends[::-1]))
            if line is not None and lane.get("type") in _FOR_CARS:
                parts = (self._lanes(k)[own] for k, own in self._linked(0, number).items())
                limits = _limits(parts) or _limits(self._types)
                yield number, line, min(limits, default=None)

    def speed_limit(self, lane: Lane) -> float:
        """Return the limit of a lane that lies on this road, m/s.

        netconvert has read the limits of single lanes, but not those of the whole road.
        """
        start, end = sorted(map(self._nearest, lane.ends))
        untils = [_number(each, "s") for each in self._types[1:]] + [np.inf]
        limits = _limits(
            each
            for each, until in zip(self._types, untils, strict=False)
            if _number(each, "s") < end and start < until
        )
        own = any(section.find(".//speed") is not None for section in self._sections)
        return min([*limits, lane.limit] if own or not limits else limits)

    def _centre_line(self, section: int, number: int, start: float, end: float) -> Points | None:
        """A lane between two values of s, as far as it goes. Its number may change on the way."""
        numbers = self._linked(section, number)
        if not numbers:
            return None
        bounds = np.append(self._starts, self._s[-1])[[min(numbers), max(numbers) + 1]]
        start, end = np.clip([start, end], *bounds).tolist()
        s = np.linspace(start, end, min(int(abs(end - start) / _STEP), _MOST_POINTS) + 2)
        sections = np.clip(self._section(s), min(numbers), max(numbers))
        offsets = np.interp(s, self._s, self._offset)
        for k, lane in numbers.items():
            offsets[sections == k] += self._centre(k, lane, s[sections == k])
        points, left = (np.interp(s, self._s, each) for each in (self._points, self._left))
        return np.asarray(points + offsets * left)

    def _nearest(self, point: complex) -> float:
        k = int(apart(np.array([point]), self._points[:-1], self._points[1:]).argmin())
        ahead = ((point - self._points[k]) / self._left[k] * 1j).real
        return float(np.clip(self._s[k] + ahead, self._s[k], self._s[k + 1]))

    def _section(self, s: Array | float) -> np.ndarray:
        return np.maximum(self._starts.searchsorted(s, "right") - 1, 0)

    def _lanes(self, section: int) -> dict[int, Element]:
        return {int(lane.attrib["id"]): lane for lane in self._sections[section].iter("lane")}

    def _linked(self, section: int, number: int) -> dict[int, int]:
        """The lane's number in each section that it runs through."""
        numbers = {}
        for step, link in ((1, "link/successor"), (-1, "link/predecessor")):
            k, lane = section, number
            while lane and 0 <= k < len(self._sections) and lane in self._lanes(k):
                numbers[k], onward = lane, self._lanes(k)[lane].find(link)
                k, lane = k + step, 0 if onward is None else int(onward.attrib["id"])
        return numbers

    def _centre(self, section: int, number: int, s: Array) -> Array:
        """How far the middle of a lane is left of the centre lane."""
        lanes, side, s = self._lanes(section), np.sign(number), s - self._starts[section]
        inner = outer = np.zeros(len(s))
        for lane in (lanes[k] for k in range(side, number + side, side or 1) if k in lanes):
            inner, outer = outer, outer + side * _cubics(lane.iterfind("width"), "sOffset", s)
            if lane.find("width") is None and lane.find("border") is not None:
                outer = side * np.abs(_cubics(lane.iterfind("border"), "sOffset", s))
        return np.asarray((inner + outer) / 2)


def _number(element: Element, name: str) -> float:
    return float(element.attrib[name])


def _limits(elements: Iterable[Element]) -> list[float]:
    """The speed limits that these elements state, m/s."""
    limits = []
    for speed in (speed for element in elements for speed in element.iterfind("speed")):
        unit = speed.get("unit", "m/s")
        if unit not in UNITS:
            raise ValueError(f"a speed is in {unit!r}, and not in one of {', '.join(UNITS)}")
        if speed.get("max") not in ("no limit", "undefined") and _number(speed, "max") > 0:
            limits.append(_number(speed, "max") * UNITS[unit])
    return limits


def _cubic(element: Element, x: Array, suffix: str = "") -> Array:
    return np.asarray(np.polyval([_number(element, name + suffix) for name in "dcba"], x))


def _cubics(elements: Iterable[Element], start: str, s: Array) -> Array:
    """The value of cubics that each hold from their ``start`` on."""
    values = np.zeros(len(s))
    for element in elements:
        on = s >= _number(element, start) - 1e-6
        values[on] = _cubic(element, s[on] - _number(element, start))
    return values


def _along(piece: Element, s: Array) -> tuple[Points, Points]:
    """The points and unit headings at ``s`` from the start of a ``<geometry>``."""
    length, shapes = _number(piece, "length"), {child.tag: child for child in piece}
    u = np.linspace(0, length, min(int(10 * length / _STEP), _MOST_POINTS) + 50)
    if (shape := shapes.get("paramPoly3")) is not None:
        p = u if shape.get("pRange") == "arcLength" else u / length
        local = _cubic(shape, p, "U") + 1j * _cubic(shape, p, "V")
        u = distances(local) * length / distances(local)[-1]
    elif (shape := shapes.get("poly3")) is not None:
        local = u + 1j * _cubic(shape, u)
        u = distances(local)
    else:
        first = last = _number(shapes["arc"], "curvature") if "arc" in shapes else 0.0
        if (shape := shapes.get("spiral")) is not None:
            first, last = _number(shape, "curvStart"), _number(shape, "curvEnd")
        middle = (u[:-1] + u[1:]) / 2
        turned = middle * (first + (last - first) * middle / (2 * length))
        local = np.append(0, np.cumsum(np.exp(1j * turned) * np.diff(u)))
    start, heading = complex(_number(piece, "x"), _number(piece, "y")), _number(piece, "hdg")
    turn = np.interp(s, u, np.unwrap(np.angle(np.gradient(local))))
    return start + np.exp(1j * heading) * np.interp(s, u, local), np.exp(1j * (heading + turn))
