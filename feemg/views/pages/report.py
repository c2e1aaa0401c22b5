"""The report of a recording: one HTML file to explore, which works offline."""

import itertools
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from feemg.conductors.settings import SETTINGS
from feemg.library.building.plan import Plan
from feemg.library.building.planning import make_plan
from feemg.scenario.model import Scenario
from feemg.signals.recording import Recording
from feemg.support.errors import ComputeError, InputError, warn
from feemg.support.files import PathLike
from feemg.support.outputs import output_file
from feemg.views.colours import COLOURS
from feemg.views.overview import Overview
from feemg.views.pages.anatomy_data import MOST_STAGES, anatomy_data
from feemg.views.pages.page import PageSection, PlotlyChart, chart, curve, page_text
from feemg.views.pages.signal_data import emg_data, montage_data, still_lines
from feemg.views.pages.unit_data import unit_data

_AIMS = {"draft": "a first look, with no bound on the error", "standard": "within 2 %", "fine": "within 0.5 %"}
_PACKAGES = ("numpy", "scipy", "numba", "gmsh", "dolfinx-solver-real", "fenics-dolfinx")
_MOST_BYTES = 14.5e6
_MOST_VALUES = 1_450_000  # of the EMG, and as many of the unit potentials
_MOST_CHANNELS, _MOST_ROWS, _MOST_LETTERS = 512, 600, 100_000
_COURSE_POINTS = 12_000


