"""A user's program for version 0.4. It must run, unchanged, in every later one."""

from pathlib import Path

import feemg

here = Path(__file__).parent
scenario = feemg.load_scenario(here / "scenario.toml")
library = feemg.open_library(here / "library.h5")
stored = feemg.read_recording(here / "recording.h5")
moved = feemg.load_scenario(scenario, {"electrodes.z_mm": -1, "electrodes.rotation_deg": 20})
limb = feemg.open_library(here / "limb.h5")
fibre = feemg.fibre_potentials(feemg.load_scenario(here / "limb.toml"), limb, lengths_percent=[97])[0]
results = {
    "stored_rms_uv": feemg.analyse(stored)["rms_uv"],
    "again_rms_uv": feemg.analyse(feemg.simulate(scenario, library))["rms_uv"],
    "moved_rms_uv": feemg.analyse(feemg.simulate(moved, library))["rms_uv"],
    "ohms": library.lead_field_at([[2, 1, 5]], length_percent=95)[0],
    "limb_ohms": limb.lead_field_at([[3, 1, 5]], length_percent=97)[0],
    "limb_fibre_uv": fibre.potential_uv.std(axis=0),
}
