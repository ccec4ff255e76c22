"""The reasons as a band per vehicle on the time axis, with notices marked, for ``bands.js``."""

from __future__ import annotations

import base64
import json
import math
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np

from ...traffic.judge.run import Run
from ..drive_log import DriveLog
from ..reasons import NOT_COMMANDED, NOT_RECORDED, stated_reasons

_MOST_BANDS = 200
_MOST_MARKS = 5000
#: Cells kept for the read-out. Beyond that, rows are skipped; the reasons never are.
_MOST_CELLS = 60_000
#: By the start of a reason. Ordinary driving is pale; the later, the more it is drawn on top.
_FAMILIES = {
    NOT_RECORDED: "#eceef1",
    NOT_COMMANDED: "#eceef1",
    "cruising": "#cde8cd",
    "following": "#cfe1f5",
    "holding": "#c3c8cf",
    "starting": "#d5e3c3",
    "steep slope": "#c2d3a8",
    "weak drive": "#e6cfa8",
    "speed limit": "#f1e08a",
    "curve": "#7fd1c7",
    "giving way": "#ffbf69",
    "room to stop": "#b5d56a",
    "waiting for": "#8fc1e3",
    "halted": "#c9a27e",
    "held back": "#b4aa9c",
    "not starting": "#b4aa9c",
    "stalled": "#9aa3ad",
    "no solution": "#f59ad0",
    "lost odometry": "#c5a3f0",
    "command lost": "#fbc9a8",
    "command timeout": "#f7a072",
    "stopping bound": "#ff7b7b",
}
_SPARE = ("#e6b8c8", "#d8c99b", "#a5b4fc", "#86d9a8")


def bands(log: DriveLog, run: Run, label: str) -> str:
    """Return the HTML of the bands of ``run``: the log's own, or its replay."""
    log = replace(log, run=run)
    present = np.flatnonzero((run.vehicle >= 0).any(axis=0))
    if not len(present):
        return ""
    columns = present[:_MOST_BANDS].tolist()
    codes: dict[str, int] = {"": 0}
    stride = math.ceil(len(run.time) * (len(columns) + 1) / _MOST_CELLS)
    rows = [_band(log, column, codes, stride) for column in columns]
    families = {reason: _family(reason) for reason in codes if reason}
    spare = [family for family in dict.fromkeys(families.values()) if family not in _FAMILIES]
    colours = _FAMILIES | {each: _SPARE[i % len(_SPARE)] for i, each in enumerate(spare)}
    ranks = {family: list(_FAMILIES).index(family) for family in _FAMILIES}
    events = [
        [each.name, each.start - run.time[0], each.end - run.time[0], each.text]
        for each in run.events[:_MOST_MARKS]
    ]
    data = {
        "start": float(run.time[0]),
        "duration": float(run.time[-1] - run.time[0]),
        "period": log.settings.first["period"],
        "time": _packed(run.time[::stride] - run.time[0]),
        "decimals": 2 + max(0, round(-math.log10(log.settings.speed_scale))),
        "reasons": list(codes),
        "colours": ["", *(colours[family] for family in families.values())],
        "ranks": [0, *(ranks.get(family, 5) for family in families.values())],
        "rows": rows,
        "events": events,
    }
    legend = "".join(
        f'<li><i style="background:{colours[family]}"></i>{escape(family)}</li>'
        for family in dict.fromkeys(families.values())
    )
    body = "".join(
        f'<tr><th>{escape(run.names[column])}</th><td class="band"><canvas></canvas></td>'
        f'<td class="reason"></td>{"<td></td>" * 4}</tr>'
        for column in columns
    )
    more = f"<li>the first {len(columns)} of {len(present)} names</li>" * (
        len(present) > len(columns)
    )
    text = json.dumps(data).replace("<", "\\u003c")
    return (
        f'<div class="bands"><ul class="key">{legend}<li>▼ notice or event</li>{more}</ul>'
        f'<div class="scroll"><table><thead><tr><th></th><th class="band"><canvas></canvas></th>'
        f'<th class="reason">{label} at <output></output></th><th>command<br>m/s²</th>'
        "<th>actual<br>m/s²</th><th>speed<br>m/s</th><th>gap<br>m</th></tr></thead>"
        f'<tbody>{body}</tbody></table></div><ul class="said"></ul>'
        f'<script type="application/json">{text}</script></div>'
    )


def _band(log: DriveLog, column: int, codes: dict[str, int], stride: int) -> dict[str, Any]:
    run, reasons = log.run, stated_reasons(log, column)
    changes = np.flatnonzero(np.append(True, reasons[1:] != reasons[:-1]))
    starts = np.arange(0, len(run.time), stride)
    braking = np.fmin.reduceat(run.acceleration[:, column], starts)
    full = log.settings.usual("limits.accel_min")[column]
    values = run.command, run.acceleration, run.speed, run.gap
    return {
        "name": run.names[column],
        "from": _packed(run.time[changes] - run.time[0]),
        "reason": _packed([codes.setdefault(each, len(codes)) for each in reasons[changes]]),
        "braking": _packed(np.nan_to_num(braking / full).clip(0, 1)),
        "values": [_packed(each[::stride, column]) for each in values],
    }


def _family(reason: str) -> str:
    return next(filter(reason.startswith, _FAMILIES), reason)


def _packed(values: Any) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()
