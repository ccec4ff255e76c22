"""Showing how far a run has got, and how it ended."""

from __future__ import annotations

import json
import sys
import time
from typing import Any

_SHOWN = 5
_UNITS = {"gap": "m", "speed": "m/s", "accel": "m/s²"}


class Progress:
    """A line on standard error: rewritten on a terminal, and rare anywhere else."""

    def __init__(self, duration: float) -> None:
        self._duration = duration
        self._terminal = sys.stderr.isatty()
        self._interval = 0.2 if self._terminal else 5.0
        self._next = time.monotonic() + self._interval

    def __call__(self, reached: float, note: str = "") -> None:
        """Show that the run is at ``reached`` seconds."""
        if time.monotonic() >= self._next:
            self._next = time.monotonic() + self._interval
            line = f"{reached:.0f} of {self._duration:g} s  {note}".rstrip()
            print(f"\r\x1b[K{line}" if self._terminal else f"{line}\n", end="", file=sys.stderr)
            sys.stderr.flush()

    def close(self) -> None:
        """Clear the line."""
        if self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _violation(entry: dict[str, Any]) -> str:
    when = f"from {entry['start']:.2f} to {entry['end']:.2f} s"
    if entry["limit"] == "contact":
        return f"vehicle {entry['vehicle']} in contact {when}"
    unit = _UNITS[entry["limit"].partition("_")[0]]
    return (
        f"vehicle {entry['vehicle']} at {entry['worst']:.3f} {unit}, past {entry['limit']} "
        f"{entry['bound']:g}, {when}"
    )


def _lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    gap, solver = summary["min_gap"], summary["solver"]
    lines = [
        ("smallest gap", "none" if gap is None else f"{gap:.2f} m"),
        ("collisions", str(summary["collisions"])),
        ("limits held", "yes" if summary["limits_held"] else "NO"),
    ]
    lines += [("", _violation(entry)) for entry in summary["violations"][:_SHOWN]]
    if summary["violation_count"] > _SHOWN:
        lines.append(("", f"and {summary['violation_count'] - _SHOWN} more"))
    if "entered" in summary:
        crossed = f"{summary['crossed']} of {summary['entered']}"
        if summary["crossed"]:
            crossed += (
                f", delay {summary['mean_delay']:.1f} s mean, {summary['max_delay']:.1f} s worst"
            )
        lines.append(("crossed", crossed))
    times = (("median", "median_time"), ("p99", "p99_time"), ("worst", "max_time"))
    kinds = ("constrained", "softened", "certified", "failed", "degraded")
    counts = ", ".join(f"{solver[kind]} {kind}" for kind in kinds)
    if "skipped_ticks" in summary:
        counts += f", {summary['skipped_ticks']} skipped"
    return [
        *lines,
        ("solver", f"{solver['method']} ({solver['backend']})"),
        ("solve time", ", ".join(f"{1e3 * solver[key]:.3f} ms {name}" for name, key in times)),
        ("ticks", f"{solver['ticks']}: {counts}"),
    ]


def conclude(summary: dict[str, Any], as_json: bool) -> int:
    """Print the summary of a run, and return its exit status."""
    if as_json:
        print(json.dumps(summary, allow_nan=False))
    else:
        count = summary.get("entered", summary["vehicles"])
        print(f"{summary['scenario']}: {count} vehicles, {summary['duration']:g} s")
        for label, text in _lines(summary):
            print(f"  {label:<13} {text}")
    return 0 if summary["limits_held"] else 1
