"""Generated campaigns that mix the features, with failures, corrections, edits and reopenings."""

import pytest

from tests.mixing.trial import try_seed


@pytest.mark.parametrize("seed", range(30))
def test_the_front_stays_true_and_no_job_is_paid_for_twice(seed):
    try_seed(seed)
