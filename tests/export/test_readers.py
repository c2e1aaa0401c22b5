"""Each export is opened by the reader that its users have."""

import csv
import json
import os
import subprocess
import sys

import mne
import mne_bids
import numpy as np
import pytest
from common import BIN, ROOT, changed
from scipy.io import loadmat

import feemg
from feemg.export.edf import labels_for
from feemg.export.formats import FORMATS

NAMES = [
    "=SUM(A1)",
    "Bíceps largo µ 上腕",
    "a very long electrode name 1",
    "a very long electrode again name 1",
    "plain",
]
pytestmark = pytest.mark.filterwarnings("ignore::feemg.FeemgWarning")


@pytest.fixture(scope="module", params=[(2048, 1.2345), (2000, 1.5)], ids=["padded", "exact"])
def awkward(request, small):
    """Odd names, a constant channel, and no whole number of seconds."""
    rate, seconds = request.param
    electrodes = [{"name": name, "z_mm": 5 * k} for k, name in enumerate(NAMES)]
    recording = {"sampling_hz": rate, "reference": "plain"}
    contraction = {"time_s": [0, seconds + 0.001], "drive_percent": 20}
    return feemg.simulate(
        changed(small, anatomy__stages_mm=[80], electrodes=electrodes, recording=recording, contraction=contraction)
    )


def true_samples(recording):
    return {
        unit: np.round(train * recording.sampling_hz).astype(int).tolist()
        for unit, train in enumerate(recording.discharges)
        if len(train)
    }


def assert_raw(raw, recording, bits):
    emg = recording.emg_uv
    assert raw.info["sfreq"] == recording.sampling_hz
    assert np.all(
        np.abs(1e6 * raw.get_data().T[: len(emg)] - emg) <= np.abs(emg).max(axis=0) * 2.0 ** (1 - bits) + 1e-9
    )


def annotated_samples(raw):
    found = {}
    for note in raw.annotations:
        if note["description"].startswith("unit"):
            found.setdefault(int(note["description"][5:]), []).append(round(note["onset"] * raw.info["sfreq"]))
    return found


@pytest.mark.parametrize(("kind", "bits"), [("edf", 16), ("bdf", 24)])
def test_mne_reads_edf_and_bdf(tmp_path, awkward, kind, bits):
    file = tmp_path / f"r.{kind}"
    feemg.export_recording(awkward, kind, file)
    raw = mne.io.read_raw(file, verbose="error")
    assert_raw(raw, awkward, bits)
    assert raw.ch_names == labels_for(NAMES)
    assert (raw.ch_names[-1], len(set(raw.ch_names))) == ("plain", 5)
    assert annotated_samples(raw) == true_samples(awkward)
    assert ("BAD_ACQ_SKIP" in raw.annotations.description) == (raw.n_times > len(awkward.emg_uv))
    assert feemg.read_signals(file).emg_uv.shape == awkward.emg_uv.shape


def test_to_mne_is_in_volts_with_the_discharges(awkward):
    raw = awkward.to_mne()
    assert_raw(raw, awkward, 30)
    assert (raw.ch_names, set(raw.get_channel_types())) == (NAMES, {"emg"})
    assert annotated_samples(raw) == true_samples(awkward)


def test_bids_passes_the_validator_and_opens_in_mne_bids(tmp_path, awkward):
    root = tmp_path / "set"
    feemg.export_recording(awkward, "bids", root)
    done = subprocess.run([BIN / "bids-validator-deno", "--json", root], capture_output=True, text=True)
    assert [issue for issue in json.loads(done.stdout)["issues"]["issues"] if issue["severity"] == "error"] == []
    path = mne_bids.BIDSPath("01", task="contraction", datatype="emg", root=root)
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert_raw(raw, awkward, 24)
    assert set(raw.get_channel_types()) == {"emg"}
    found = {}
    with next(root.rglob("*_events.tsv")).open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            found.setdefault(int(row["unit_id"]), []).append(int(row["sample"]))
    assert found == true_samples(awkward)


def test_scipy_reads_the_struct_that_muedit_takes(tmp_path, awkward):
    feemg.export_recording(awkward, "mat", tmp_path / "r.mat")
    signal = loadmat(tmp_path / "r.mat")["signal"][0, 0]
    assert np.array_equal(signal["data"], awkward.emg_uv.T)
    assert (signal["fsamp"].item(), [name.item() for name in signal["channels"][0]]) == (awkward.sampling_hz, NAMES)
    assert [(times.ravel() - 1).tolist() for times in signal["Dischargetimes"][0]] == list(
        true_samples(awkward).values()
    )
    assert np.flatnonzero(signal["Pulsetrain"][0, 0][0]).tolist() == true_samples(awkward)[0]


def test_csv_and_npz_hold_everything_and_no_formula(tmp_path, awkward):
    for kind in ("csv", "npz"):
        feemg.export_recording(awkward, kind, tmp_path / f"r.{kind}")
    archive, signals = np.load(tmp_path / "r.npz", allow_pickle=False), feemg.read_signals(tmp_path / "r.csv")
    assert np.array_equal(archive["emg_uv"], awkward.emg_uv)
    assert np.array_equal(signals.emg_uv.astype(np.float32), awkward.emg_uv)
    assert (list(archive["channels"]), list(signals.channels.names), signals.sampling_hz) == (
        NAMES,
        NAMES,
        awkward.sampling_hz,
    )
    assert archive["spike_sample"][archive["spike_unit"] == 0].tolist() == true_samples(awkward)[0]
    assert (tmp_path / "r.csv").read_text().startswith("time_s,'=SUM(A1),")
    assert set(feemg.score(awkward, tmp_path / "r_spikes.csv")["rate_of_agreement"]) == {1}


@pytest.mark.parametrize("kind", FORMATS)
def test_an_export_replaces_nothing_unasked_and_takes_silence(cli, small, library, kind):
    feemg.simulate(changed(small, contraction={"time_s": [0, 0.25], "drive_percent": 0}), library, "r.h5")
    cli("export", "r.h5", "--format", kind, "-o", "out")
    assert "--overwrite" in cli("export", "r.h5", "--format", kind, "-o", "out", status=2)
    cli("export", "r.h5", "--format", kind, "-o", "out", "--overwrite")


@pytest.fixture(scope="module")
def openhdemg_python():
    """openhdemg pins an older NumPy, so it has an environment of its own."""
    home = ROOT / ".venv-openhdemg"
    if not (home / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        subprocess.run([home / "bin/python", "-m", "pip", "install", "--quiet", "openhdemg==0.1.2"], check=True)
        (home / "installed").touch()
    return home / "bin/python"


@pytest.mark.slow
def test_openhdemg_reads_its_json(tmp_path, awkward, openhdemg_python):
    feemg.export_recording(awkward, "openhdemg", tmp_path / "r.json")
    script = (
        "import json, openhdemg.library as emg; f = emg.emg_from_json('r.json'); emg.compute_idr(f);"
        "print(json.dumps([f['RAW_SIGNAL'].values.tolist(), f['FSAMP'], [p.tolist() for p in f['MUPULSES']]]))"
    )
    done = subprocess.run(
        [openhdemg_python, "-c", script],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        env=os.environ | {"MPLBACKEND": "Agg"},
    )
    assert done.returncode == 0, done.stderr
    emg, rate, pulses = json.loads(done.stdout.splitlines()[-1])
    assert np.array(emg) == pytest.approx(awkward.emg_uv, abs=1e-6)
    assert (rate, pulses) == (awkward.sampling_hz, list(true_samples(awkward).values()))
