"""The one place that decodes users' text files."""

from __future__ import annotations

import codecs
import gzip
import zlib
from io import BufferedIOBase, BytesIO
from pathlib import Path

from ..errors import FileError

#: Bytes, after unpacking.
LARGEST_TEXT = 500_000_000
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a damaged spreadsheet; export it as text",
    b"\xd0\xcf\x11\xe0": "an old or protected spreadsheet; save it as .xlsx or as text",
    b"%PDF-": "a PDF document",
}


def read_text(path: str | Path) -> str:
    """Return the text of a file, gzipped or not, with ``\\n`` for line ends and without a mark."""
    data = _content(path)
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise FileError(f"{path} is not a text file: it is {kind}")
    encoding = marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise FileError(
                f"{path} starts as {encoding.upper()} but is damaged at byte {error.start}"
            ) from None
        # Legacy code pages agree on digits and punctuation, so a wrong guess can garble a
        # name or a comment but never a number.
        text = data.decode("cp1252", errors="replace")
    # Loggers that lose power pad with NUL, and DOS tools end with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise FileError(f"{path} is not a text file: it holds binary data")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _content(path: str | Path) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            data = _limited(stream, path)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None
    try:
        return _limited(gzip.open(BytesIO(data)), path) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"{path} is a damaged gzip file: {error}") from None


def _limited(stream: BufferedIOBase, path: str | Path) -> bytes:
    content = BytesIO()
    while block := stream.read(1 << 20):
        content.write(block)
        if content.tell() > LARGEST_TEXT:
            raise FileError(f"{path} holds over {LARGEST_TEXT // 10**6} MB, the limit; cut it")
    return content.getvalue()


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that the first bytes of a text give away, if they do."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Mostly-ASCII text in UTF-16 without a mark has NUL in every other byte.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return None
