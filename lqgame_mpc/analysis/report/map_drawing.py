"""A drawing of a whole map, with its junctions numbered."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...traffic.maps.lanes import Lane
from .plots import Figure

_LANE, _USABLE, _REFUSED = "#7d8792", "#1558b0", "#c62828"


def draw_map(lanes: Sequence[Lane], junctions: Sequence[tuple[complex, bool]]) -> Figure:
    """Return the lanes from above. ``junctions`` has each centre, and whether it can be driven."""
    # The more junctions, the larger the page, so that their numbers stay apart.
    side = float(np.clip(1.8 * np.sqrt(len(junctions)), 10, 40))
    figure = Figure(figsize=(side, side), dpi=100, tight_layout=True)
    axes = figure.add_subplot()
    line = np.concatenate([np.append(lane.points, complex(np.nan, np.nan)) for lane in lanes])
    axes.plot(line.real, line.imag, color=_LANE, lw=0.7)
    for number, (centre, usable) in enumerate(junctions, 1):
        colour = _USABLE if usable else _REFUSED
        axes.plot(centre.real, centre.imag, "o" if usable else "x", color=colour, ms=5)
        axes.annotate(
            str(number),
            (centre.real, centre.imag),
            (4, 4),
            textcoords="offset points",
            color=colour,
            weight="bold",
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5},
        )
    title = "" if all(usable for _, usable in junctions) else "A red cross is a refused junction."
    axes.set(xlabel="x, m", ylabel="y, m", title=title)
    axes.set_aspect(1, "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    return figure
