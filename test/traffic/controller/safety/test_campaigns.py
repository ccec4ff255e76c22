"""A sample of benchmarks/campaigns.py and benchmarks/availability.py."""

import availability
import pytest
from campaigns import judge


@pytest.mark.parametrize(
    ("kind", "seeds"),
    [("platoon", range(first, first + 24)) for first in range(0, 96, 24)]
    + [("intersection", range(first, first + 6)) for first in range(0, 12, 6)]
    # A car that stalls in a turn, and has to start again.
    + [("intersection", [955])]
    + [("flow", range(first, first + 1)) for first in range(2)],
    ids=str,
)
def test_random_episodes_have_no_contact(kind, seeds):
    for seed in seeds:
        verdict = judge(kind, True, seed)
        assert verdict.pop("clearance") > 0, seed
        assert not any(verdict.values()), seed


@pytest.mark.parametrize("seed", [3, 4, 5])
def test_healthy_vehicles_with_all_flaws_drive_calmly_on_hills(seed):
    assert availability.judge(seed, duration=90).details == []


def test_the_same_episodes_without_protection_do():
    assert any(judge("platoon", False, seed)["contact"] for seed in range(50, 100))
