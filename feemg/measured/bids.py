"""One recording of an EMG-BIDS data set, with what the tables beside it say."""

import csv
import io
from pathlib import Path

import numpy as np

from feemg.measured.edf import read_edf
from feemg.measured.traces import Contents, Place, Trace, by_unit
from feemg.measured.units import is_blank
from feemg.support.arrays import Array
from feemg.support.cells import number_in, unescaped
from feemg.support.errors import InputError
from feemg.support.files import read_text

type Row = dict[str, str]

_MM = {"m": 1000.0, "cm": 10.0, "mm": 1.0}


def read_bids(path: Path, sampling_hz: float | None) -> Contents:
    file = _only_recording(path) if path.is_dir() else path
    contents = read_edf(file, sampling_hz)
    rows = _table(file, "channels")
    by_name = {row.get("name"): row for row in rows}
    described = [by_name.get(trace.name, {}) for trace in contents.traces]
    if len(rows) == len(described) and not all(described):  # the table may hold names that are too long for EDF
        described = rows
    for trace, row in zip(contents.traces, described, strict=True):
        kind = row.get("type", "EMG").upper()
        trace.name, trace.about = row.get("name") or trace.name, kind if kind == "EMG" else f"other {kind}"
        trace.unit = row.get("units", "") if is_blank(trace.unit) else trace.unit
    if bad := [row["name"] for row in described if row.get("status") == "bad" and "name" in row]:
        contents.guesses.append(f"marked as bad, and kept: {', '.join(bad)}")
    _place(contents.traces, described, _table(file, "electrodes"), _unit_mm(file))
    spikes = [row for row in _table(file, "events") if not is_blank(row.get("unit_id"))]
    if spikes:
        times = [number_in(row.get("onset", ""), False) for row in spikes]
        contents.discharges = [own[~np.isnan(own)] for own in by_unit([row["unit_id"] for row in spikes], times)]
    return contents


def _only_recording(folder: Path) -> Path:
    files = sorted(file for file in folder.glob("**/*_emg.[eb]df") if not file.name.startswith("."))
    files = [file for file in files if "derivatives" not in file.relative_to(folder).parts] or files
    if len(files) != 1:
        raise InputError(f"{folder} holds {len(files)} recordings; give one, such as {', '.join(map(str, files[:3]))}")
    return files[0]


def _sidecar(file: Path, ending: str) -> Path | None:
    """The nearest one whose entities are all among the recording's, as BIDS inherits them."""
    entities = set(file.stem.split("_"))
    for folder in file.absolute().parents[:4]:
        fits = [
            own
            for own in folder.glob(f"*{ending}")
            if {part for part in own.stem.split("_")[:-1] if not part.startswith("space-")} <= entities
        ]
        if fits:
            return max(fits, key=lambda own: len(own.name))
        if (folder / "dataset_description.json").exists():
            break
    return None


def _table(file: Path, kind: str) -> list[Row]:
    if (sidecar := _sidecar(file, f"{kind}.tsv")) is None:
        return []
    rows = csv.DictReader(io.StringIO(read_text(sidecar)), delimiter="\t", restval="")
    return [{key: unescaped(cell) for key, cell in row.items() if key} for row in rows]


def _unit_mm(file: Path) -> float | None:
    text = read_text(sidecar) if (sidecar := _sidecar(file, "coordsystem.json")) else ""
    return next((scale for unit, scale in _MM.items() if f'"{unit}"' in text), None)


def _place(traces: list[Trace], channels: list[Row], electrodes: list[Row], unit_mm: float | None) -> None:
    """By `row` and `column`, or where a group's electrodes lie flat on a lattice, with rows on its long side."""
    by_name = {(row.get("name"), row.get("group")): row for row in electrodes} | {
        (row.get("name"), None): row for row in electrodes
    }
    for group in dict.fromkeys(row.get("group") for row in channels):
        members = [
            (trace, row)
            for trace, row in zip(traces, channels, strict=True)
            if row.get("group") == group and trace.about == "EMG"
        ]
        cells = _numbers([row for _, row in members], ("row", "column", "interelectrode_distance")) - [1, 1, 0]
        if np.isnan(cells).any() and unit_mm:
            names = [row.get("signal_electrode", trace.name) for trace, row in members]
            rows = [by_name.get((name, group)) or by_name.get((name, None), {}) for name in names]
            cells = _lattice(unit_mm * _numbers(rows, ("x", "y", "z")))
        for (trace, _), cell in zip(members, cells, strict=True):
            trace.place = None if np.isnan(cell).any() else Place("grid" if is_blank(group) else str(group), *cell)


def _numbers(rows: list[Row], keys: tuple[str, ...]) -> Array:
    return np.reshape([number_in(row.get(key, ""), False) for row in rows for key in keys], (-1, len(keys)))


def _lattice(points_mm: Array) -> Array:
    """(electrode, row and column and spacing), all NaN if there is no lattice."""
    flat, nowhere = points_mm[:, :2], np.full(points_mm.shape, np.nan)
    if (
        len(flat) < 3
        or np.isnan(flat).any()
        or np.ptp(np.nan_to_num(points_mm[:, 2]))
        or len(np.unique(flat, axis=0)) < len(flat)
    ):
        return nowhere
    steps = np.concatenate([np.diff(np.unique(axis.round(3))) for axis in flat.T])
    cells = (flat - flat.min(axis=0))[:, np.argsort(-np.ptp(flat, axis=0), kind="stable")] / steps.min(initial=np.inf)
    is_lattice = len(steps) and np.allclose(cells, cells.round(), atol=0.02)
    return np.column_stack([cells.round(), np.full(len(cells), steps.min())]) if is_lattice else nowhere
