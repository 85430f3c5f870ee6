import runpy

import pytest
from markets import random_prices
from study_specs import EXAMPLES

EXAMPLE = runpy.run_path(str(EXAMPLES / "set_sizes.py"))


@pytest.mark.parametrize("uncertain", EXAMPLE["SETS"])
def test_a_size_of_zero_is_the_nominal_spec_and_a_large_one_is_not(uncertain):
    returns = random_prices(0, rows=81).pct_change().iloc[1:]
    table = EXAMPLE["study"](uncertain, returns, window=40, every=40, sizes=(0, 16))
    growth = table.set_index("strategy")["growth"]
    assert growth["doubt = 0"] == pytest.approx(growth["spec (nominal)"], abs=1e-5)
    assert growth["doubt = 16"] != pytest.approx(growth["spec (nominal)"], abs=1e-4)
