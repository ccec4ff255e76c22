"""By what share each twist is off, as from a tyre's radius, within ``safety.speed_scale_error``."""

from __future__ import annotations

import numpy as np

from ....signals import Array
from ...capabilities import Capabilities
from ...records import TyreRecord
from ...thresholds import AVERAGING_TIME


def corrected_speed(
    record: TyreRecord, fleet: Capabilities, span: Array, progress: Array, twist: Array
) -> tuple[Array, Array]:
    """Return the likely speed for each ``twist``, and the bound on what is left of its scale error.

    ``span`` is the time since the measurement before, or 0 where none follows from it. The
    distance by the pose is compared with the distance by the twist.
    """
    declared, mean = fleet.speed_scale_error, (twist + record.twist) / 2
    # At a crawl the constant error of the twist would pass for one of its scale.
    counts = (span > 0) & (mean > 2 * fleet.speed_error) & ~np.isnan(record.progress)
    driven = mean * span * counts
    surplus = np.where(counts, progress - record.progress - driven, 0.0)
    # A tyre changes slowly, so the sums fade only over several averaging times at top speed.
    kept = np.exp(-driven / (3 * AVERAGING_TIME * fleet.speed_max))
    record.distance = record.distance * kept + driven
    record.surplus = record.surplus * kept + surplus
    record.progress, record.twist = progress.copy(), twist.copy()

    # The comparison counts half once the declared scale error would outweigh the other errors.
    others = fleet.position_error + fleet.speed_latency * np.abs(twist) + fleet.clearance
    weight = record.distance**2 / (record.distance**2 + 2 * (others / max(declared, 1e-9)) ** 2)
    correction = weight * record.surplus / np.maximum(record.distance, 1e-9)
    record.correction = np.minimum(np.maximum(correction, -declared), declared)
    return twist * (1 + record.correction), declared * np.abs(twist) * np.sqrt(1 - weight)
