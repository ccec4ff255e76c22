"""From a map file of any format to the lanes that cars may drive."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from gzip import BadGzipFile
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree
from xml.sax import SAXException

from ....errors import ScenarioError
from ..lanes import RoadMap
from . import commonroad, lanelet, opendrive, sumo
from .xml_file import copy_as_text, root_tag

#: The formats, by the tag of their outermost element.
_FORMATS = {"osm": "Lanelet2", "net": "SUMO", "OpenDRIVE": "OpenDRIVE", "commonRoad": "CommonRoad"}
#: The extra that installs each format's libraries.
_EXTRAS = {"osm": "maps", "net": "maps", "OpenDRIVE": "maps,sumo", "commonRoad": "commonroad"}
#: What the libraries raise on a file that is not what they expect.
_BROKEN = (
    ElementTree.ParseError, SAXException, EOFError, zlib.error, BadGzipFile, RuntimeError,
    ValueError, LookupError, AttributeError, TypeError, AssertionError, ArithmeticError,
)  # fmt: skip


def read_map(file: Path, origin: Sequence[float], turnarounds: bool) -> RoadMap:
    """Return the lanes of a map, and what is wrong with it. Raises ScenarioError or OSError."""
    kind = ""
    with TemporaryDirectory() as folder:
        plain = Path(folder) / "map.xml"
        try:
            copy_as_text(file, plain)
            kind = root_tag(plain)
            return _read(kind, file, plain, origin, turnarounds)
        except ScenarioError:
            raise
        except ImportError as error:
            raise ScenarioError(
                f"reading it needs {error.name}: pip install '.[{_EXTRAS[kind]}]' in the "
                "lqgame_mpc checkout"
            ) from None
        except MemoryError:
            raise ScenarioError("it does not fit in memory; cut out the part you need") from None
        except _BROKEN as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            cause = cause.replace(f"{plain}:", "line ").replace(str(plain), file.name)
            raise ScenarioError(
                f"it is broken, or no {_FORMATS.get(kind, 'XML')} map: {cause}"
            ) from None


def _read(
    kind: str, file: Path, plain: Path, origin: Sequence[float], turnarounds: bool
) -> RoadMap:
    if kind not in _FORMATS:
        known = ", ".join(f"{name}'s <{tag}>" for tag, name in _FORMATS.items())
        raise ScenarioError(f"it holds <{kind}>, and a map is one of {known}")
    if kind == "osm":
        return lanelet.read_map(plain, origin, file.parent)
    if origin:
        raise ScenarioError(f"{_FORMATS[kind]} maps have their own frame; leave map.origin out")
    if kind == "net":
        return sumo.read_map(plain, turnarounds)
    return (opendrive if kind == "OpenDRIVE" else commonroad).read_map(plain)
