"""RMS acceleration along a platoon of ten behind recorded leaders, beside production ACC cars."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from lqgame_mpc.traffic.scenario import load_scenario
from lqgame_mpc.traffic.simulation import simulate
from lqgame_mpc.traffic.trace import read_trace

TRACES = {
    "us06.csv": {},
    "hwfet.csv": {},
    "wltc_3b.csv": {},
    "i24_highway.csv": {"speed_column": "Velocity", "speed_unit": "km/h"},
    "dynamic_part7.csv": {"speed_column": "Speed1", "speed_unit": "m/s"},
}


def rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=0))


def platoon_speeds(path: Path, values: dict[str, float] | None = None) -> np.ndarray:
    """Return the speeds of ten vehicles, the first on the trace, every 0.1 s."""
    scenario = load_scenario("platoon", {"vehicles.count": 10, **(values or {})})
    outcome = simulate(scenario, read_trace(path, **TRACES[path.name]))
    if not outcome.summary["limits_held"]:
        raise SystemExit(f"a limit was broken: {outcome.summary['violations']}")
    return outcome.run.speed


def rms_acceleration(speeds: np.ndarray, window: int = 1) -> np.ndarray:
    """Return each vehicle's RMS acceleration, from speeds that are ``window`` ticks apart."""
    return rms((speeds[window:] - speeds[:-window]) / (0.1 * window))


def row(title: str, values: np.ndarray) -> str:
    return f"| {title} | " + " | ".join(f"{value:.3f}" for value in values) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds {', '.join(TRACES)}")
    folder = parser.parse_args().folder
    print("| trace | leader | last | largest ratio |\n|---|---|---|---|")
    for name in TRACES:
        each = rms_acceleration(platoon_speeds(folder / name))
        print(row(name, np.array([each[0], each[-1], (each[1:] / each[:-1]).max()])), flush=True)
        if np.diff(each).max() > 0:
            raise SystemExit(f"behind {name}, the acceleration grows along the platoon")

    path = folder / "dynamic_part7.csv"
    ours = platoon_speeds(path)[:, :6]
    cars = [read_trace(path, speed_column=f"Speed{i}", speed_unit="m/s") for i in range(1, 7)]
    times = np.arange(len(ours)) / 10
    recorded = np.column_stack([np.interp(times, car.time, car.speed) for car in cars])
    print("\n| | leader | 1 | 2 | 3 | 4 | 5 |\n|---|---|---|---|---|---|---|")
    for who, speeds in (("production ACC", recorded), ("lqgame_mpc", ours)):
        # Over one second, because the recorded speeds are noisy.
        print(row(f"RMS acceleration, {who}", rms_acceleration(speeds, 10)))
        print(row(f"speed deviation, {who}", speeds.std(axis=0)))


if __name__ == "__main__":
    main()
