"""The smallest scenario that gives a recording. It needs no mesh, so a test can afford to simulate its own."""

from functools import cache

from common import changed

import feemg

CLOSED_FORM = {
    "anatomy": {
        "shape": "cylinder",
        "length_mm": 60,
        "radius_mm": 10,
        "tendon_length_mm": 0,
        "fat_mm": 0,
        "skin_mm": 0,
    },
    "electrodes": [{"name": "e", "rows": 3, "spacing_mm": 5, "z_mm": 14}],
    "pool": {"units": 4, "fibres": 100, "tendon_fibre_mm": 1},
    "contraction": {"time_s": [0, 0.5], "drive_percent": 60},
    "solver": {"method": "infinite", "accuracy": "draft"},
}


@cache
def _unchanged_library():
    return feemg.build_library(changed(CLOSED_FORM))


def simulated(**changes):
    is_alike = not any(name.startswith(("anatomy", "electrodes", "solver")) for name in changes)
    return feemg.simulate(changed(CLOSED_FORM, **changes), _unchanged_library() if is_alike else None)
