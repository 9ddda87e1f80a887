"""When the independent samples of a correction may end."""

import numpy as np
import pytest

from psi4_diagccmc.control import FEWEST_ATTEMPTS, CorrectionRecord


@pytest.mark.parametrize(("share_of_large", "may_end"), [(0.1, True), (3e-4, False)])
def test_a_variance_that_a_few_samples_make_is_not_believed(share_of_large, may_end):
    samples = 1.0 + 1e3 * (np.arange(FEWEST_ATTEMPTS) < share_of_large * FEWEST_ATTEMPTS)
    stage = CorrectionRecord(0)
    stage.add_samples(len(samples), [np.sum(samples**power) for power in (1, 2, 4)], 0.0)
    assert stage.may_end == may_end == (stage.attempts_left(goal=1e9) == 0)
