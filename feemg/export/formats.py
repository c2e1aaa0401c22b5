"""The table of export formats."""

import importlib

from feemg.recording.recording import Recording
from feemg.support.errors import bad_value, suggest
from feemg.support.files import PathLike

FORMATS = {
    "bids": ("bids", "write_bids"),
    "bdf": ("edf", "write_bdf"),
    "edf": ("edf", "write_edf"),
    "openhdemg": ("openhdemg", "write_openhdemg"),
    "mat": ("mat", "write_mat"),
    "csv": ("csv", "write_csv"),
    "npz": ("npz", "write_npz"),
}


def export_recording(recording: Recording, format: str, path: PathLike, *, overwrite: bool = False) -> None:
    """Write `bids` (a folder), `bdf`, `edf`, `openhdemg`, `mat`, `csv` or `npz`, with the true discharges."""
    if format.lower() not in FORMATS:
        raise bad_value("format", format, f"no such format; {suggest(format, FORMATS)}")
    module, function = FORMATS[format.lower()]
    getattr(importlib.import_module(f"feemg.export.{module}"), function)(recording, path, overwrite)
