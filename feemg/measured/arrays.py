"""Signals among named arrays, as MATLAB and NumPy store them."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from feemg.measured.clocks import Timing, counts_rows, rises_evenly, timing_of
from feemg.measured.grids import PRODUCT, place_on_products
from feemg.measured.names import doubt, names_a_clock, names_emg
from feemg.measured.traces import Contents, Trace, by_unit
from feemg.measured.units import is_unit, seconds, split_unit
from feemg.support.arrays import Array
from feemg.support.cells import column_key
from feemg.support.errors import InputError
from feemg.support.limits import require_within

_RATE = r"(emg_?)?(fs|f_?samp\w*|sf|sfreq|sr|s_?rate|rate|freq(uency)?|sampl\w*(rate|freq\w*|hz))(_?(emg|hz))?"
_NAMES = r"description|(ch(an(nel)?)?_?)?(names?|labels?|titles?)|channels"
_DATA = r"data|signals?|sig|x|y|values|raw\w*"


def read_numpy(file: Path, sampling_hz: float | None) -> Contents:
    with file.open("rb") as stream:
        if not stream.read(6).startswith((b"\x93NUMPY", b"PK")):
            raise InputError(f"{file} does not begin as NumPy's files do")
        stream.seek(0)
        try:
            loaded = np.load(stream, allow_pickle=False)
            variables = dict(loaded) if isinstance(loaded, Mapping) else {"": loaded}
        except (ValueError, EOFError, OSError, zipfile.BadZipFile, zlib.error) as failure:
            if "allow_pickle" in str(failure):
                raise InputError(f"{file} holds pickled objects, which are never loaded; save plain arrays") from None
            raise InputError(f"NumPy cannot read {file} ({failure})") from None
    return _among(file, variables, sampling_hz)


def read_matlab(file: Path, sampling_hz: float | None) -> Contents:
    from pymatreader import read_mat

    try:
        with warnings.catch_warnings(action="ignore"):
            variables = read_mat(file)
    except MemoryError:
        raise
    except Exception as failure:
        raise InputError(f"{file} cannot be read as a MATLAB file ({failure})") from None
    return _among(file, variables, sampling_hz)


def _naturally(name: str) -> str:
    """emg2 before emg10. A file keeps its variables in no order."""
    return re.sub(r"\d+", lambda number: number[0].zfill(9), name)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """Fields of structs get dotted names, and cells of numbers a number each."""
    fields = getattr(getattr(value, "dtype", None), "names", None)
    if isinstance(value, Mapping) or fields:
        for key in sorted((key for key in fields or value if not key.startswith("__")), key=_naturally):
            yield from _flattened(f"{name}.{key}".lstrip("."), value[key])
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        items = value if isinstance(value, list) else list(value.ravel())
        if all(isinstance(item, str) or np.isscalar(item) for item in items):
            yield name, np.array(items)
        else:
            for number, item in enumerate(items, 1):
                yield from _flattened(f"{name}.{number}" if len(items) > 1 else name, item)
    else:
        yield name, np.squeeze(value)


class _Variables:
    def __init__(self, variables: Mapping[str, Any]) -> None:
        self.arrays = dict(_flattened("", variables))
        self.numeric = {name: own for name, own in self.arrays.items() if own.dtype.kind in "iufb"}

    def find(self, pattern: str, kinds: str, size: int | None = None) -> Array | None:
        for name, own in self.arrays.items():
            if re.fullmatch(pattern, _leaf(name)) and own.dtype.kind in kinds and own.size == (size or own.size) > 0:
                return own.ravel()
        return None


def _leaf(name: str) -> str:
    return column_key(re.sub(r"(\.\d+)+$", "", name).rpartition(".")[2])


def _among(file: Path, given: Mapping[str, Any], sampling_hz: float | None) -> Contents:
    variables, contents = _Variables(given), Contents([])
    series = {name: own for name, own in variables.numeric.items() if own.ndim in (1, 2) and max(own.shape) > 1}
    clocks = {name: own for name, own in series.items() if own.ndim == 1 and names_a_clock(name.rpartition(".")[2])}
    if not (series := {name: own for name, own in series.items() if name not in clocks}):
        held = ", ".join(f"{name} {own.shape}".strip() for name, own in list(variables.arrays.items())[:12])
        raise InputError(f"{file} holds no vector or matrix of real numbers; it holds {held or 'nothing'}")
    main = max(series, key=lambda name: (_rank(name), series[name].size))
    length = max(series[main].shape)
    stated = variables.find(_RATE, "iuf", 1)
    timing = Timing(float(stated[0]) if stated is not None else None)
    for name, times in list(clocks.items())[::-1]:
        if len(times) == length:
            timing = _timing(file, name, times, timing.rate_hz or sampling_hz)
    for name in (name for name, own in series.items() if max(own.shape) == length and not name.startswith("truth")):
        if name == main or not re.search("pulse|discharge|spike", name.lower()):
            contents.traces += _traces(
                name, series[name], variables, is_main=name == main, is_rival=_rank(name) == _rank(main)
            )
    first = contents.traces[0]
    if len(contents.traces) > 1 and (rises_evenly(first.values) or names_a_clock(first.name)):
        contents.traces.pop(0)
        contents.guesses.append(f"{first.name} rises evenly, and was not taken as a channel")
        if timing.rate_hz is None and not counts_rows(first.values):
            timing = _timing(file, first.name, first.values, sampling_hz)
    contents.notes += [f"from {main}, of shape {series[main].shape}"] * bool(main) * (series[main].ndim == 2)
    contents.guesses += filter(None, [timing.guess])
    if unread := [
        name for name, own in series.items() if 100 < max(own.shape) != length and _rank(name) >= _rank(main)
    ]:
        contents.guesses.append(f"arrays of other lengths were not read: {', '.join(unread[:8])}")
    if "Description" in given:  # OTBioLab's clock tells only where its export began; other tools count from there
        timing = Timing(timing.rate_hz)
    for trace in contents.traces:
        trace.rate_hz, trace.start_s = timing.rate_hz, timing.start_s
    _take_discharges(contents, variables, timing.rate_hz or sampling_hz or 1.0, timing.start_s)
    contents.notes += place_on_products(contents.traces)
    return contents


def _rank(name: str) -> int:
    """How much a variable's name speaks for its being the signal."""
    if doubt(name.rpartition(".")[2]) == 2 or re.search("pulse|discharge|spike|mask|path|^truth", name.lower()):
        return 0
    return 3 if names_emg(name.rpartition(".")[2]) else 2 if re.fullmatch(_DATA, _leaf(name)) else 1


