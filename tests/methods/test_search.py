import pytest
from markets import market_block, random_moments, solved

FINE_LOTS = """
account { value = 1e6; price = [0.83, 0.97, 0.91, 0.77]; current = 25%; lot = 1 }
maximize return - 9 * variance
subject to { turnover <= 5.3% }
"""


@pytest.mark.parametrize("seed", [6, 8])
def test_a_limit_with_no_room_does_not_stop_a_repair_after_rounding(seed):
    """Rounding breaks the cap on turnover, and a fully invested account leaves `leverage <= 1` no margin."""
    text = market_block(*random_moments(seed)[:2]) + FINE_LOTS
    capped = solved(text + "subject to { leverage <= 1 }")
    assert capped.objective == pytest.approx(solved(text).objective, rel=2e-4)
