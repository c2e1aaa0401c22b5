import warnings

import pytest
from common import TWO_MUSCLES, changed

import feemg


@pytest.mark.slow
def test_a_library_whose_muscles_shorten_together_warns_when_only_one_does(tmp_path):
    both = changed(
        TWO_MUSCLES, contraction__length_percent=[100, 94], electrodes__columns=1, electrodes__spacing_mm=None
    )
    library = feemg.build_library(both, tmp_path / "l.h5")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*were solved with it")
        feemg.simulate(both, library)
    one = changed(both, muscles__right__contraction__length_percent=100)
    with pytest.warns(feemg.FeemgWarning, match="right has 100 % of its length.* of left were solved with it at 94 %"):
        feemg.simulate(one, library)
    with pytest.warns(feemg.FeemgWarning, match="right has 100 % of its length"):
        feemg.live(both, library).step(0.1, 50, {"left": 94})
    with warnings.catch_warnings():  # the remedy
        warnings.filterwarnings("error", ".*were solved with it")
        feemg.simulate(one, feemg.build_library(one, tmp_path / "l.h5", overwrite=True))
