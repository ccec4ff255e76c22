"""One vehicle's odometry, gathered from a bag into arrays."""

from __future__ import annotations

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..errors import FileError
from ..traffic.signals import Array, Mask
from .wire import ODOMETRY, decode_odometry

if TYPE_CHECKING:
    from .bag import Bag

#: Stamps further than this from the log times, in seconds, are on another clock.
OTHER_CLOCK = 2.0


@dataclass
class Track:
    """Usable samples at strictly increasing times. ``x, y, yaw`` are NaN where unusable."""

    name: str
    frame: str
    time: Array
    #: When each sample was logged.
    logged: Array
    x: Array
    y: Array
    yaw: Array
    speed: Array
    #: Each sample's manoeuvre, as an index into ``manoeuvres``.
    manoeuvre: Array
    manoeuvres: list[str]
    #: Whether ``time`` comes from the header stamps, rather than from the log times.
    stamped: bool


class TrackBuilder:
    """Keeps 56 bytes of each message, so that hours of odometry fit in memory."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._values = array("d")
        self._labels: dict[tuple[str, str], int] = {}

    def add(self, log_time: int, data: bytes, manoeuvre: str = "", shift: float = 0.0) -> None:
        """``shift`` moves the stamp, where the log times were moved by as much."""
        _, stamp, x, y, yaw, speed, frame, _ = decode_odometry("", data)
        label = self._labels.setdefault((frame, manoeuvre), len(self._labels))
        self._values.extend((stamp + shift, log_time * 1e-9, x, y, yaw, speed, label))

    def finish(self, warnings: list[str]) -> Track:
        """Drop what is unusable and choose the clock, saying so in ``warnings``."""
        table = np.frombuffer(self._values).reshape(-1, 7)
        total = len(table)
        table = table[np.isfinite(table[:, 0]) & (np.abs(table[:, 5]) < 1e6)]
        self._values = array("d")
        stamp, logged = table[:, 0], table[:, 1]
        stamped = _stamps_are_usable(stamp)
        if stamped:
            table = table[_near_their_neighbours(stamp, logged)]
        else:
            warnings.append(
                f"the stamps of {self.name!r} stand still or jump back; log times are used"
            )
        time, first = np.unique(table[:, 0 if stamped else 1], return_index=True)
        _, logged, x, y, yaw, speed, label = table[first].T
        if len(time) < total:
            warnings.append(
                f"{total - len(time)} of {total} messages of {self.name!r} are repeated, "
                "wrongly stamped or not finite, and were left out"
            )

        frames = [frame for frame, _ in self._labels]
        codes = label.astype(int)
        usage: Counter[str] = Counter()
        for frame, count in zip(frames, np.bincount(codes), strict=False):
            usage[frame] += count
        frame = max(usage, key=usage.__getitem__, default="")
        in_frame = np.array([each == frame for each in frames], dtype=bool)[codes]
        placed = in_frame & (np.abs(x) < 1e9) & (np.abs(y) < 1e9)
        if not placed.all():
            warnings.append(
                f"{np.count_nonzero(~placed)} positions of {self.name!r} are not finite or not "
                f"in the frame {frame!r}, and were left out"
            )
            x[~placed] = y[~placed] = yaw[~placed] = np.nan
        manoeuvres = [manoeuvre for _, manoeuvre in self._labels]
        return Track(self.name, frame, time, logged, x, y, yaw, speed, label, manoeuvres, stamped)


def choose_topics(bag: Bag, wanted: Sequence[str], option: str) -> list[str]:
    """Return the Odometry topics that the user named, or else all of them."""
    found = sorted(bag.topics(ODOMETRY), key=lambda name: re.sub(r"\d+", _padded, name))
    if not found:
        raise FileError(f"{bag.path} has no {ODOMETRY} messages. {bag.contents()}")
    by_name = {topic.lstrip("/"): topic for topic in found}
    for name in wanted:
        if name.lstrip("/") not in by_name:
            raise FileError(
                f"{option} {name!r} is not an Odometry topic of {bag.path}. {bag.contents()}"
            )
    return list(dict.fromkeys(by_name[name.lstrip("/")] for name in wanted)) or found


def _padded(number: re.Match[str]) -> str:
    return number[0].zfill(12)


def _stamps_are_usable(stamp: Array) -> bool:
    """Stamps may repeat or arrive late now and then, but not stand still or start again."""
    if len(stamp) < 2:
        return True
    behind = np.maximum.accumulate(_running_median(stamp)) - _running_median(stamp)
    return len(np.unique(stamp)) > max(1, len(stamp) / 4) and behind.max() < OTHER_CLOCK / 2


def _near_their_neighbours(stamp: Array, logged: Array) -> Mask:
    """A lone stamp of zero, or of next year, would stretch the run over that time."""
    if len(stamp) < 5:
        return np.ones(len(stamp), dtype=bool)
    offset = stamp - logged
    return np.abs(offset - _running_median(offset)) < 5 * OTHER_CLOCK


def _running_median(values: Array) -> Array:
    if len(values) < 5:
        return values
    medians = np.median(np.lib.stride_tricks.sliding_window_view(values, 5), axis=1)
    return np.pad(medians, 2, mode="edge")
