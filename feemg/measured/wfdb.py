"""PhysioNet's WFDB records."""

from pathlib import Path

import numpy as np

from feemg.measured.traces import Contents, Trace
from feemg.support.errors import InputError


def read_wfdb(file: Path, sampling_hz: float | None) -> Contents:
    try:
        import wfdb
    except ImportError:
        raise InputError(f"{file} is a WFDB record, which needs the extra wfdb: pip install wfdb") from None
    try:
        record = wfdb.rdrecord(str(file.absolute().with_suffix("")), smooth_frames=False)
    except FileNotFoundError as failure:
        raise InputError(f"{file} names {failure.filename}, which is missing") from None
    except MemoryError:
        raise
    except Exception as failure:
        raise InputError(f"{file} and its data cannot be read as a WFDB record ({failure})") from None
    traces = []
    for k, values in enumerate(record.e_p_signal or ()):
        rate = float(record.fs * record.samps_per_frame[k])
        traces.append(Trace(record.sig_name[k] or "", values, record.units[k], rate))
        if len(gaps := np.flatnonzero(np.isnan(values))):
            traces[-1].fault = f"{file}: {traces[-1].name} has a gap at {gaps[0] / rate:g} s; cut the signal there"
    return Contents(traces)