def write_report(recording: Recording, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the report. It stays under 15 MB, and says what it leaves out for that."""
    with output_file(path, overwrite) as draft:
        write_report_with(recording, None, draft)


def write_report_with(recording: Recording, plan: Plan | None, file: Path) -> None:
    """Writes the report from the plan of the anatomy if one is at hand, which saves reading a scan again."""
    overview = Overview(recording)
    anatomy, body = _anatomy(recording.scenario, plan)
    for share in (1, 1 / 2, 1 / 8, 1 / 64):  # names and outlines take little room, but have no bound
        text = _text(recording, overview, anatomy, body, share)
        if len(text.encode()) < _MOST_BYTES:
            break
    file.write_text(text, encoding="utf-8")


def _text(recording: Recording, overview: Overview, anatomy: PageSection, body: dict[str, Any], share: float) -> str:
    kept = list(range(min(len(recording.channels), int(_MOST_CHANNELS * share**0.5))))
    emg = emg_data(recording, kept, overview.loudest_s, int(_MOST_VALUES * share))
    units, left_out = unit_data(recording, kept, emg["start_s"], int(_MOST_VALUES * share))
    if emg["samples"] < recording.samples:
        stop_s = emg["start_s"] + emg["samples"] / recording.sampling_hz
        left_out.insert(0, f"The EMG is shown from {emg['start_s']:.4g} to {stop_s:.4g} s, round its strongest moment.")
    if len(kept) < len(recording.channels):
        left_out.insert(0, f"The first {len(kept)} of the {len(recording.channels):,} channels are shown.")
    settings = recording.scenario.to_toml()
    left_out += [f"The settings are cut after {_MOST_LETTERS:,} letters."] * (len(settings) > _MOST_LETTERS)
    left_out += [f"The first {_MOST_ROWS} labels are listed."] * (len(recording.labels["label"]) > _MOST_ROWS)

    montages, loudest = montage_data(recording, kept), int(overview.rms_uv[kept].argmax())
    beside = next(group["members"] for group in montages[0]["groups"] if loudest in group["members"])
    still = still_lines(recording, emg["first_view_s"], beside)
    evenness = ", ".join(f"{value:.0f}" for value in recording.density_chi_squared)
    reference = recording.scenario.recording.reference
    whole = (
        "The recording's file has it all." if left_out else "Nothing: all signals, discharges and potentials are here."
    )
    parts = [
        PageSection(
            "EMG",
            f"Drag to zoom, and double-click to see it all. The reference is {reference}.",
            panel="signals",
            still=still,
        ),
        _course_part(recording, overview),
        PageSection(
            "Motor units",
            f"Numbered from 0 in recruitment order. χ² of fibre density: {evenness}; chance gives 24.",
            panel="units",
        ),
        anatomy,
        PageSection("Left out", whole, points=left_out),
        *_setting_parts(recording, overview, kept),
        PageSection("Settings", listing=settings[:_MOST_LETTERS]),
    ]
    data = {"emg": emg, "montages": montages, **units, **body}
    return page_text("Simulated EMG", f"{recording.summary}. Amplitudes are unscaled.", parts, data)


def _anatomy(scenario: Scenario, plan: Plan | None) -> tuple[PageSection, dict[str, Any]]:
    try:
        plan = plan or make_plan(scenario, SETTINGS["draft"])
    except (InputError, ComputeError) as lack:
        warn(f"the report has no picture of the anatomy: {lack}")
        return PageSection("Anatomy", f"It is left out: {lack}"), {}
    some = [f"{MOST_STAGES} of its {plan.stage_count} stages are shown."] * (plan.stage_count > MOST_STAGES)
    return PageSection("Anatomy", " ".join([*plan.assumed, *some]), panel="anatomy"), anatomy_data(plan)


def _course_part(recording: Recording, overview: Overview) -> PageSection:
    muscles = list(zip(recording.muscle_names, itertools.cycle(COLOURS)))
    every = slice(None, None, 1 + recording.samples * max(len(muscles), 6) // _COURSE_POINTS)
    time_s = np.arange(0, recording.samples, every.step) / recording.sampling_hz
    charts: list[PlotlyChart] = []
    for name, label in {"drive": "Drive (%)", "length_mm": "Length (mm)", "force": "Force (% of the maximum)"}.items():
        by_muscle = [recording.dataset(f"muscles/{k}/{name}", every) for k in range(len(muscles))]
        curves = [curve(time_s, values, *muscle) for values, muscle in zip(by_muscle, muscles, strict=True)]
        charts.append(chart(curves, "Time (s)", label))
    loudest, middles_s = int(overview.rms_uv.argmax()), overview.starts_s + overview.window_s / 2
    channel = recording.channels.names[loudest]
    for name, label in {"rms_uv": "RMS (µV)", "mnf_hz": "Mean frequency (Hz)"}.items():
        line = curve(middles_s, overview.features[name][:, loudest], channel, COLOURS[0])
        charts.append(chart([line | {"mode": "lines+markers"}], "Time (s)", label))

    words = f"RMS and mean frequency are those of {channel}, in windows of {overview.window_s:g} s."
    words += "".join(
        f" {name} fails to hold its force from {time:.4g} s." for name, time in recording.failure_s.items()
    )
    labels = list(zip(*recording.labels.values(), strict=True))[:_MOST_ROWS]
    return PageSection(
        "Over time", words, charts=charts, rows=[("From (s)", "To (s)", "Label"), *labels] if labels else ()
    )


def _between_part(recording: Recording) -> list[PageSection]:
    table = recording.between_stages
    if not len(errors := table.get("error_percent", ())):
        return []
    words = f"The estimate for single fibres is at most {max(errors):.2f} %. Each row gives its worst contact."
    return [PageSection("Error between stages", words, rows=[list(table), *zip(*table.values(), strict=True)])]


def _setting_parts(recording: Recording, overview: Overview, kept: list[int]) -> list[PageSection]:
    accuracy, shown = recording.scenario.solver.accuracy, recording.channels[kept]
    keys = [key for key in ("length_mm", "unknowns", "modes", "residual", "seconds") if key in recording.solves[0]]
    aim = _AIMS[accuracy]
    if recording.scenario.anatomy.kind.has_file_a_stage:
        aim = "no bound on a user's mesh; `feemg check --convergence` estimates the error"
    elif recording.scenario.anatomy.kind.reads_images and accuracy != "draft":
        aim = "within 5 % for a scan; `feemg check --convergence` estimates the error"
    versions = [("feemg, for the recording", recording.feemg_version), ("Python", platform.python_version())]
    versions += [
        (name, found.version) for name in _PACKAGES for found in itertools.islice(metadata.distributions(name=name), 1)
    ]
    channels = zip(shown.names, *np.round(shown.position_mm, 2).T, overview.rms_uv[kept], strict=True)
    return [
        PageSection("Channels", rows=[("Channel", "x (mm)", "y (mm)", "z (mm)", "RMS (µV)"), *channels]),
        PageSection(
            "Solver accuracy",
            f"Method {recording.method} at {accuracy} accuracy, whose aim for single fibres at a stage is: {aim}.",
            rows=[keys, *([solve[key] for key in keys] for solve in recording.solves)],
        ),
        *_between_part(recording),
        PageSection("Versions", "Where this report was made.", rows=[("Software", "Version"), *versions]),
    ]
