"""Drives and discharges that a pool cannot follow."""

import numpy as np
import pytest
from closed_form import CLOSED_FORM
from common import changed

import feemg


@pytest.fixture(scope="module")
def pool():
    return feemg.make_pool(changed(CLOSED_FORM))


@pytest.mark.parametrize(("time_s", "drive_percent"), [([0], 30), ([1, 0], 30), ([0, 1], [30, np.nan])])
def test_a_drive_needs_rising_times_and_finite_values(pool, time_s, drive_percent):
    with pytest.raises(feemg.InputError, match="at least two finite times that rise"):
        pool.discharges(time_s, drive_percent)


def test_a_force_needs_a_train_for_every_unit(pool):
    with pytest.raises(feemg.InputError, match="holds 1 trains; give one for each of the 4 units"):
        pool.force_percent([[0.1]], 1, 100)
    assert pool.force_percent([[0.1], [], [], []], 1, 100).max() > 0
