"""A muscle's drive and length from OpenSim's results. Its activation, times 100, is the drive in per cent."""

import difflib
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from feemg.scenario.activity import Contraction
from feemg.scenario.course import Course
from feemg.scenario.storage import Storage, read_storage
from feemg.support.arrays import Array
from feemg.support.errors import InputError, bad_value, warn
from feemg.support.files import existing_file
from feemg.support.limits import require_within

type Trace = tuple[Array, Array]  # times and values

_STATE = re.compile(r"(?:.*/)?([^/]+)[./|](activation|excitation|(?:normalized_)?fiber_length)")
_QUANTITIES = {"activation": ("activation", "excitation"), "length": ("fiber_length", "normalized_fiber_length")}


def is_opensim(path: str) -> bool:
    return Path(path).suffix.lower() in (".sto", ".mot")


def opensim_course(contraction: Contraction, files: Sequence[str], label: str, own_name: str) -> Course:
    """Time starts at 0, and spans what all the files share."""
    name, tables = contraction.column or own_name, [read_storage(file) for file in files]
    found = [(table, _muscles(table)) for table in tables]
    angles = next((table for table, muscles in found if not muscles), None)
    if angles and not contraction.model:
        raise InputError(
            f"{angles.path} holds joint angles alone, and no muscle's activation or fibre length. "
            f"Add {label}.model, the .osim that turns them into lengths, "
            "or give the results of static optimisation, CMC or a forward simulation"
        )
    known = {muscle: None for _, muscles in found for muscle in muscles}
    if known and name.casefold() not in map(str.casefold, known):
        raise _missing(label, name, list(known), " and ".join(files))
    activation, length = (_trace(found, name, quantity) for quantity in _QUANTITIES)
    if contraction.model:
        length = _modelled(contraction.model, angles or tables[0], label, name), "fiber_length"

    traces = [trace for trace, _ in filter(None, (activation, length))]
    start, stop = max(time[0] for time, _ in traces), min(time[-1] for time, _ in traces)
    if stop <= start:
        raise bad_value(f"{label}.file", files, "the files share no stretch of time")
    require_within("seconds", stop - start, f"shorten {files[0]}")
    time = np.unique(np.clip(np.concatenate([time for time, _ in traces]), start, stop))
    drive = _drive(contraction, label, activation[0] if activation else None, time)
    percent = 100 * np.interp(time, *length[0]) / _relaxed(contraction, label, *length) if length else None
    return Course(time - start, drive, False, percent, is_percent=True, is_modelled=True)


def _missing(label: str, name: str, known: list[str], source: str) -> InputError:
    folded = {muscle.casefold(): muscle for muscle in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=6, cutoff=0)
    return bad_value(
        f"{label}.column",
        name,
        f"{source} has no such muscle; the nearest are {', '.join(map(folded.__getitem__, nearest))}",
    )


def _muscles(table: Storage) -> dict[str, dict[str, Array]]:
    """Each muscle's columns by quantity. It is empty for a table of joint angles."""
    muscles: dict[str, dict[str, Array]] = {}
    for column, values in table.columns.items():
        if state := _STATE.fullmatch(column):
            muscles.setdefault(state[1], {})[state[2]] = values
    if muscles or (quantity := _bare_quantity(table)) is None:
        return muscles
    return {column.rpartition("/")[2]: {quantity: values} for column, values in table.columns.items()}


def _bare_quantity(table: Storage) -> str | None:
    """What columns that bear only a muscle's name hold: the title tells, or the file's name."""
    title = f"{table.header.strip().partition(chr(10))[0]} {table.path.stem}".lower()
    if re.search("fib(er|re)_?length", title):
        return "normalized_fiber_length" if "norm" in title else "fiber_length"
    if other := re.search(r"(?<![a-z])(force|moment|velocity|power|length)|fiber(force|velocity)|tendon", title):
        raise InputError(
            f"{table.path} holds {other[0]}s by its title; give activations, fibre lengths or joint angles"
        )
    if re.search("coordinates|kinematics|angles", title) or any("/value" in column for column in table.columns):
        return None
    is_unit = [bool(np.nanmin(values) > -0.01 and np.nanmax(values) < 1.05) for values in table.columns.values()]
    return "activation" if re.search("activation|control|excitation", title) or np.mean(is_unit) > 0.8 else None


