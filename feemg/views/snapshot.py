"""Writes the anatomy of the scenario on standard input as a PNG, and prints what was assumed of it.

It runs apart, since VTK may crash.
"""

import sys

from feemg.scenario.loading import stored_scenario
from feemg.views import scenes

if __name__ == "__main__":
    scenario = stored_scenario(sys.stdin.buffer.read().decode())
    plan = scenes.drawing_plan(scenario)
    plotter = scenes.anatomy(plan, off_screen=True)
    sys.stdout.buffer.write(" ".join(plan.assumed).encode())
    sys.exit(0 if plotter.screenshot(sys.argv[1]).std() > 0 else 1)
