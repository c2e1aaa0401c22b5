"""The table of export formats."""

import importlib
from pathlib import Path

from feemg.recording.recording import Recording
from feemg.support.errors import InputError, bad_value, suggest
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


def format_of(format: str | None, path: PathLike) -> str:
    if format is None:
        suffix = Path(path).suffix.lower()[1:].replace("json", "openhdemg")
        if suffix not in FORMATS:
            raise InputError(f"{path} does not tell its format by its suffix; give --format: {', '.join(FORMATS)}")
        return suffix
    if format.lower() not in FORMATS:
        raise bad_value("format", format, f"no such format; {suggest(format, FORMATS)}")
    return format.lower()


def export_recording(recording: Recording, format: str | None, path: PathLike, *, overwrite: bool = False) -> None:
    """Write `bids` (a folder), `bdf`, `edf`, `openhdemg`, `mat`, `csv` or `npz`, with the true discharges.

    With `None` for the format, the path's suffix tells it.
    """
    module, function = FORMATS[format_of(format, path)]
    getattr(importlib.import_module(f"feemg.export.{module}"), function)(recording, path, overwrite)
