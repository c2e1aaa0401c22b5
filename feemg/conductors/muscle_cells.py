"""Finds the cells of a 3-D mesh on which a muscle's lead fields are kept."""

from typing import TYPE_CHECKING

import numpy as np

from feemg.anatomy.body import Body
from feemg.anatomy.parts import Part
from feemg.fields.volume import INTERIOR_GRAIN_MM
from feemg.geometry.tissues import Tissue
from feemg.geometry.voxels import Voxels
from feemg.support.arrays import Array

if TYPE_CHECKING:
    from feemg.geometry.mesh import Mesh

_VOXEL_MM = 1.5
_DEEPEST_MM = 2.0  # the depth in a muscle is kept only this far from its surface
_MARGIN_MM = 1.0
_PROBES = np.indices((4, 4, 4)).reshape(3, -1).T / 3


def cells_of_muscle(mesh: "Mesh", body: Body, muscle: int, reached_mm: Array) -> tuple[Array, Voxels | None]:
    """Return the cells' numbers, and the depth in the muscle if they do not follow its surface."""
    part = next((part for part in body.parts if part.is_muscle and part.name == body.muscles[muscle].name), None)
    if mesh.is_immersed is None:
        is_kept = mesh.tissue == Tissue.MUSCLE
        if part is not None:
            is_kept &= part.depth(body.frame.to_local(mesh.points[mesh.cells[:, -1]])) > 0
        return np.flatnonzero(is_kept), None
    assert part is not None
    under_the_fat = np.flatnonzero(mesh.is_immersed)
    cells, interior = mesh.curved_cells[under_the_fat], _interior(body, part)
    is_kept = INTERIOR_GRAIN_MM * interior.at(cells.points_at(_PROBES)).max(axis=1) > -_MARGIN_MM
    is_kept[cells.find(reached_mm, 2 * _MARGIN_MM, slack=0.5).cell] = True  # a pennate fibre may slide out a little
    return under_the_fat[is_kept], interior


def _interior(body: Body, muscle: Part) -> Voxels:
    grid = Voxels.spanning(muscle.bounds + np.array([[-2], [2]]) * _DEEPEST_MM, _VOXEL_MM)
    centres = grid.centres().reshape(-1, 3)
    in_bounds = np.minimum(centres - muscle.bounds[0], muscle.bounds[1] - centres).min(axis=1)
    depth = np.clip(np.minimum(muscle.depth(centres), in_bounds), -_DEEPEST_MM, _DEEPEST_MM)
    counts = np.rint(depth / INTERIOR_GRAIN_MM).astype(np.int8).reshape(grid.values.shape)
    return Voxels(counts, body.frame.to_world(grid.origin_mm), grid.steps_mm @ body.frame.axes)
