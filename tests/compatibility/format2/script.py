"""A user's program for the second release. It must run, unchanged, in every later one."""

from pathlib import Path

import feemg

here = Path(__file__).parent
scenario = feemg.load_scenario(here / "scenario.toml")
library = feemg.open_library(here / "library.h5")
stored = feemg.read_recording(here / "recording.h5")
results = {
    "stages_mm": library.stages_mm,
    "stored_rms_uv": feemg.analyse(stored)["rms_uv"],
    "again_rms_uv": feemg.analyse(feemg.simulate(scenario, library))["rms_uv"],
    "fibre_uv": feemg.fibre_potentials(scenario, library)[0].potential_uv[20],
}
