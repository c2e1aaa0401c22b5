"""Finds the fibre through any point of a muscle, and reads the lead fields there."""

from typing import Annotated

import numpy as np
import shapely
from scipy.spatial import KDTree

from feemg.library.bundle import Blend, Bundle
from feemg.library.muscle_fields import MuscleFields
from feemg.library.reader import FibreReader
from feemg.scenario.conductor import Conductivity
from feemg.support.arrays import Array, lagrange

_ON_A_FIBRE_MM = 0.1
_NUDGE = 1e-3  # in mm of address, and in steps along a path
_POINTS_AT_ONCE = 2048


def on_fibres(bundle: Bundle, blend: Blend, points_mm: Array, width: int = 8) -> tuple[Array, Array, Array]:
    """Return each point's address, its fraction along that fibre, and whether a fibre passes through it at all.

    The search starts at the nearest point of a template, and goes on by Newton's method with finite differences.
    """
    paths, templates = bundle.strands(blend).paths_mm, bundle.templates
    steps, (left, bottom, right, top) = np.arange(float(paths.shape[1])), templates.section.polygon.bounds

    def misses(guesses: Array, targets: Array) -> Array:
        index, across = templates.stencil(guesses[:, :2], width)
        near, along = lagrange(steps, guesses[:, 2], 4)
        return np.asarray(np.einsum("nt,np,ntpx->nx", across, along, paths[index[..., None], near[:, None]]) - targets)

    template, step = np.divmod(KDTree(paths.reshape(-1, 3), balanced_tree=False).query(points_mm)[1], len(steps))
    guesses, gaps = np.column_stack([templates.addresses[template] + _NUDGE, step]), np.empty(len(points_mm))
    for some in np.array_split(np.arange(len(points_mm)), 1 + len(points_mm) // _POINTS_AT_ONCE):
        for _ in range(12):
            miss = misses(guesses[some], points_mm[some])
            gaps[some] = np.linalg.norm(miss, axis=1)
            if not len(miss := miss[gaps[some] > 1e-5]):
                break
            some = some[gaps[some] > 1e-5]
            nudged = np.stack([misses(guesses[some] + nudge, points_mm[some]) for nudge in _NUDGE * np.eye(3)], axis=-1)
            change = np.linalg.pinv((nudged - miss[..., None]) / _NUDGE) @ miss[..., None]
            guesses[some] -= np.clip(change[..., 0], -3, 3)
            guesses[some] = np.clip(guesses[some], [left - 1, bottom - 1, 0], [right + 1, top + 1, steps[-1]])
    off_section = shapely.distance(templates.section.polygon, shapely.points(guesses[:, :2]))
    is_held = (gaps < _ON_A_FIBRE_MM) & (off_section < templates.rim_mm + 1e-4 * np.sqrt(templates.section.area_mm2))
    return guesses[:, :2], guesses[:, 2] / steps[-1], is_held


def ohms_at(
    fields: MuscleFields, blend: Blend, points_mm: Array, conductivity: Conductivity
) -> Annotated[Array, "point, channel"]:
    """Return the lead fields, with NaN outside this muscle."""
    is_fixed = fields.keeps_borders or len(blend.stages) == 1
    ohms = fields.at_fixed_points(blend).at(points_mm) if is_fixed else None
    ohms = _from_templates(fields, blend, points_mm) if ohms is None else ohms
    for needle in fields.needle_sites(blend):
        ohms[:, needle.channel] += needle.ohms(conductivity, points_mm[None])[0]
    return ohms


def _from_templates(fields: MuscleFields, blend: Blend, points_mm: Array) -> Array:
    """Interpolate between the templates round each point, where stages can only be blended along fibres."""
    ohms, paths = np.full((len(points_mm), fields.anchors.shape[1]), np.nan), fields.paths_mm[blend.stages]
    is_near = np.all((points_mm > paths.min(axis=(0, 1, 2)) - 3) & (points_mm < paths.max(axis=(0, 1, 2)) + 3), axis=1)
    if not is_near.any():
        return ohms
    addresses, fractions, is_held = on_fibres(fields, blend, points_mm[is_near], 6)
    if not len(rows := np.flatnonzero(is_near)[is_held]):
        return ohms
    index, across = fields.templates.stencil(addresses[is_held], 6)
    near, along = lagrange(np.linspace(0, 1, fields.points), fractions[is_held], 6)
    used, index = np.unique(index, return_inverse=True)
    dense = FibreReader(fields.every_template[used], np.float64).read(fields, blend, np.eye(fields.points))
    ohms[rows] = 0
    for template, weight in zip(index.reshape(across.shape).T, across.T, strict=True):
        ohms[rows] += np.einsum("np,npc->nc", weight[:, None] * along, dense[template[:, None], near])
    return ohms
