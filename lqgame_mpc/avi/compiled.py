"""The C kernel, where it was built."""

from __future__ import annotations

from typing import Any

HEADER = 3
CompiledActiveSet: Any = type("CompiledActiveSet", (), {})


def backend() -> str:
    """Which inner loop new solvers get: "compiled" or "numpy"."""
    return "numpy"
