import time

import pytest

from epiwary.core.budget import OutOfTime, within


def test_work_past_its_budget_is_stopped_and_the_next_call_works():
    with pytest.raises(OutOfTime):
        within(0.05, time.sleep, 600)
    assert within(30, pow, 2, 10) == 1024


def test_an_error_in_the_child_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        within(30, divmod, 1, 0)
