"""Signals and arguments that allow no measure, or only a doubtful one."""

import numpy as np
import pytest
from closed_form import CLOSED_FORM, simulated
from common import ROD, TWO_MUSCLES, changed

import feemg

NOISE = np.random.default_rng(0).normal(0, 50, (2000, 8))
SIGNALS = feemg.Signals(NOISE[:, :2], 1000)


@pytest.fixture
def column(tmp_path):
    def on_a_column(emg):
        np.save(tmp_path / "m.npy", emg)
        return feemg.read_signals(tmp_path / "m.npy", sampling_hz=1000, grid=f"{emg.shape[1]}x1", spacing_mm=8)

    return on_a_column


@pytest.mark.parametrize(
    ("measure", "options", "words"),
    [
        (feemg.analyse, {"window_s": 3}, r"window_s = 3: it must be from 0\.008 s to the 2 s of the signal"),
        (feemg.analyse, {"step_s": 0.1}, "it needs window_s"),
        (feemg.fatigue_slopes, {}, "a slope needs 3 windows, and the signal lasts 2 s; shorten them"),
        (feemg.unit_features, {}, "unit potentials need discharges"),
        (feemg.unit_features, {"least_uv": -1}, "least_uv = -1: it must be from 0"),
        (feemg.triggered_averages, {"spikes": [[500, 900]]}, "no discharge has a whole window within the signal"),
        (feemg.innervation_zone, {"montage": "dd"}, "the zone is found in single differentials"),
    ],
)
def test_a_measure_refuses_what_it_cannot_use(measure, options, words):
    with pytest.raises(feemg.InputError, match=words):
        measure(SIGNALS, **options)


def test_a_silent_channel_has_no_slopes_and_spoils_no_other():
    table = feemg.fatigue_slopes(feemg.Signals(NOISE[:, :2] * [1, 0], 1000), window_s=0.5)
    assert np.array_equal(np.isnan(table["slope_per_s"]), table["channel"] == "ch2")


def test_potentials_that_are_too_small_give_an_empty_table_and_a_warning():
    with pytest.warns(feemg.FeemgWarning, match="no unit's potential reaches 900 µV"):
        assert not len(feemg.unit_features(SIGNALS, [[0.5, 1.0]], least_uv=900)["unit"])


def test_a_decomposition_needs_discharges_and_their_times(tmp_path):
    with pytest.raises(feemg.InputError, match="the decomposition holds no discharge"):
        feemg.score(simulated(), [[], []])
    (tmp_path / "s.csv").write_text("unit,when\n1,0.1\n")
    with pytest.raises(feemg.InputError, match=r"has no column time_s or .*; its columns: unit, when"):
        feemg.score(simulated(), tmp_path / "s.csv")


def test_a_velocity_needs_four_contacts_in_a_row_and_a_signal(column):
    with pytest.raises(feemg.InputError, match="no column of a grid has 2 derived channels in a row"):
        feemg.conduction_velocity(column(NOISE[:, :3]))
    assert np.isfinite(feemg.conduction_velocity(column(NOISE[:, :4]))["velocity_m_s"]).tolist() == [True]
    assert np.isnan(feemg.conduction_velocity(column(NOISE[:, [0] * 4]))["velocity_m_s"]).tolist() == [True]


def statistics(signals, **options):
    table = feemg.compare(signals, signals, **options)
    return dict(zip(zip(table["statistic"], table["montage"], strict=True), table["a"], strict=True))


def test_a_wave_too_fast_for_a_muscle_gets_the_highest_velocity_that_is_tried(column):
    spectrum, frequency = np.fft.rfft(NOISE[:, :1], axis=0), np.fft.rfftfreq(2000, 1e-3)
    delays = np.exp(-2j * np.pi * np.outer(frequency, np.arange(8) * 8e-3 / 20))
    assert statistics(column(np.fft.irfft(spectrum * delays, axis=0)))["velocity_m_s", "dd"] == pytest.approx(12, 0.02)


def test_one_channel_has_no_spatial_statistics():
    found = statistics(feemg.Signals(NOISE[:, 0], 1000))
    assert {name for name, _ in found} == {"rms_uv", "mnf_hz", "mdf_hz", "kurtosis"}


@pytest.mark.filterwarnings("error::feemg.FeemgWarning")
def test_a_faint_channel_is_dead_only_in_a_monopolar_signal(column):
    """Over the innervation zone, a sound single differential is faint."""
    signals = column(NOISE * np.where(np.arange(8) == 4, 0.01, 1))
    with pytest.warns(feemg.FeemgWarning, match=r"\(dead\)"):
        statistics(signals)
    assert statistics(signals.like(signals.emg_uv, montage="sd"))["components_for_99_percent", "sd"] == 7


@pytest.mark.parametrize(
    ("between", "words"),
    [((0, 3), "neither signal lasts until 3 s"), ((0, 0.2), r"A is too short: 0\.2 s, and statistics need 0\.5")],
)
def test_a_comparison_needs_a_stretch_that_exists_and_lasts(between, words):
    with pytest.raises(feemg.InputError, match=words):
        statistics(SIGNALS, between=between)


def test_a_closed_form_has_no_convergence():
    with pytest.raises(feemg.InputError, match="a closed form has no order to raise"):
        feemg.convergence(changed(CLOSED_FORM))


def test_convergence_takes_differences_of_lone_contacts_as_of_a_column():
    base = ROD | {"fibres": ROD["fibres"][:1], "solver": {"method": "revolved", "accuracy": "draft"}}
    lone = [{"name": f"e{z}", "z_mm": z, "angle_deg": 40} for z in (9, 14, 19)]
    found, expected = (feemg.convergence(changed(each)) for each in (base | {"electrodes": lone}, base))
    assert found["montage"].tolist() == ["mono", "sd", "dd"]
    assert found["change_percent"] == pytest.approx(expected["change_percent"], rel=0.05)


def test_a_mask_cannot_undo_no_muscle():
    with pytest.raises(feemg.InputError, match="muscle_mm = 0: it must be above 0 and at most 50"):
        feemg.design_mask(muscle_mm=0)


def test_a_spacing_needs_a_muscle_at_that_depth():
    with pytest.raises(feemg.InputError, match="depth_mm = 9: no muscle lies that deep under the first electrode"):
        feemg.design_spacing(changed(TWO_MUSCLES), depths_mm=[9])


def test_a_spacing_in_a_pennate_muscle_is_refused_with_a_remedy_that_works(cli, tmp_path):
    (tmp_path / "s.toml").write_text(changed(ROD, anatomy__pennation_deg=20).to_toml())
    assert "leave out the scenario, and give --fat-mm" in cli("design", "spacing", "s.toml", "--fat-mm", 4, status=2)
    assert "spacing_mm" in cli("design", "spacing", "--fat-mm", 4, "--depth-mm", 2)
