"""A program that asks OpenSim for fibre lengths: a request on standard input, and the answer in lengths.json."""

import json
import math
import sys
from pathlib import Path
from typing import Any


def fibre_lengths(request: dict[str, Any]) -> dict[str, Any]:
    """In metres for each muscle and row, with a rigid tendon and a muscle of constant thickness."""
    import opensim

    opensim.Logger.setLevelString("off")
    try:
        model = opensim.Model(request["model"])
        state = model.initSystem()
    except RuntimeError as failure:
        return {"error": f"OpenSim cannot read the model ({' '.join(str(failure).split())[:300]})"}
    columns = {name.removesuffix("/value").rpartition("/")[2]: own for name, own in request["columns"].items()}
    coordinates = [own for own in model.getCoordinateSet() if own.getName() in columns]
    if not coordinates:
        names = ", ".join(own.getName() for own in model.getCoordinateSet())
        return {"error": f"no column is one of the model's coordinates, which are {names}"}
    lengths: dict[str, list[float]] = {muscle.getName(): [] for muscle in model.getMuscles()}
    for row in range(len(columns[coordinates[0].getName()])):
        for coordinate in coordinates:
            value = columns[coordinate.getName()][row]
            if not math.isfinite(value):
                return {"error": f"{coordinate.getName()} has a gap in row {row + 1}"}
            is_angle = coordinate.getMotionType() != opensim.Coordinate.Translational
            coordinate.setLocked(state, False)
            coordinate.setValue(state, math.radians(value) if is_angle and request["in_degrees"] else value, False)
        model.assemble(state)
        model.realizePosition(state)
        for muscle in model.getMuscles():
            along = max(muscle.getLength(state) - muscle.getTendonSlackLength(), 1e-4)
            thickness = muscle.getOptimalFiberLength() * math.sin(muscle.getPennationAngleAtOptimalFiberLength())
            lengths[muscle.getName()].append(math.hypot(along, thickness))
    return lengths


if __name__ == "__main__":
    Path("lengths.json").write_text(json.dumps(fibre_lengths(json.load(sys.stdin))))
