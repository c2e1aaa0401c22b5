"""Arrays that are no signal, and stored recordings that are asked for what they do not hold."""

import h5py
import numpy as np
import pytest
from closed_form import CLOSED_FORM, simulated
from common import changed

import feemg

EMG = np.random.default_rng(0).normal(0, 50, (1000, 2))


@pytest.fixture
def stored(tmp_path):
    simulated().save(tmp_path / "r.h5")
    return tmp_path / "r.h5"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((EMG, 1000, ["a", "b", "c"]), r"has shape \(1000, 2\); give at least 2 samples by 3 channels"),
        ((EMG, 0), "sampling_hz = 0: it must be above 0"),
        ((np.insert(EMG, 250, [0, np.nan], axis=0), 1000), r"ch2 has a gap at 0\.25 s"),
        ((5.0, 1000), r"has shape \(1, 1\); give at least 2 samples"),
    ],
    ids=["names", "rate", "gap", "number"],
)
def test_an_array_that_is_no_signal_is_refused(arguments, words):
    with pytest.raises(feemg.InputError, match=words):
        feemg.Signals(*arguments)


def test_a_gap_and_a_stretch_are_placed_on_the_signals_own_clock():
    with pytest.raises(feemg.InputError, match=r"ch2 has a gap at 7\.25 s"):
        feemg.Signals(np.insert(EMG, 250, [0, np.nan], axis=0), 1000, start_s=7)
    with pytest.raises(feemg.InputError, match="9 to 10 s is no stretch of the signal, which lasts 1 s from 7 s"):
        feemg.Signals(EMG, 1000, start_s=7).between(9, 10)


@pytest.mark.parametrize("mask", [[0, 0], [1, np.nan], np.ones((1, 1, 1))])
def test_a_mask_without_weights_is_refused(mask):
    with pytest.raises(feemg.InputError, match="a mask is a matrix of finite weights, not all zero"):
        feemg.Signals(EMG, 1000).with_montage(mask)


def test_a_recording_without_a_needle_has_no_impulses_of_near_fibres():
    assert simulated().impulses == []


def test_a_recording_that_was_replaced_must_be_read_again(stored):
    opened, other = feemg.read_recording(stored), simulated(seed=9)
    other.save(stored, overwrite=True)
    with pytest.raises(feemg.InputError, match="has changed since it was opened; read it again"):
        opened.rows_uv(0, 9)
    assert np.array_equal(feemg.read_recording(stored).emg_uv, other.emg_uv)


def test_options_that_contradict_a_recording_are_refused_and_a_near_rate_is_overruled(stored):
    with pytest.raises(feemg.InputError, match="itself says 2048 Hz; leave it out"):
        feemg.read_signals(stored, sampling_hz=2000)
    with pytest.raises(feemg.InputError, match="itself says µV; leave it out"):
        feemg.read_signals(stored, unit="mV")
    with pytest.warns(feemg.FeemgWarning, match="itself says 2048 Hz, which was taken"):
        assert feemg.read_signals(stored, sampling_hz=2047, unit="uV").sampling_hz == 2048


def test_a_file_of_another_kind_is_called_what_it_is(tmp_path, stored):
    feemg.build_library(changed(CLOSED_FORM), tmp_path / "l.h5")
    with pytest.raises(feemg.InputError, match="is a feemg library; give a recording"):
        feemg.read_recording(tmp_path / "l.h5")
    h5py.File(tmp_path / "other.h5", "w").close()
    with pytest.raises(feemg.InputError, match="is not a feemg file; give a recording"):
        feemg.read_recording(tmp_path / "other.h5")
    (tmp_path / "cut.h5").write_bytes(stored.read_bytes()[:2000])
    with pytest.raises(feemg.InputError, match="is truncated"):
        feemg.read_signals(tmp_path / "cut.h5")
