"""EDF+ and BDF+, with the discharges as annotations."""

import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from feemg.analysis.measured import PADDING
from feemg.export.truth import spike_table
from feemg.recording.recording import Recording
from feemg.support.errors import bad_value, warn
from feemg.support.files import PathLike, atomic, require_free


def labels_for(names: Sequence[str]) -> list[str]:
    """Unique, of at most 16 ASCII characters, and safe in a spreadsheet. Names that already are stay as they are."""
    plain = [unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode() for name in names]
    plain = [re.sub(r"^[=+\-@'\s]+|\"", "", name).strip() for name in plain]
    kept = {name for name, own in zip(names, plain, strict=True) if name == own and len(name) <= 16}
    labels: list[str] = []
    for number, (name, own) in enumerate(zip(names, plain, strict=True), 1):
        label, attempt = (own if len(own) <= 16 else f"{own[:7]}~{own[-8:]}"), number
        while name not in kept and (not label or label in kept or label in labels):
            label, attempt = f"{own[: 15 - len(str(attempt))]}#{attempt}", attempt + len(names)
        labels.append(label)
    return labels


def record_samples(samples: int, sampling_hz: float) -> int:
    """The length of a data record that needs the least padding, among those whose duration fits the header exactly."""
    rate = Fraction(str(sampling_hz))
    fits = [n for n in range(1, int(10 * sampling_hz) + 1) if (n / rate * 10**6).denominator == 1 and n / rate >= 0.001]
    fits = [n for n in fits if len(str(n / sampling_hz)) <= 8 and n / (n / sampling_hz) == sampling_hz]
    if not fits:
        raise bad_value("recording.sampling_hz", sampling_hz, "EDF and BDF cannot state this rate; export npz or csv")
    return min([n for n in fits if n <= sampling_hz] or fits, key=lambda n: (-samples % n, -n))


def write_to(recording: Recording, file: Path, bits: int, annotate: bool) -> int:
    """Returns the number of samples written, padding included."""
    rate, samples, names = recording.sampling_hz, recording._samples, recording.channels.names
    record, labels = record_samples(samples, rate), labels_for(names)
    padding, notes = -samples % record, []
    if annotate:
        spikes = spike_table(recording)
        notes = [
            edfio.EdfAnnotation(round(t, 9), None, f"unit {u}")
            for u, t in zip(spikes["unit"], spikes["time_s"].tolist(), strict=True)
        ]
    if padding:
        warn(f"{padding} zero samples fill the last data record; the annotation {PADDING} marks them")
        notes.append(edfio.EdfAnnotation(samples / rate, padding / rate, PADDING))
    if labels != list(names):
        name, label = next(pair for pair in zip(names, labels, strict=True) if pair[0] != pair[1])
        warn(f"labels hold 16 ASCII characters, so some names were changed, in order: {name} is now {label}")
    kinds: Any = (edfio.Edf, edfio.EdfSignal) if bits == 16 else (edfio.Bdf, edfio.BdfSignal)
    top, signals = 2 ** (bits - 1) - 1, []
    for name, label, trace in zip(names, labels, recording.emg_uv.T, strict=True):
        # Each channel gets its own range, for the finest steps; being symmetric, it holds zero exactly.
        limit = max(float(f"{1.001 * np.abs(trace).max():.4g}"), 0.1)
        signals.append(
            kinds[1](
                np.pad(trace.astype(float), (0, padding)),
                rate,
                label=label,
                transducer_type=name.encode("ascii", "backslashreplace").decode()[:80],
                physical_dimension="uV",
                physical_range=(-limit, limit),
                digital_range=(-top, top),
            )
        )
    with atomic(file) as draft:
        kinds[0](signals, data_record_duration=record / rate, annotations=notes).write(draft)
    return samples + padding


def write_edf(recording: Recording, path: PathLike, overwrite: bool) -> None:
    write_to(recording, require_free(path, overwrite), 16, annotate=True)


def write_bdf(recording: Recording, path: PathLike, overwrite: bool) -> None:
    write_to(recording, require_free(path, overwrite), 24, annotate=True)
