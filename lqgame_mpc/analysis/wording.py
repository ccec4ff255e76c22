"""The findings in words, the same for the terminal and the report."""

from __future__ import annotations

from typing import Any, NamedTuple

_UNITS = {"gap": "m", "speed": "m/s", "accel": "m/s²"}


class Figure(NamedTuple):
    label: str
    value: str
    detail: str = ""
    #: The moment that the figure is about, if there is one.
    time: float | None = None


def headline(found: dict[str, Any]) -> tuple[str, str]:
    """Return "good", "caution" or "bad", and the verdict."""
    contacts = found["collisions"]
    broken = counted(found["violation_count"] - contacts, "limit violation")
    if contacts:
        return "bad", f"Collision: {counted(contacts, 'contact')} and {broken}"
    start = "One vehicle" if found["vehicles"] == 1 else "No contact"
    if not found["passed"]:
        return "bad", f"{start}, but {broken}"
    if not found["limits_held"]:
        return "caution", f"{start}, but {broken} by vehicles that we did not command"
    if found["gaps_missing"]:
        return "caution", "No limit seen broken, but not every gap could be measured"
    if found["unobserved_time"]:
        return "caution", f"{start} and all limits held while there was odometry"
    if found["solver"] and found["solver"]["failed"]:
        failed = counted(found["solver"]["failed"], "tick")
        return "caution", f"{start} and all limits held, but the solver failed on {failed}"
    return "good", f"{start}, all limits held"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def violation_text(entry: dict[str, Any]) -> str:
    who = f"{entry['start']:.2f} to {entry['end']:.2f} s: vehicle {entry['vehicle']}"
    if entry["limit"] == "contact":
        return f"{who} in contact"
    unit = _UNITS[entry["limit"].partition("_")[0]]
    return f"{who} at {entry['worst']:.3f} {unit}, past {entry['limit']} {entry['bound']:g}"


def figures(found: dict[str, Any]) -> list[Figure]:
    """The main figures, without those that the data does not allow."""
    listed = []
    for key, label, unit in (
        ("min_gap", "smallest gap", "m"),
        ("min_time_headway", "least time headway", "s"),
        ("min_time_to_collision", "least time to collision", "s"),
    ):
        if found[key] is not None:
            who = _holder(found, key)
            where = f"vehicle {who['vehicle']} at {who[f'{key}_at']:.1f} s"
            listed.append(Figure(label, f"{found[key]:.2f} {unit}", where, who[f"{key}_at"]))
    for key, label, form in (
        ("max_speed", "top speed", "{:.2f} m/s"),
        ("max_jerk", "largest jerk", "{:.1f} m/s³"),
        ("string_gain", "largest string gain", "{:.3f}"),
    ):
        if found[key] is not None:
            where = f"vehicle {_holder(found, key)['vehicle']}"
            listed.append(Figure(label, form.format(found[key]), where))
    if found["min_acceleration"] is not None:
        extremes = f"{found['min_acceleration']:.2f} to {found['max_acceleration']:.2f}"
        listed.append(Figure("acceleration", extremes, f"m/s², over {found['averaging_time']:g} s"))
    if found["origin"] != "simulation":
        listed.append(_dropouts(found))
    for key, label in (("latency", "state to command"), ("tick_time", "timer to command")):
        if found[key]:
            listed.append(_timing(label, *found[key].values()))
    solver = found["solver"]
    if solver and solver["ticks"]:
        times = (solver[f"{name}_time"] for name in ("median", "p99", "max"))
        kinds = ("constrained", "softened", "failed", "degraded", "late_ticks")
        counts = [
            f"{solver[kind]} {kind.removesuffix('_ticks')}" for kind in kinds if solver.get(kind)
        ]
        mean = f"mean; at most {solver['max_iterations']}"
        listed += [
            _timing("solve time", *times),
            Figure("iterations", f"{solver['mean_iterations']:.2f}", mean),
            Figure("ticks", f"{solver['ticks']:,}", ", ".join(counts)),
        ]
    return listed


def _holder(found: dict[str, Any], key: str) -> dict[str, Any]:
    holders = [vehicle for vehicle in found["per_vehicle"] if vehicle[key] == found[key]]
    return max(holders, key=lambda vehicle: vehicle["judged"])


def _dropouts(found: dict[str, Any]) -> Figure:
    if not found["dropouts"]:
        return Figure("dropouts", "none")
    name, start, end = found["dropouts"][0].values()
    detail = f"longest {end - start:.2f} s, {name} at {start:.1f} s"
    return Figure("dropouts", f"{found['dropout_count']:,}", detail, start)


def _timing(label: str, median: float, p99: float, worst: float) -> Figure:
    def milliseconds(seconds: float) -> str:
        return f"{1e3 * seconds:.0f} ms" if abs(seconds) >= 0.1 else f"{1e3 * seconds:.3g} ms"

    detail = f"median; p99 {milliseconds(p99)}, worst {milliseconds(worst)}"
    return Figure(label, milliseconds(median), detail)
