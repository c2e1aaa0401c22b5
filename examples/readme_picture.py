"""Draws the README's picture as overview.png: the biceps long and short, and a unit's potential at each length."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import feemg

GAP_UV = 200

one_unit = {"units": 1, "fibres": 300, "centres_mm": [[12.5, 0]], "overlap": 0.02, "endplate_unit_mm": 0}
scenario = feemg.load_scenario(Path(__file__).with_name("biceps.toml"), {"pool": one_unit})
library = feemg.build_library(scenario)
figure, rows = plt.subplots(2, 2, figsize=(11, 5), width_ratios=(2, 1), layout="constrained")

for (left, right), length in zip(rows, (150, 90), strict=True):
    plotter = feemg.view(feemg.load_scenario(scenario, {"anatomy.stages_mm": [length]}), "anatomy")
    plotter.off_screen = True
    plotter.camera.parallel_scale = 56
    left.imshow(plotter.screenshot()[90:-90])  # without the caption and the key
    left.set_title(f"Muscle length {length} mm", fontsize=10)
    left.axis("off")

    unit = feemg.compound_potential(scenario, library, length_mm=length).with_montage("sd").between(0, 0.024)
    column = unit.emg_uv[:, unit.channels.column == 2]
    right.plot(1e3 * unit.time_s, column + GAP_UV * np.arange(column.shape[1]), color="#0072B2", linewidth=0.9)
    right.set(ylabel="Single differential (µV)", xlim=(0, 24), ylim=(-GAP_UV, 12 * GAP_UV))
    right.spines[["top", "right"]].set_visible(False)

rows[0, 1].set_title(f"One motor unit along the grid, {GAP_UV} µV apart", fontsize=10)
rows[1, 1].set_xlabel("Time after its discharge (ms)")
figure.savefig("overview.png", dpi=120)
