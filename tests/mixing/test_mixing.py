"""Generated campaigns that mix the features, with failures, corrections, edits and reopenings."""

import pytest

from tests.mixing.trial import try_seed


# At 243 a needed result is measured otherwise than it was imported. At 514 it stops being shared,
# and at 722 a design's own result then differs from the one that a twin had lent to it.
@pytest.mark.parametrize("seed", [*range(16), 243, 514, 722])
def test_the_front_stays_true_and_no_job_is_paid_for_twice(seed):
    try_seed(seed)
