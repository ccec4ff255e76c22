"""Fixtures that run a test on each inner loop."""

import pytest

from lqgame_mpc.avi.compiled import kernel


def _select(name, monkeypatch):
    if name != "numpy" and kernel is None:
        pytest.skip("the C extension is not built")
    monkeypatch.setenv("LQGAME_MPC_BACKEND", "numpy" if name == "numpy" else "")
    if name == "portable":
        kernel.use_portable(True)
    yield name
    if name == "portable":
        kernel.use_portable(False)


@pytest.fixture(params=["compiled", "portable", "numpy"])
def backend(request, monkeypatch):
    """The kernel with this processor's best instructions, without them, and NumPy."""
    yield from _select(request.param, monkeypatch)


@pytest.fixture(params=["compiled", "portable"])
def compiled(request, monkeypatch):
    """The two builds of the kernel."""
    yield from _select(request.param, monkeypatch)
