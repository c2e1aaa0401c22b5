"""An estimate of the error of contacts that are read from a patch.

A cubic spline through the lattice misses what varies nearly as fast as the lattice can show. Where that differs little
from the spline of higher degree which is used, the lattice is fine enough. The difference is summed over fibres from
all over each muscle, as an EMG is.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from feemg.library.library import Library
from feemg.library.probes import Probes, montages_of
from feemg.support.arrays import Array
from feemg.support.errors import warn

BOUND_PERCENT = 3.0
CHECKING_DEGREE = 3
_FIBRES = 400


def patch_error_percent(library: Library, cubic_mixings: Sequence[Array]) -> float:
    """Return the worst over montages and muscles, in the shortest stage."""
    worst = 0.0
    for muscle in library.muscle_fields:
        stage, conductivity = int(muscle.lengths_mm.argmin()), library.scenario.conductivity
        cubic = [field.mixed(mixing) for field, mixing in zip(muscle.fields, cubic_mixings, strict=True)]
        mix = muscle.mix(muscle.templates.section.lattice(_FIBRES), 4)
        used, other = (
            Probes(mix, conductivity).potentials(each, [each.stage(stage)])[0]
            for each in (muscle, replace(muscle, fields=cubic))
        )
        for matrix in montages_of(library.channels):
            worst = max(worst, float(100 * np.linalg.norm((other - used) @ matrix) / np.linalg.norm(used @ matrix)))
    return worst


def warn_of_patches(library: Library, cubic_mixings: Sequence[Array]) -> None:
    if (error := patch_error_percent(library, cubic_mixings)) > BOUND_PERCENT:
        warn(
            f"the EMG of contacts that are read from a patch may be off by about {error:.0f} %; raise solver.accuracy, "
            "or build a library for these very electrodes"
        )
