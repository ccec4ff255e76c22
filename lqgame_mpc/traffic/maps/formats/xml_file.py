"""A map's XML as people save it: perhaps gzipped, in UTF-16, or after a blank line."""

from __future__ import annotations

import gzip
import io
import os
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

from ....errors import ScenarioError
from ....progress import Progress
from ....tables.text import marked_encoding

#: The limits on an unpacked map. Reading it takes up to 25 times its size in memory.
MOST_BYTES, MOST_TAGS = 500_000_000, 15_000_000
_CHUNK = 1 << 20
#: No gzip stream unpacks to more than this many times its size.
_MOST_PACKING = 1040


def copy_as_text(file: Path, target: Path) -> None:
    """Write the map unpacked, in UTF-8 and without its XML declaration, unless it is too large."""
    with file.open("rb") as source, target.open("w", encoding="utf-8") as copy:
        packed = source.peek(2)[:2] == b"\x1f\x8b"
        _check_size(_stated_size(source, packed), 0)
        unpacked = gzip.GzipFile(fileobj=source) if packed else source
        # A wrong guess can only garble the names of streets, which are not used.
        encoding = marked_encoding(unpacked.peek(400)) or "utf-8"
        text = io.TextIOWrapper(unpacked, encoding, errors="replace")
        size = tags = 0
        while chunk := text.read(_CHUNK):
            if not size:
                chunk = re.sub(r"<\?xml\s[^>]*>", "", chunk.lstrip("\ufeff"), count=1)
            size, tags = unpacked.tell(), tags + chunk.count("<")
            _check_size(size, tags)
            copy.write(chunk)


def _stated_size(source: io.BufferedReader, packed: bool) -> int:
    """The unpacked size, as far as it is known without reading. gzip has it in its last bytes."""
    size = os.fstat(source.fileno()).st_size
    if not packed or size < 4:
        return size
    stated = int.from_bytes(os.pread(source.fileno(), 4, size - 4), "little")
    # A file that was cut short ends in any number at all, which the reading finds out.
    return stated if MOST_BYTES < stated <= _MOST_PACKING * size else size


def _check_size(size: int, tags: int) -> None:
    if size > MOST_BYTES or tags > MOST_TAGS:
        found = f"{size / 1e6:,.0f} MB" if size > MOST_BYTES else f"{tags:,} XML tags"
        raise ScenarioError(
            f"unpacked, it has {found} or more, and the most is {MOST_BYTES / 1e6:,.0f} MB and "
            f"{MOST_TAGS:,} tags; cut out the part you need"
        )


def root_tag(file: Path) -> str:
    """Return the tag of the outermost element, without its namespace."""
    with file.open("rb") as text:
        return str(next(ElementTree.iterparse(text, ["start"]))[1].tag).rpartition("}")[2]


def chunks(file: Path) -> Iterator[bytes]:
    """Yield the file piece by piece, and show the progress if that takes long."""
    megabytes = round(file.stat().st_size / 1e6)
    with file.open("rb") as stream, closing(Progress(megabytes, "MB of the map read")) as progress:
        while chunk := stream.read(_CHUNK):
            yield chunk
            progress(stream.tell() / 1e6)


def parse(file: Path) -> ElementTree.Element:
    """Return the outermost element. Tags lose the namespace that it is in."""
    parser = ElementTree.XMLParser()
    for chunk in chunks(file):
        parser.feed(chunk)
    root: ElementTree.Element = parser.close()
    for element in root.iter() if "}" in root.tag else ():
        element.tag = element.tag.rpartition("}")[2]
    return root


def remove_all(parent: ElementTree.Element, *tags: str) -> None:
    """Take the children with these tags out of an element."""
    parent[:] = [child for child in parent if child.tag not in tags]
