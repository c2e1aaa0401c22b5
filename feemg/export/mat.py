"""MATLAB's format, with the `signal` struct that MUedit takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.io import savemat

from feemg.export.truth import pulse_trains, samples_by_unit
from feemg.recording.recording import Recording
from feemg.support.arrays import Array
from feemg.support.errors import InputError
from feemg.support.files import PathLike, atomic, require_free


def _cells(items: Sequence[Any], rows: int = 1) -> Array:
    cells = np.empty(len(items), dtype=object)
    for k, item in enumerate(items):
        cells[k] = item
    return cells.reshape(rows, len(items) // rows)


def write_mat(recording: Recording, path: PathLike, overwrite: bool) -> None:
    file, channels, trains = require_free(path, overwrite), recording.channels, samples_by_unit(recording)
    grids = list(dict.fromkeys(channels.grids))
    if (size := 8e-9 * recording._samples * (len(channels) + len(grids) * len(trains))) > 2:
        raise InputError(f"the .mat file would hold {size:.1f} GB, and the format takes 2; export bdf or npz")
    products = {electrode.name: electrode.product for electrode in recording.scenario.electrodes}
    is_monopolar = recording._montage == "mono"
    force = recording.force_percent.astype(float)
    signal = {
        "data": recording.emg_uv.T.astype(float),
        "fsamp": recording.sampling_hz,
        "nChan": float(len(channels)),
        "ngrid": float(len(grids)),
        "gridname": _cells([(is_monopolar and (products[grid] or "").upper()) or grid for grid in grids]),
        "muscle": _cells([recording.muscle_names[0]] * len(grids)),
        "target": recording.drive_percent.astype(float),
        "path": force,
        "Pulsetrain": _cells([pulse_trains(recording).astype(float)] * len(grids)),
        "Dischargetimes": _cells([samples + 1.0 for samples in trains.values()] * len(grids), len(grids)),
        "EMGmask": _cells([np.zeros((channels.grids.count(grid), 1)) for grid in grids]),
        "channels": _cells(channels.names),
        "unit_ids": np.array(list(trains), dtype=float),
    }
    with atomic(file) as draft, draft.open("wb") as stream:
        savemat(stream, {"signal": signal}, do_compression=True)
