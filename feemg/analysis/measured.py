"""Reads signals: a recording, EDF, BDF or CSV."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from feemg.anatomy.channels import PRODUCTS, channels_of, layouts_of
from feemg.recording.recording import read_recording
from feemg.recording.signals import Signals
from feemg.scenario.loading import validated
from feemg.support.arrays import Array
from feemg.support.errors import InputError, bad_value, warn
from feemg.support.files import PathLike, existing_file
from feemg.support.tables import Table, column_key, read_table

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "µv": 1.0, "μv": 1.0, "nv": 1e-3}
_SECONDS = {"time_s": 1.0, "time": 1.0, "t": 1.0, "t_s": 1.0, "time_sec": 1.0, "time_ms": 1e-3, "t_ms": 1e-3}
PADDING = "BAD_ACQ_SKIP"  # MNE's annotation for the samples that only fill the last data record


def read_signals(
    path: PathLike, *, sampling_hz: float | None = None, grid: str | None = None, spacing_mm: float | None = None
) -> Signals:
    """A `recording.h5`, or a measured signal as EDF, BDF, or CSV with a column a channel in µV.

    A CSV needs `sampling_hz` or a `time_s` column. `grid` lays measured channels out: a product's name, or
    `"13x5"` with `spacing_mm` for channels that run down one column after another.
    """
    file = Path(path)
    if file.is_dir() or file.suffix.lower() in (".h5", ".hdf5"):
        signals: Signals = read_recording(file)
    elif file.suffix.lower() in (".edf", ".bdf"):
        signals = _from_edf(existing_file(file))
    elif file.suffix.lower() in (".npz", ".mat", ".json", ".xlsx"):
        raise InputError(f"{file}: signals are read from recording.h5, EDF, BDF or CSV; give one of those")
    else:
        signals = _from_table(read_table(file), sampling_hz)
    if sampling_hz is not None and not abs(signals.sampling_hz - sampling_hz) <= 1e-3 * sampling_hz:
        raise bad_value("sampling_hz", sampling_hz, f"{file} itself says {signals.sampling_hz:g} Hz; leave it out")
    return _laid_out(signals, grid, spacing_mm) if grid else signals


def _laid_out(signals: Signals, grid: str, spacing_mm: float | None) -> Signals:
    shape = re.fullmatch(r"(\d+)\s*[x×]\s*(\d+)", grid.lower())
    if shape and spacing_mm is None:
        raise bad_value("grid", grid, "also give the spacing (--spacing-mm)")
    keys = {"rows": shape[1], "columns": shape[2], "spacing_mm": spacing_mm} if shape else {"product": grid}
    channels = channels_of(layouts_of(validated({"electrodes": [keys]}).electrodes))
    if len(channels) != len(signals.channels):
        counts = f"it has {len(channels)} contacts, and the file {len(signals.channels)} channels"
        raise bad_value("grid", grid, f"{counts}; grids that lack a corner go by name: {', '.join(PRODUCTS)}")
    return signals._like(signals.emg_uv, replace(channels, names=signals.channels.names))


def _from_table(table: Table, sampling_hz: float | None) -> Signals:
    clock = table.find(*_SECONDS)
    columns = [k for k in range(len(table.header)) if k != clock]
    if not columns:
        raise InputError(f"{table.path} has no channel; add a column in µV for each")
    if clock is not None:
        sampling_hz = _rate(table, table.numbers(clock) * _SECONDS[column_key(table.header[clock])])
    elif sampling_hz is None:
        raise InputError(f"{table.path} has no time_s column; add one, or give the rate with --sampling-hz")
    units = [re.search(r"[(\[]\s*(\S?v)\s*[)\]]$", table.header[k].lower()) for k in columns]
    scales = [_MICROVOLTS.get(unit[1], 1.0) if unit else 1.0 for unit in units]
    return Signals(table.matrix(columns) * scales, sampling_hz, [table.header[k] for k in columns])


def _rate(table: Table, time_s: Array) -> float:
    if len(time_s) < 2 or time_s[-1] <= time_s[0]:
        raise InputError(f"{table.path}: the times must rise over at least two rows")
    steps = np.diff(time_s, prepend=np.nan)
    # Rounded times jitter, so a step counts as a gap only once it is nearer to two samples than to one.
    usual = np.mean(steps[1:][np.abs(steps[1:] - np.median(steps[1:])) <= 0.45 * np.median(steps[1:])])
    table.refuse(
        {
            "the time does not rise; sort the rows, or save the times with more digits": steps <= 0,
            "a gap in time before this row; cut the file there, since gaps are never filled": steps > 1.5 * usual,
            "the times are not evenly spaced; resample the signal": steps < 0.5 * usual,
        }
    )
    rate = 1 / np.polyfit(np.arange(len(time_s)), time_s, 1)[0]
    return float(round(rate) if abs(rate - round(rate)) < 1e-5 * rate else rate)


def _from_edf(file: Path) -> Signals:
    import edfio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # edfio only warns of a truncated file
            warnings.filterwarnings("ignore", "BDF header indicates -1|EDF header indicates -1")
            with file.open("rb") as stream:
                read = edfio.read_bdf if stream.read(1) == b"\xff" else edfio.read_edf
            edf = read(file, header_encoding="latin-1")
            volts = [s for s in edf.signals if s.physical_dimension.strip().lower() in _MICROVOLTS]
            data = [s.data * _MICROVOLTS[s.physical_dimension.strip().lower()] for s in volts]
            annotations, is_continuous = edf.annotations, edf.is_continuous
    except Exception as failure:
        raise InputError(f"{file} is truncated or not EDF or BDF ({failure}); export it again") from None
    if not is_continuous:
        raise InputError(f"{file} has gaps between its data records; export one continuous stretch")
    if not volts:
        raise InputError(f"{file} has no channel in V, mV or µV")
    rate = max(s.sampling_frequency for s in volts)
    kept = [k for k, s in enumerate(volts) if s.sampling_frequency == rate]
    if others := [s.label for s in edf.signals if not any(s is volts[k] for k in kept)]:
        warn(f"{file}: left out for another unit or a lower rate: {', '.join(others)}")
    samples = len(data[kept[0]])
    for note in (note for note in annotations if note.text == PADDING):
        if (note.onset + (note.duration or 0)) * rate < samples - 1.5:
            raise InputError(f"{file} has a gap at {note.onset:g} s; export one continuous stretch")
        samples = round(note.onset * rate)
    return Signals(np.column_stack([data[k][:samples] for k in kept]), rate, [volts[k].label for k in kept])
