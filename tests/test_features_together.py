"""`scripts/explore features` draws many more. Add the number of any that fails there."""

import pytest
from sequences import check_sequence


@pytest.mark.filterwarnings("ignore:the function, its data")
@pytest.mark.parametrize("number", range(24))
def test_a_result_is_what_the_function_gives(number):
    check_sequence(number)
