"""Writes the anatomy of the scenario on standard input as a PNG. It runs apart, since VTK may crash."""

import sys

from feemg.scenario.loading import stored_scenario
from feemg.views import scenes

if __name__ == "__main__":
    scenario = stored_scenario(sys.stdin.buffer.read().decode())
    plotter = scenes.anatomy(scenes.drawing_plan(scenario), off_screen=True)
    sys.exit(0 if plotter.screenshot(sys.argv[1]).std() > 0 else 1)
