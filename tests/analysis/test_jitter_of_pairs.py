"""Jitter in made-up potentials of two fibres, whose interval is known."""

import numpy as np
import pytest

import feemg

RATE, COUNT = 20_000, 40
DISCHARGES = 0.1 + 0.1 * np.arange(COUNT)
TIME = np.arange(round(0.1 * (COUNT + 2) * RATE)) / RATE
JITTER_S = np.random.default_rng(0).normal(0, 30e-6, COUNT)


def fibre(delays_s, sizes=1.0):
    """Each potential has 1 mV from peak to peak, and rises in 0.2 ms."""
    phase = (TIME[:, None] - DISCHARGES - delays_s) / 1e-4
    return np.sum(sizes * 824 * phase * np.exp(-np.minimum(phase**2 / 2, 99)), axis=1)


FIRST, SECOND = fibre(0.005), fibre(0.007 + JITTER_S)


def jitter(trace, discharges=DISCHARGES):
    return feemg.pair_jitter(feemg.Signals(trace, RATE), [discharges])


@pytest.mark.parametrize(
    ("trace", "discharges"),
    [
        (FIRST + SECOND, DISCHARGES[:19]),
        ((FIRST + SECOND) / 10, DISCHARGES),
        (FIRST, DISCHARGES),
        (FIRST + fibre(0.007, np.linspace(0.6, 1.4, COUNT)), DISCHARGES),
        (FIRST + fibre(0.007, np.arange(COUNT) % 4 > 0), DISCHARGES[:24]),
    ],
    ids=["few discharges", "faint", "one fibre", "unsteady size", "few pairs"],
)
def test_without_a_clean_pair_the_table_is_empty(trace, discharges):
    with pytest.warns(feemg.FeemgWarning, match="no unit shows two clean single fibres of 200 µV, in 20 discharges"):
        assert not len(jitter(trace, discharges)["unit"])


@pytest.mark.parametrize(
    ("second", "words", "interval_ms"),
    [
        (fibre(0.007), "the pairs of units 0 differ by under 5 µs", 2),
        (fibre(0.0056 + JITTER_S / 3), "the two potentials of units 0 overlap", 0.6),
    ],
    ids=["locked", "close"],
)
def test_a_doubtful_pair_is_measured_with_a_warning(second, words, interval_ms):
    with pytest.warns(feemg.FeemgWarning, match=words):
        assert jitter(FIRST + second)["interval_ms"] == pytest.approx([interval_ms], abs=0.02)


def test_the_command_gives_the_mean_consecutive_difference(cli, tmp_path):
    np.savez(tmp_path / "m.npz", emg_uv=FIRST + SECOND, fs=RATE)
    names, values = map(str.split, cli("analyse", "m.npz", "--measure", "jitter").splitlines())
    assert float(values[names.index("mcd_us")]) == pytest.approx(1e6 * np.abs(np.diff(JITTER_S)).mean(), rel=0.02)
