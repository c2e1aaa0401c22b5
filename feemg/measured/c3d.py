"""The analog channels of a C3D file."""

import warnings
from pathlib import Path
from typing import Any

import c3d
import numpy as np

from feemg.measured.traces import Contents, Trace, decoded
from feemg.support.errors import InputError

_BLOCK = 512


def read_c3d(file: Path, sampling_hz: float | None) -> Contents:
    with file.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        if stream.read(2)[1:] != b"P":
            raise InputError(f"{file} does not begin as C3D does")
        try:
            return Contents(_traces(file, c3d.Reader(stream)))
        except (InputError, MemoryError):
            raise
        except Exception as failure:
            cause = "is truncated within its header" if file.stat().st_size < 2 * _BLOCK else "cannot be read as C3D"
            raise InputError(f"{file} {cause} ({failure})") from None


def _traces(file: Path, reader: Any) -> list[Trace]:
    if not reader.analog_used:
        raise InputError(f"{file} holds no analog channel, only markers")
    frames = [analog for _, _, analog in reader.read_frames()]
    if len(frames) < reader.frame_count:
        raise InputError(f"{file} is truncated: it holds {len(frames)} of its {reader.frame_count} frames")
    rows, plates = np.hstack(frames), reader.get("FORCE_PLATFORM:CHANNEL")
    names, units, about = (_listed(reader, key, len(rows)) for key in ("LABELS", "UNITS", "DESCRIPTIONS"))
    on_plates = np.ravel(plates.int16_array) if plates and plates.bytes else ()
    rate, start = float(reader.analog_rate), float((reader.first_frame - 1) / reader.point_rate)
    return [
        Trace(names[k], row, units[k], rate, start, "force plate" if k + 1 in on_plates else about[k])
        for k, row in enumerate(rows)
    ]


def _listed(reader: Any, key: str, count: int) -> list[str]:
    """A list of more than 255 goes on under the key with a number."""
    texts = []
    for own in (reader.get(f"ANALOG:{key}{number}") for number in ("", *range(2, 10))):
        if own and own.bytes:
            width = own.dimensions[0] if own.dimensions else 1
            texts += [decoded(own.bytes[start : start + width]) for start in range(0, len(own.bytes), width)]
    return [*texts, *[""] * count][:count]
