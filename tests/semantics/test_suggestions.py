"""What is offered for a name that does not exist."""

import pytest
from markets import THREE, compiled

import rpdsl


def test_the_first_word_of_several_settings_gets_them_all():
    with pytest.raises(rpdsl.SpecError, match="`short_limit`, `short_fee` or `short_term_tax`"):
        compiled(THREE + "account { short = 50% }\nmaximize return")
