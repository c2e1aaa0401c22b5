"""A user's program for the first release. It must run, unchanged, in every later one."""

from pathlib import Path

import feemg

here = Path(__file__).parent
scenario = feemg.load_scenario(here / "scenario.toml")
library = feemg.open_library(here / "library.h5")
stored = feemg.read_recording(here / "recording.h5")
again = feemg.simulate(scenario, library)
(fibre,) = feemg.fibre_potentials(feemg.load_scenario(scenario, {"source.model": "tripole"}), library, lengths_mm=[38])
results = {
    "stages_mm": library.stages_mm,
    "stored_rms_uv": feemg.analyse(stored)["rms_uv"],
    "again_rms_uv": feemg.analyse(again.with_montage("sd"))["rms_uv"],
    "clean_uv": stored.clean_uv[100],
    "fibre_uv": fibre.potential_uv[30],
    "muap_uv": stored.muaps_uv[2, 0, 25],
    "first_discharges_s": [train[0] for train in stored.discharges],
    "fibres": stored.units["fibres"],
    "last": [stored.force_percent[-1], stored.drive_percent[-1], stored.length_mm[-1], stored.sampling_hz],
}
