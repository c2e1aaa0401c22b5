"""An EMG-BIDS data set of one simulated subject."""

import json
import tempfile
from pathlib import Path
from typing import Any

from feemg.export.bids_channels import channels_table, electrodes_table, hardware_filters, reference_of
from feemg.export.edf import write_to
from feemg.export.truth import spike_table
from feemg.recording.recording import Recording
from feemg.support.errors import InputError
from feemg.support.files import PathLike, require_parent
from feemg.support.tables import write_rows
from feemg.support.version import __version__

_RUN = "sub-01/emg/sub-01_task-contraction"


def write_bids(recording: Recording, path: PathLike, overwrite: bool) -> None:
    root = Path(path).absolute()
    require_parent(root / "any")
    if root.exists() and any(root.iterdir()) and not overwrite:
        raise InputError(
            f"{root} is not empty; choose another folder, or replace its data set's files with --overwrite"
        )
    root.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=root.parent, prefix=f".{root.name}.") as scratch:
        draft = Path(scratch)
        _fill(recording, draft)
        # The description makes a folder a data set, so it arrives last.
        for file in sorted(
            (f for f in draft.rglob("*") if f.is_file()), key=lambda f: f.name == "dataset_description.json"
        ):
            target = root / file.relative_to(draft)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)


def _fill(recording: Recording, root: Path) -> None:
    scenario, rate = recording.scenario, recording.sampling_hz

    def table(name: str, columns: dict[str, Any]) -> None:
        write_rows(root / name, list(columns), zip(*columns.values(), strict=True), "\t")

    def sidecar(name: str, **fields: Any) -> None:
        (root / name).write_text(json.dumps(fields, indent=2) + "\n", encoding="utf-8")

    written = write_to(recording, root / f"{_RUN}_emg.bdf", 24, annotate=False)
    sidecar(
        f"{_RUN}_emg.json",
        TaskName="contraction",
        EMGPlacementScheme="Other",
        EMGPlacementSchemeDescription="Simulated: the contacts lie at the coordinates of the electrodes table.",
        EMGReference=reference_of(recording),
        SamplingFrequency=rate,
        PowerLineFrequency=scenario.amplifier.mains_hz if scenario.amplifier.mains_uv else "n/a",
        RecordingType="continuous",
        RecordingDuration=written / rate,
        HardwareFilters=hardware_filters(scenario.amplifier),
        SoftwareFilters="n/a",
        EMGChannelCount=len(recording.channels),
    )
    table(f"{_RUN}_channels.tsv", channels_table(recording))
    places = {"row": "Along the muscle, from 1", "column": "Across the muscle, from 1"}
    sidecar(f"{_RUN}_channels.json", **{name: {"Description": text} for name, text in places.items()})
    if electrodes := electrodes_table(recording):
        table("sub-01/emg/sub-01_electrodes.tsv", electrodes)
        sidecar(
            "sub-01/emg/sub-01_coordsystem.json",
            EMGCoordinateSystem="Other",
            EMGCoordinateSystemDescription="The model's frame in its first stage; built-in shapes lie along z.",
            EMGCoordinateUnits="mm",
        )
    spikes = spike_table(recording)
    events = {
        "onset": spikes["time_s"],
        "duration": 0 * spikes["unit"],
        "sample": spikes["sample"],
        "unit_id": spikes["unit"],
    }
    table(f"{_RUN}_events.tsv", events | {"event_type": ["motor-unit-spike"] * len(spikes["unit"])})
    meanings = {
        "sample": "The nearest sample, from 0",
        "unit_id": "The motor unit, from 0 in recruitment order",
        "event_type": "A true discharge",
    }
    sidecar(f"{_RUN}_events.json", **{name: {"Description": text} for name, text in meanings.items()})
    table("participants.tsv", {"participant_id": ["sub-01"]})
    (root / "code").mkdir()
    (root / "code/scenario.toml").write_text(scenario.to_toml(), encoding="utf-8")
    (root / "README").write_text(
        "EMG simulated with feemg; no person was recorded. The events table holds the true discharges of every motor\n"
        "unit, and code/scenario.toml every setting, from which feemg makes the same recording again.\n"
    )
    sidecar(
        "dataset_description.json",
        Name="Simulated EMG",
        BIDSVersion="1.11.0",
        DatasetType="raw",
        GeneratedBy=[{"Name": "feemg", "Version": __version__}],
    )
