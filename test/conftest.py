import os
from pathlib import Path

import pytest

# The matrices are small, and tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public traces, bags and problems, which is not part of this repository."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LQGAME_MPC_DATA", default))
    if not folder.is_dir():
        pytest.skip("the outside data is absent; LQGAME_MPC_DATA names its folder")
    return folder
