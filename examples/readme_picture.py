"""Draws the README's picture as overview.png: the biceps long and short, and a unit's potential at each length."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import feemg

scenario = feemg.load_scenario(Path(__file__).with_name("biceps.toml"), {"pool.units": 60, "pool.fibres": 20_000})
library = feemg.build_library(scenario)
figure, rows = plt.subplots(2, 2, figsize=(11, 4.8), width_ratios=(3, 2), layout="constrained")
for (left, right), length in zip(rows, (150, 90), strict=True):
    still = feemg.load_scenario(scenario, {"anatomy.stages_mm": [length]})
    plotter = feemg.view(still, "anatomy")
    plotter.off_screen = True
    plotter.camera.parallel_scale = 50
    left.imshow(plotter.screenshot())
    left.axis("off")
    unit = feemg.compound_potential(scenario, library, recruited_percent=1, length_mm=length).with_montage("sd")
    column = unit.emg_uv[:260, unit.channels.column == 2]
    gap = 50
    right.plot(1e3 * unit.time_s[:260], column + gap * np.arange(column.shape[1]), color="#0072B2", linewidth=0.9)
    right.set(ylabel="Single differential (µV)", xlim=(0, 26))
    right.spines[["top", "right"]].set_visible(False)
rows[0, 1].set_title(f"One motor unit along the grid, {gap} µV between traces", fontsize=10)
rows[1, 1].set_xlabel("Time after its discharge (ms)")
figure.savefig("overview.png", dpi=120)
