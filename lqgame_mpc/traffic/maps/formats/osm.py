"""The lanelets in an OSM file, each with whole bounds or with what is wrong with it.

Lanelet2's own parser reports every leftover of an editor alike, and wants one way for each bound.
So it is given only these lanelets, written anew.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

from ....progress import Progress
from .projection import Node, place_nodes
from .xml_file import parse

#: The ways of one bound may be this far apart, m.
_GAP = 1.0
#: Any scale will do for the library, which only needs the shape of a lanelet.
_METRES_PER_DEGREE = 111_000


@dataclass
class Lanelet:
    """``lines`` has the nodes of its bounds, and of its centre line if it has one."""

    name: str
    tags: dict[str, str]
    lines: dict[str, list[str]] = field(default_factory=dict)
    #: The sign of its speed limit element, such as "de274-30" or "15mph".
    speed_sign: str | None = None
    #: Why it cannot be used, and all that is known of where it is.
    defect: str = ""
    pieces: list[list[str]] = field(default_factory=list)


class OsmFile:
    """The lanelets, and the places and heights of their nodes. ``notes`` is added to."""

    def __init__(self, file: Path, origin: Sequence[float], folder: Path, notes: list[str]) -> None:
        self._elements: dict[tuple[str, str], Element] = {
            (each.tag, each.get("id", "")): each
            for each in parse(file)
            if each.get("action") != "delete"
        }
        relations = [each for (kind, _), each in self._elements.items() if kind == "relation"]
        lanelets = [each for each in relations if _tags(each).get("type") == "lanelet"]
        used = {
            key for each in lanelets for way in self._members(each, "way") for key in _nodes(way)
        }
        nodes = {}
        with closing(Progress(len(used), "nodes of the map read")) as progress:
            for count, key in enumerate(used):
                if ("node", key) in self._elements:
                    nodes[key] = _node(self._elements["node", key])
                progress(count)
        self.places = place_nodes(nodes, origin, folder, notes)
        self.heights = {key: node.height for key, node in nodes.items()}
        self.lanelets = sorted(map(self._lanelet, lanelets), key=lambda x: _number(x.name, 0.0))
        self._note_leftovers(relations, notes)

    def _members(self, relation: Element, kind: str, *roles: str) -> Iterator[Element]:
        for member in relation.iter("member"):
            found = self._elements.get((kind, member.get("ref", "")))
            wanted = member.get("type") == kind and (not roles or member.get("role") in roles)
            if wanted and found is not None:
                yield found

    def _lanelet(self, relation: Element) -> Lanelet:
        lanelet = Lanelet(relation.get("id", ""), _tags(relation))
        for role in ("left", "right", "centerline"):
            ways = {way.get("id"): _nodes(way) for way in self._members(relation, "way", role)}
            named = {x.get("ref") for x in relation.iter("member") if x.get("role") == role}
            lanelet.pieces += [[key for key in way if key in self.places] for way in ways.values()]
            try:
                if not named or named != ways.keys():
                    raise ValueError("is missing")
                lanelet.lines[role] = self._joined(ways)
            except ValueError as error:
                # A centre line can be had from the bounds.
                if role != "centerline":
                    lanelet.defect = f"its {role} bound {error}"
        for rule in self._members(relation, "relation", "regulatory_element"):
            if _tags(rule).get("subtype") == "speed_limit" and lanelet.speed_sign is None:
                signs = [_tags(way).get("subtype") for way in self._members(rule, "way", "refers")]
                lanelet.speed_sign = next(filter(None, signs), _tags(rule).get("sign_type", ""))
        return lanelet

    def _joined(self, ways: Mapping[str | None, list[str]]) -> list[str]:
        """The nodes of ways that lie end to end, in whatever order and direction they are given."""
        for name, way in ways.items():
            if (key := next((key for key in way if key not in self.places), None)) is not None:
                raise ValueError(f"is way {name}, whose node {key} {self._unplaced(key)}")
        line, *rest = [way for way in ways.values() if way] or [[]]
        while rest:
            gap, k, before, way = min(
                (abs(self.places[before[-1]] - self.places[way[0]]), k, before, way)
                for k, each in enumerate(rest)
                for before in (line, line[::-1])
                for way in (each, each[::-1])
            )
            if gap > _GAP:
                raise ValueError(f"is made of ways that are {gap:.1f} m apart")
            line = before + way[before[-1] == way[0] :]
            del rest[k]
        if len(line) < 2:
            raise ValueError("has fewer than two points")
        return line

    def _unplaced(self, key: str) -> str:
        """Why a node has no place."""
        if (node := self._elements.get(("node", key))) is None:
            return "is missing"
        given = {**node.attrib, **_tags(node)}
        names = ("local_x", "local_y", "lat", "lon")
        values = [f"{name} {given[name][:20]!r}" for name in names if given.get(name)]
        return f"has no usable position: {', '.join(values) or 'none is given'}"

    def _note_leftovers(self, relations: list[Element], notes: list[str]) -> None:
        cropped = [
            relation.get("id")
            for relation in relations
            if any(
                (member.get("type"), member.get("ref")) not in self._elements
                for member in relation.iter("member")
            )
        ]
        if cropped:
            more = f" and {len(cropped) - 1} more have" if cropped[1:] else " has"
            notes.append(f"relation {cropped[0]}{more} members that are not in the file")

    def write(self, target: Path) -> list[str]:
        """Write the lanelets for the library, and return the nodes in the order of their new ids.

        Ids count from 1, and a lanelet's is its place in ``lanelets``. One with a defect is given
        without bounds, so that the library can still say whether it is for cars.
        """
        ids = {key: number for number, key in enumerate(self.places, 1)}
        zero, count = next(iter(self.places.values()), 0j), len(self.lanelets)
        with target.open("w", encoding="utf-8") as stream:
            stream.write("<osm>")
            for key, number in ids.items():
                at = (self.places[key] - zero) / _METRES_PER_DEGREE
                stream.write(f'<node id="{number}" lat="{at.imag:.12f}" lon="{at.real:.12f}"/>')
            for number, lanelet in enumerate(self.lanelets, 1):
                members = ""
                for way, role in ((number, "left"), (number + count, "right")):
                    if not lanelet.defect:
                        nodes = "".join(f'<nd ref="{ids[key]}"/>' for key in lanelet.lines[role])
                        stream.write(f'<way id="{way}">{nodes}</way>')
                        members += f'<member type="way" role="{role}" ref="{way}"/>'
                if lanelet.speed_sign is not None:
                    rule, role = number + count, "regulatory_element"
                    tags = {"type": role, "subtype": "speed_limit", "sign_type": lanelet.speed_sign}
                    stream.write(f'<relation id="{rule}">{_written(tags)}</relation>')
                    members += f'<member type="relation" role="{role}" ref="{rule}"/>'
                stream.write(
                    f'<relation id="{number}">{members}{_written(lanelet.tags)}</relation>'
                )
            stream.write("</osm>")
        return list(ids)


def _tags(element: Element) -> dict[str, str]:
    return {tag.get("k", ""): tag.get("v", "") for tag in element.iter("tag")}


def _written(tags: Mapping[str, str]) -> str:
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(text)}/>" for key, text in tags.items())


def _nodes(way: Element) -> list[str]:
    return [each.get("ref", "") for each in way.iter("nd")]


def _number(text: str | None, otherwise: float = math.nan) -> float:
    try:
        return float(text or "") if math.isfinite(float(text or "")) else otherwise
    except ValueError:
        return otherwise


def _node(element: Element) -> Node:
    tags = _tags(element)
    local = complex(_number(tags.get("local_x")), _number(tags.get("local_y")))
    height = _number(tags.get("ele"), 0.0)
    return Node(_number(element.get("lat")), _number(element.get("lon")), height, local)