def _trace(
    found: list[tuple[Storage, dict[str, dict[str, Array]]]], name: str, wanted: str
) -> tuple[Trace, str] | None:
    for quantity in _QUANTITIES[wanted]:
        for table, muscles in found:
            own = muscles.get(name) or next((v for k, v in muscles.items() if k.casefold() == name.casefold()), {})
            if (values := own.get(quantity)) is None:
                continue
            is_wrong = ~(
                (values > 0) & np.isfinite(values) if wanted == "length" else (values > -0.01) & (values < 1.05)
            )
            if is_wrong.any():
                row = int(is_wrong.argmax())
                limits = "above 0" if wanted == "length" else "from 0 to 1"
                found_there = f"{values[row]:g} at {table.time_s[row]:g} s"
                raise InputError(f"{table.path}: the {quantity} of {name} is {found_there}; it must be {limits}")
            return (table.time_s, values), quantity
    return None


def _drive(contraction: Contraction, label: str, activation: Trace | None, time: Array) -> Array:
    if activation:
        return np.asarray(100 * np.clip(np.interp(time, *activation), 0, 1))
    if len(level := contraction.drive_percent or (30.0,)) > 1:
        raise bad_value(
            f"{label}.drive_percent",
            level,
            f"{label}.file holds no activation; give one value, or add a file that does",
        )
    if not contraction.drive_percent:
        warn(f"{label}.file holds no activation, so the drive is 30 % throughout; set {label}.drive_percent")
    return np.full(len(time), level[0])


def _relaxed(contraction: Contraction, label: str, length: Trace, quantity: str) -> float:
    time, values = length
    if contraction.relaxed_fibre_mm:
        if contraction.relaxed_at_s is not None or quantity != "fiber_length":
            remedy = "give either it or relaxed_at_s, and only that for normalised lengths"
            raise bad_value(f"{label}.relaxed_fibre_mm", contraction.relaxed_fibre_mm, remedy)
        return contraction.relaxed_fibre_mm / 1000
    moment = time[0] if contraction.relaxed_at_s is None else contraction.relaxed_at_s
    if not time[0] <= moment <= time[-1]:
        raise bad_value(f"{label}.relaxed_at_s", moment, f"the file runs from {time[0]:g} to {time[-1]:g} s")
    return float(np.interp(moment, time, values))


def _modelled(model: str, angles: Storage, label: str, name: str) -> Trace:
    if find_spec("opensim") is None:
        raise bad_value(f"{label}.model", model, "it needs OpenSim, from the extra opensim: pip install opensim")
    stated = angles.fact("inDegrees")
    request = {
        "model": str(existing_file(model).absolute()),
        "changed": Path(model).stat().st_mtime_ns,
        "in_degrees": stated == "yes" if stated else angles.path.suffix.lower() == ".mot",
        "columns": {column: values.tolist() for column, values in angles.columns.items()},
    }
    answer = _ask_opensim(json.dumps(request))
    if "error" in answer:
        raise InputError(f"{model} with {angles.path}: {answer['error']}")
    if (own := next((muscle for muscle in answer if muscle.casefold() == name.casefold()), None)) is None:
        raise _missing(label, name, list(answer), model)
    return angles.time_s, np.array(answer[own])


@lru_cache(maxsize=2)
def _ask_opensim(request: str) -> dict[str, object]:
    """In a process and a folder of its own, since it writes a log where it runs and brings its own libraries."""
    with tempfile.TemporaryDirectory() as scratch:
        script = Path(__file__).with_name("opensim_lengths.py")
        done = subprocess.run(
            [sys.executable, "-P", script], input=request, text=True, capture_output=True, cwd=scratch
        )
        answer = Path(scratch) / "lengths.json"
        if not answer.exists():
            return {"error": f"OpenSim failed ({done.stderr.strip().rpartition(chr(10))[2]})"}
        return dict(json.loads(answer.read_text()))