def _timing(file: Path, name: str, times: Array, known_hz: float | None) -> Timing:
    if known_hz and times.dtype == np.float32:  # too coarse to show each step
        return Timing(known_hz, float(times[0]) * (seconds(split_unit(name)[1]) or 1))
    return timing_of(
        name, times.astype(float), seconds(split_unit(name)[1]), known_hz, lambda row: f"{file}, {name}[{row}]"
    )


def _traces(name: str, values: Array, variables: _Variables, is_main: bool, is_rival: bool) -> list[Trace]:
    rows = np.atleast_2d(values.T if values.shape[0] >= values.shape[-1] else values)  # time runs along the longer side
    require_within("channels", len(rows), f"store {name or 'the array'} as (sample, channel)")
    labels = variables.find(_NAMES, "US", len(rows)) if is_main else None
    if labels is not None:
        names = [str(label).strip() for label in labels.astype(str)]
    elif len(rows) == 1 and name:
        names = [name]
    else:
        names = [f"{'ch' if is_main else name + ' '}{k + 1}" for k in range(len(rows))]
    units, grids = variables.find(r"units?", "U"), variables.find("grid_?names?", "U")
    stated = [str(unit).strip() for unit in np.resize(units, len(rows))] if is_main and units is not None else None
    products = [str(grid) for grid in grids] if is_main and grids is not None and len(rows) >= 64 * len(grids) else []
    traces = []
    for k, (own, row) in enumerate(zip(names, rows, strict=True)):
        unit = split_unit(own)[1] or (stated[k] if stated and is_unit(stated[k]) else split_unit(name)[1])
        about = "".join(filter(PRODUCT.fullmatch, products[k // 64 : k // 64 + 1])) if is_rival else "other"
        traces.append(Trace(own, row, unit, about=about))
        if len(gaps := np.flatnonzero(~np.isfinite(row))):
            traces[-1].fault = f"{own} has a gap at sample {gaps[0] + 1}; cut the signal there"
    return traces


def _take_discharges(contents: Contents, variables: _Variables, rate_hz: float, start_s: float) -> None:
    """OTBioLab keeps them as channels of 0 and 1, MUedit as samples from 1, and feemg's archive as a table."""
    derived = [trace for trace in contents.traces if "decomposition of" in trace.name.lower()]
    contents.traces = [trace for trace in contents.traces if not any(trace is other for other in derived)]
    samples = [np.flatnonzero(trace.values) for trace in derived if "source for" not in trace.name.lower()]
    samples += [
        np.ravel(own) - 1 for name, own in variables.numeric.items() if _leaf(name) == "dischargetimes" and own.size
    ]
    contents.discharges = [start_s + own / rate_hz for own in samples]
    units, times = variables.find("spike_unit", "iuf"), variables.find("spike_time_s", "f")
    if units is not None and times is not None and len(units) == len(times):
        contents.discharges = by_unit([f"{unit:g}" for unit in units], times.tolist())
