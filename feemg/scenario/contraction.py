"""Every way of giving a contraction, brought to one piecewise linear form."""

from dataclasses import dataclass

import numpy as np

from feemg.scenario.activity import Contraction
from feemg.support.arrays import Array
from feemg.support.errors import InputError, bad_value
from feemg.support.limits import require_within
from feemg.support.tables import read_table


@dataclass(frozen=True)
class Course:
    time_s: Array
    level_percent: Array
    is_force: bool
    length_mm: Array | None  # None leaves the length to the stages

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])


def read_contraction(contraction: Contraction, label: str) -> Course:
    if contraction.drive_percent and contraction.force_percent:
        remedy = f"give either it or {label}.drive_percent, which --set {label}.drive_percent=none removes"
        raise bad_value(f"{label}.force_percent", contraction.force_percent, remedy)
    if contraction.file:
        return _from_file(contraction.file)
    level_key = "force_percent" if contraction.force_percent else "drive_percent"
    level, length = contraction.force_percent or contraction.drive_percent or (30.0,), contraction.length_mm
    if contraction.profile == "linear":
        time, share = np.array(contraction.time_s), None
        if len(time) < 2 or time[0] != 0 or np.any(np.diff(time) <= 0):
            raise bad_value(f"{label}.time_s", contraction.time_s, "give at least two times that rise from 0")
        require_within("seconds", time[-1], f"shorten {label}.time_s, or simulate it in parts")
    else:
        require_within("seconds", contraction.duration_s, f"shorten {label}.duration_s, or simulate it in parts")
        time, share = _cycle(contraction, label)
        level = (0.0, *level) if len(level) == 1 else level

    def spread(name: str, values: tuple[float, ...]) -> Array:
        if len(values) == 1:
            return np.full(len(time), values[0])
        if share is None and len(values) == len(time):
            return np.array(values)
        if share is not None and len(values) == 2:
            return values[0] + (values[1] - values[0]) * share
        wanted = f"one for each of the {len(time)} in {label}.time_s" if share is None else "[rest, peak]"
        raise bad_value(f"{label}.{name}", values, f"give one value, or {wanted}")

    lengths = spread("length_mm", length) if length else None
    return Course(time, spread(level_key, level), level_key == "force_percent", lengths)


def _cycle(contraction: Contraction, label: str) -> tuple[Array, Array]:
    """Times, and the share of the way from rest to peak at each."""
    end, ramp = contraction.duration_s, contraction.ramp_s
    if contraction.profile == "sinusoid":
        time = np.append(np.arange(0, end - 1e-9, 1 / (128 * contraction.frequency_hz)), end)
        return time, (1 - np.cos(2 * np.pi * contraction.frequency_hz * time)) / 2
    if 2 * ramp > end:
        raise bad_value(f"{label}.ramp_s", ramp, f"two ramps must fit into {label}.duration_s ({end:g})")
    return np.array([0, ramp, end - ramp, end]), np.array([0.0, 1, 1, 0])


def _from_file(path: str) -> Course:
    table = read_table(path)
    is_force = table.find("force_percent", "force") is not None
    if is_force and table.find("drive_percent", "drive") is not None:
        raise InputError(f"{path} has both a drive and a force column; keep one")
    time = table.numbers(table.require("time_s", "time"))
    level = table.numbers(table.require("drive_percent", "force_percent", "drive", "force"))
    column = table.find("length_mm", "length")
    for name in table.header:
        if column is None and name.lower().startswith("len"):
            raise InputError(f"{path}: the column {name} is not understood; name it length_mm, and give it in mm")
    faults = {
        "times must start at 0; subtract the first from all": time[:1] != 0,
        "times must rise": np.diff(time, prepend=-1) <= 0,
        "drive and force must be from 0 to 100 %; clip a measured trace to that": (level < 0) | (level > 100),
        "at least two rows are needed": np.array([len(time) < 2]),
    }
    table.refuse(faults)
    require_within("seconds", time[-1], f"shorten {path}; its times are in seconds")
    return Course(time, level, is_force, None if column is None else table.numbers(column))
