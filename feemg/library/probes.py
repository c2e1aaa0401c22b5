"""Some fibres' potentials, on which the errors of interpolation are judged."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from feemg.anatomy.conductivity import point_source
from feemg.electrodes.channels import Channels
from feemg.library.bundle import Blend
from feemg.library.muscle_fields import MuscleFields
from feemg.library.reader import FibreReader
from feemg.parallel.threads import in_threads
from feemg.scenario.conductor import Conductivity
from feemg.support.arrays import Array

_WAVE_STEP_MM = 1.0
_SPREAD, _NEAR = 16, 32  # fibres: over the muscle, and under the contacts


class Probes:
    """The fibres are these weighted sums (fibre, template) of templates."""

    def __init__(self, mix: sparse.csr_array, conductivity: Conductivity) -> None:
        self._mix, self._conductivity = mix, conductivity
        self._reader = FibreReader(mix, np.float32, keeps_all=True)

    def potentials(
        self, fields: MuscleFields, blends: Sequence[Blend]
    ) -> Annotated[Array, "blend, fibre, time, channel"]:
        """Return them in any unit, for Rosenfalck's wave from each fibre's middle.

        The blends are of one length, and all are read along the fibres of the first.
        """
        first, stages = blends[0], np.unique(np.concatenate([blend.stages for blend in blends]))
        from_middle = np.abs(np.linspace(-0.5, 0.5, fields.points)) * first.length_mm
        behind = np.maximum(np.arange(0, first.length_mm / 2 + 12, _WAVE_STEP_MM)[:, None] - from_middle, 0)
        currents = np.diff(np.diff(behind**3 * np.exp(-behind), axis=1), axis=1, prepend=0, append=0)
        weights = first.weights @ (first.stages[:, None] == stages)
        alone = [Blend(first.length_mm, stages, weights, only) for only in np.eye(len(stages))]
        by_stage = in_threads(lambda blend: self._reader.read(fields, blend, currents), alone)
        shares = np.array([blend.field_weights @ (blend.stages[:, None] == stages) for blend in blends], np.float32)
        found = np.tensordot(shares, by_stage, axes=1)
        for needle in fields.needle_sites(first):
            # The exact part has no error. It only sets the size, for which a point will do.
            offset = fields.strands(first, self._mix).paths_mm - needle.frame.origin
            found[..., needle.channel] += (
                point_source(self._conductivity, offset, needle.frame.axes[2], 1.0) @ currents.T
            )
        return found


def hardest_fibres(
    fields: MuscleFields, contacts_mm: Annotated[Array, "stage, channel, xyz"], depth_mm: float
) -> Annotated[sparse.csr_array, "fibre, template"]:
    """Choose some templates that lie nearest to the contacts, as far as those are resolved, and some of all."""
    spread = cdist(fields.templates.section.lattice(_SPREAD), fields.templates.addresses).argmin(axis=1)
    stage = int(fields.lengths_mm.argmin())
    return fields.every_template[np.union1d(_nearest(fields.paths_mm[stage], contacts_mm[stage], depth_mm), spread)]


def _nearest(paths: Array, contacts_mm: Array, depth_mm: float) -> Array:
    some = contacts_mm[np.unique(np.linspace(0, len(contacts_mm) - 1, _NEAR).astype(int))]
    distance = np.array([np.linalg.norm(paths - contact.astype(paths.dtype), axis=-1).min(axis=1) for contact in some])
    distance[:, distance.min(axis=0) < 0.95 * depth_mm] = np.inf
    ranked = np.argsort(distance, axis=1)
    return ranked[:, [0, 6, 25, 100] if len(some) < 9 else [0]] if ranked.shape[1] > 100 else ranked[:, 0]


def montages_of(channels: Channels) -> list[Annotated[Array, "channel, derived"]]:
    """Return the monopolar montage and both differentials along. Single contacts in a row count as a column."""
    runs: dict[tuple[str, float], list[int]] = {}
    for k in np.argsort(np.nan_to_num(channels.row), kind="stable").tolist():
        is_alone = channels.grids.count(channels.grids[k]) == 1 or np.isnan(channels.row[k])
        runs.setdefault(("", 0.0) if is_alone else (channels.grids[k], channels.column[k]), []).append(k)
    every = np.eye(len(channels))
    found = (np.hstack([np.diff(every[:, run], order) for run in runs.values()]) for order in range(3))
    return [matrix for matrix in found if matrix.size]
