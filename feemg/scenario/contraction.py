"""Every way of giving a contraction, brought to one piecewise linear form."""

import numpy as np

from feemg.scenario.activity import Contraction
from feemg.scenario.course import Course
from feemg.scenario.model import Scenario, contraction_of, muscle_names, section_label
from feemg.scenario.opensim import is_opensim, opensim_course
from feemg.support.arrays import Array
from feemg.support.errors import InputError, bad_value
from feemg.support.limits import require_within
from feemg.support.tables import read_table


def course_of(scenario: Scenario, muscle: int) -> Course:
    contraction, label = contraction_of(scenario, muscle), section_label(scenario, muscle, "contraction")
    files = files_of(contraction)
    if contraction.length_mm and contraction.length_percent:
        remedy = f"give either it or {label}.length_mm, which --set {label}.length_mm=none removes"
        raise bad_value(f"{label}.length_percent", contraction.length_percent, remedy)
    if any(file.lower().endswith(".osim") for file in files):
        remedy = f"an .osim is a model, and holds no movement; give it as {label}.model, and its joint angles here"
        raise bad_value(f"{label}.file", contraction.file, remedy)
    if files and all(map(is_opensim, files)):
        return opensim_course(contraction, files, label, muscle_names(scenario)[muscle])
    for name in ("column", "relaxed_at_s", "relaxed_fibre_mm", "model"):
        if (value := getattr(contraction, name)) is not None:
            raise bad_value(
                f"{label}.{name}", value, f"it is for OpenSim's results; set {label}.file to a .sto or .mot"
            )
    if len(files) > 1:
        raise bad_value(f"{label}.file", files, "give one CSV, or only OpenSim's .sto and .mot")
    return _read(contraction, label)


def files_of(contraction: Contraction) -> tuple[str, ...]:
    return (contraction.file,) if isinstance(contraction.file, str) else contraction.file or ()


def _read(contraction: Contraction, label: str) -> Course:
    if contraction.drive_percent and contraction.force_percent:
        remedy = f"give either it or {label}.drive_percent, which --set {label}.drive_percent=none removes"
        raise bad_value(f"{label}.force_percent", contraction.force_percent, remedy)
    if contraction.file:
        return _from_file(files_of(contraction)[0])
    level_key = "force_percent" if contraction.force_percent else "drive_percent"
    length_key = "length_percent" if contraction.length_percent else "length_mm"
    level, length = contraction.force_percent or contraction.drive_percent or (30.0,), getattr(contraction, length_key)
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

    lengths = spread(length_key, length) if length else None
    return Course(time, spread(level_key, level), level_key == "force_percent", lengths, length_key == "length_percent")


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
    is_percent = table.find("length_percent") is not None
    if is_percent and table.find("length_mm", "length") is not None:
        raise InputError(f"{path} has both length_mm and length_percent; keep one")
    column = table.find("length_mm", "length", "length_percent")
    for name in table.header:
        if column is None and name.lower().startswith("len"):
            raise InputError(f"{path}: the column {name} is not understood; name it length_mm, or length_percent")
    faults = {
        "times must start at 0; subtract the first from all": time[:1] != 0,
        "times must rise": np.diff(time, prepend=-1) <= 0,
        "drive and force must be from 0 to 100 %; clip a measured trace to that": (level < 0) | (level > 100),
        "at least two rows are needed": np.array([len(time) < 2]),
    }
    table.refuse(faults)
    require_within("seconds", time[-1], f"shorten {path}; its times are in seconds")
    return Course(time, level, is_force, None if column is None else table.numbers(column), is_percent)
